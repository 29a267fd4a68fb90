"""Opens a port with pymodbus, and says why if it cannot."""

import asyncio
import errno
import os
import socket
import termios
from collections.abc import Callable
from dataclasses import dataclass

import serial
from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from serial.rs485 import RS485Settings

from peakline_base._api import PeaklineError
from peakline_gateway._config import converter_address

Client = AsyncModbusSerialClient | AsyncModbusTcpClient


class PortError(PeaklineError):
    """The port is not there, or has gone."""


@dataclass(frozen=True)
class Port:
    name: str
    baud: int
    parity: str
    timeout_s: float
    usb: bool = False  # a board's own USB port, which speaks Modbus ASCII
    rs485: str = "off"

    @property
    def framer(self) -> FramerType:
        if self.name.startswith("modbus-tcp://"):
            return FramerType.SOCKET
        return FramerType.ASCII if self.usb else FramerType.RTU

    async def connect(self, client: Client) -> None:
        try:
            await client.connect()
            await asyncio.sleep(0)  # pymodbus finishes setting a serial port up on the next turn
            if client.connected and self.rs485 != "off":
                high = self.rs485 == "rts-high"
                device = client.ctx.transport.sync_serial  # type: ignore[attr-defined]
                device.rs485_mode = RS485Settings(rts_level_for_tx=high, rts_level_for_rx=not high)
        except (termios.error, ValueError) as error:
            client.close()
            raise PortError(f"{self.name} refuses these line settings ({error})") from None
        if not client.connected:
            raise PortError(await asyncio.to_thread(self._why_closed))

    def client(self, trace: Callable[[bool, bytes], bytes]) -> Client:
        if "://" in self.name:
            try:
                host, port = converter_address(self.name)
            except ValueError as error:
                raise PortError(f"{self.name}: {error}") from None
            return AsyncModbusTcpClient(
                host,
                port=port,
                framer=self.framer,
                timeout=self.timeout_s,
                retries=0,
                reconnect_delay=0,
                trace_packet=trace,
            )
        # A pseudo-terminal has no wire, and refuses parity.
        wireless = self.usb or os.path.realpath(self.name).startswith("/dev/pts/")
        parity = "N" if wireless else self.parity[0].upper()
        return AsyncModbusSerialClient(
            self.name,
            framer=self.framer,
            baudrate=self.baud,
            parity=parity,
            stopbits=2 if parity == "N" else 1,
            timeout=self.timeout_s,
            retries=0,
            reconnect_delay=0,
            trace_packet=trace,
        )

    def _why_closed(self) -> str:
        """pymodbus keeps the cause to itself, so meet it again."""
        try:
            if "://" in self.name:
                socket.create_connection(converter_address(self.name), self.timeout_s).close()
            else:
                serial.Serial(self.name, self.baud, exclusive=True).close()
        except OSError as error:
            causes = {
                errno.ENOENT: "does not exist; plug the adapter in, or correct the port",
                errno.EACCES: "is not yours to open; join the dialout group",
                errno.EAGAIN: "is held by another program; stop that first",
            }
            other = f"cannot be opened ({error}); check the address and the cable"
            return f"{self.name} {causes.get(error.errno or 0, other)}"
        return f"{self.name} did not open; try again"
