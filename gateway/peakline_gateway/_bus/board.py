"""A board's registers and logs, as seen from the bus. Every write here is safe to repeat."""

import struct
from dataclasses import dataclass

from peakline_gateway._bus.decode import Inputs
from peakline_gateway._bus.master import Bus, NoAnswerError
from peakline_meter._api import layout, registers

_INPUTS = struct.Struct(registers.INPUT_FORMAT)
_LOG_REPLY = struct.Struct(registers.LOG_REPLY_FORMAT)
_LOSSES = {registers.DAMAGED: "damaged", registers.OVERWRITTEN: "overwritten"}


@dataclass(frozen=True)
class Page:
    """One log read: entries from the number asked for, or a count of entries lost from there."""

    epoch: int
    entries: list[bytes]
    lost: int = 0
    reason: str = ""


def _page(log: int, first: int, reply: bytes) -> Page | None:
    if len(reply) <= _LOG_REPLY.size:
        return None
    *names, epoch, outcome = _LOG_REPLY.unpack_from(reply, 1)
    if names != [log, 0, first]:
        return None
    body = reply[1 + _LOG_REPLY.size :]
    if outcome in _LOSSES and len(body) == 4:
        return Page(epoch, [], int.from_bytes(body, "big"), _LOSSES[outcome])
    shared = layout.SHARED_SIZES[log]
    size = layout.ENTRY_SIZES[log] - shared
    if outcome != registers.ENTRIES or (body and (len(body) - shared) % size):
        return None
    return Page(epoch, [body[:shared] + body[i : i + size] for i in range(shared, len(body), size)])


class Board:
    def __init__(self, bus: Bus, unit: int, tries: int = 2) -> None:
        self.bus = bus
        self.unit = unit
        self.tries = tries

    async def inputs(self) -> Inputs:
        inputs = Inputs(*_INPUTS.unpack(await self._read(4, 0, registers.INPUT_COUNT)))
        if inputs.map_version != registers.MAP_VERSION or not inputs.weight_denominator:
            raise NoAnswerError(
                f"unit {self.unit} on {self.bus.port} is not a Peakline board that this release "
                f"knows (register 0 reads {inputs.map_version}); check the address"
            )
        return inputs

    async def settings(self) -> bytes:
        return await self._read(3, 0, registers.SETTINGS_COUNT)

    async def read_log(self, log: int, first: int) -> Page:
        page = None

        def fits(reply: bytes) -> bool:
            nonlocal page
            page = _page(log, first, reply)
            return page is not None

        request = struct.pack(registers.LOG_REQUEST_FORMAT, log, 0, first)
        await self.bus.ask(self.unit, registers.READ_LOG, request, fits, self.tries)
        assert page is not None
        return page

    async def set_clock(self, now: int) -> None:
        # One try: a second would carry a time that has since passed.
        await self._write(registers.SET_CLOCK, struct.pack(">I", now), 1)

    async def schedule_closes(self, closes: list[int]) -> None:
        data = struct.pack(f">{len(closes)}I", *closes).ljust(4 * registers.CLOSES_HELD, b"\0")
        await self._write(registers.CLOSES, data, self.tries)

    async def close_period(self, period: int) -> None:
        await self._write(registers.CLOSE_PERIOD, struct.pack(">I", period), self.tries)

    async def set_test(self, minutes: int) -> None:
        await self._write(registers.TEST_MINUTES, struct.pack(">H", minutes), self.tries)

    async def configure(self, block: bytes) -> None:
        await self._write(0, block, self.tries)

    async def _read(self, function: int, address: int, count: int) -> bytes:
        request = struct.pack(">HH", address, count)
        reply = await self.bus.ask(
            self.unit, function, request, lambda reply: len(reply) == 1 + 2 * count, self.tries
        )
        return reply[1:]

    async def _write(self, address: int, data: bytes, tries: int) -> None:
        # Always function 16: function 6's reply is its request, which an echo would pass for.
        head = struct.pack(">HH", address, len(data) // 2)
        await self.bus.ask(self.unit, 16, head + bytes([len(data)]) + data, head.__eq__, tries)
