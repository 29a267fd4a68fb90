"""One Modbus line: pymodbus's async client, plus what RS-485 needs and pymodbus leaves out.

Invariant: `ask` returns only a reply that its caller has recognised as the answer to that very
request. RTU has no transaction number, so a late reply would otherwise pass for the next one.
"""

import asyncio
import contextlib
import errno
import logging
import os
import socket
import termios
import time
from collections.abc import Callable
from typing import Protocol

import serial
from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.framer import FramerRTU
from pymodbus.pdu import ModbusPDU

from peakline_base._api import PeaklineError
from peakline_gateway._config import host_and_port
from peakline_meter._api import registers

# It logs every time-out as an error, with a dump of the traffic. Ours say it once, with a remedy.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_LONGEST_EXCHANGE_BYTES = 264
# A converter that lost power leaves a connection that only looks open.
_SILENCES_BEFORE_REOPENING = 30


class PortError(PeaklineError):
    """The port is not there, or has gone."""


class NoAnswerError(PeaklineError):
    """The unit gave no reply that fits the request."""


class UnitRefusedError(PeaklineError):
    def __init__(self, unit: int, code: int) -> None:
        super().__init__(f"unit {unit} refused the request with Modbus exception {code}")
        self.code = code


class _Bytes(ModbusPDU):
    """A PDU left as bytes. The board's values are wider than registers, and struct reads them."""

    data = b""

    def x_encode(self) -> bytes:
        return self.data

    def x_decode(self, data: bytes) -> None:
        self.data = data

    @classmethod
    def x_calculateRtuFrameSize(cls, data: bytes) -> int:
        """A write's reply has a fixed size. The others give theirs after the function code."""
        return 8 if cls.function_code == 16 else 5 + data[2]


_FUNCTIONS = (3, 4, 16, registers.READ_LOG, registers.UPDATE)
_REPLIES = [type("_Reply", (_Bytes,), {"function_code": code}) for code in _FUNCTIONS]


class Line(Protocol):
    """Whatever carries a request to a unit: a bus, or a gateway that holds one."""

    port: str

    async def ask(
        self, unit: int, function: int, data: bytes, fits: Callable[[bytes], bool], tries: int
    ) -> bytes: ...


class Bus:
    def __init__(
        self, port: str, baud: int, parity: str, timeout_s: float, *, usb: bool = False
    ) -> None:
        """`usb` is for a board's own USB port, which speaks Modbus ASCII."""
        self.port = port
        self._baud = baud
        self._parity = parity
        self._usb = usb
        self._gap_s = max(3.5 * registers.BITS_A_BYTE / baud, 0.00175)
        self._timeout_s = timeout_s + _LONGEST_EXCHANGE_BYTES * registers.BITS_A_BYTE / baud
        self._client: AsyncModbusSerialClient | AsyncModbusTcpClient | None = None
        self._turn = asyncio.Lock()
        self._sent = b""
        self._heard_at = 0.0
        self._silences = 0
        self.requests = 0
        self.failures = 0

    @property
    def is_open(self) -> bool:
        return self._client is not None and self._client.connected

    async def open(self) -> None:
        self.close()
        client = self._new_client()
        for reply in _REPLIES:
            client.register(reply)
        client.set_max_no_responses(1 << 62)  # or dead units would close the port for all
        try:
            await client.connect()
        except (termios.error, ValueError) as error:
            raise PortError(f"{self.port} refuses these line settings ({error})") from None
        await asyncio.sleep(0)  # pymodbus finishes setting a serial port up on the next turn
        if not client.connected:
            raise PortError(await asyncio.to_thread(self._why_closed))
        self._client, self._silences = client, 0

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def ask(
        self, unit: int, function: int, data: bytes, fits: Callable[[bytes], bool], tries: int
    ) -> bytes:
        """Send a request, up to `tries` times, and return the data of a reply that `fits`."""
        request = _Bytes(dev_id=unit)
        request.function_code, request.data = function, data
        async with self._turn:
            return await self._ask(request, fits, tries)

    async def _ask(self, request: _Bytes, fits: Callable[[bytes], bool], tries: int) -> bytes:
        unit = request.dev_id
        for _ in range(tries):
            await self._await_silence()
            if self._client is None or not self._client.connected:
                raise PortError(f"{self.port} has gone; check the adapter and its cable")
            self.requests += 1
            try:
                reply = await self._client.execute(False, request)
            except ModbusException:
                self._silences += 1
                if self._silences >= _SILENCES_BEFORE_REOPENING and "://" in self.port:
                    with contextlib.suppress(PortError):  # it is reported below
                        await self.open()
            else:
                self._silences = 0
                if reply.isError():
                    raise UnitRefusedError(unit, reply.exception_code)
                if isinstance(reply, _Bytes) and fits(reply.data):
                    return reply.data
                # The reply that does fit may be on its way: do not talk over it.
                await asyncio.sleep(min(self._timeout_s, 0.05))
            self.failures += 1
        if not self.is_open:
            raise PortError(f"{self.port} has gone; check the adapter and its cable")
        raise NoAnswerError(
            f"unit {unit} on {self.port} does not answer; check its power, the A and B wires, "
            "its address, and the baud rate and parity"
        )

    async def _await_silence(self) -> None:
        """Keep the 3.5 characters between frames, but do not wait for ever on a babbling line."""
        deadline = time.monotonic() + self._timeout_s
        while (now := time.monotonic()) < min(self._heard_at + self._gap_s, deadline):
            await asyncio.sleep(self._heard_at + self._gap_s - now)

    def _trace(self, sending: bool, data: bytes) -> bytes:
        """Hide an adapter's echo of the request. pymodbus passes all it has received so far."""
        if sending:
            self._sent = data
            return data
        self._heard_at = time.monotonic()
        if data.startswith(self._sent):
            return data[len(self._sent) :]
        # A write's reply opens like its request, so only a valid CRC tells it from half an echo.
        if self._sent.startswith(data) and FramerRTU.compute_CRC(data):
            return b""
        return data

    def _new_client(self) -> AsyncModbusSerialClient | AsyncModbusTcpClient:
        if self.port.startswith("tcp://"):
            try:
                host, port = host_and_port(self.port.removeprefix("tcp://"))
            except ValueError as error:
                raise PortError(str(error)) from None
            return AsyncModbusTcpClient(
                host,
                port=port,
                framer=FramerType.RTU,
                timeout=self._timeout_s,
                retries=0,
                reconnect_delay=0,
                trace_packet=self._trace,
            )
        if "://" in self.port:
            raise PortError(f"{self.port} is not a port; give /dev/ttyUSB0, or tcp://HOST:PORT")
        # A pseudo-terminal has no wire, and refuses parity.
        wireless = self._usb or os.path.realpath(self.port).startswith("/dev/pts/")
        parity = "N" if wireless else self._parity[0].upper()
        return AsyncModbusSerialClient(
            self.port,
            framer=FramerType.ASCII if self._usb else FramerType.RTU,
            baudrate=self._baud,
            parity=parity,
            stopbits=2 if parity == "N" else 1,
            timeout=self._timeout_s,
            retries=0,
            reconnect_delay=0,
            trace_packet=self._trace,
        )

    def _why_closed(self) -> str:
        """pymodbus keeps the cause to itself, so meet it again."""
        try:
            if self.port.startswith("tcp://"):
                address = host_and_port(self.port.removeprefix("tcp://"))
                socket.create_connection(address, self._timeout_s).close()
            else:
                serial.Serial(self.port, self._baud, exclusive=True).close()
        except OSError as error:
            causes = {
                errno.ENOENT: "does not exist; plug the adapter in, or correct the port",
                errno.EACCES: "is not yours to open; join the dialout group",
                errno.EAGAIN: "is held by another program, perhaps a gateway; stop that first",
            }
            other = f"cannot be opened ({error}); check the address and the cable"
            return f"{self.port} {causes.get(error.errno or 0, other)}"
        return f"{self.port} did not open; try again"
