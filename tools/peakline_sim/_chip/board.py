"""The emulated board, with its power, a pulse generator and a Modbus master."""

import random
import struct
from typing import Any

from pymodbus.framer import FramerRTU

from peakline_base._api import PeaklineError
from peakline_flash._api import OFFSET, Filesystem
from peakline_gateway._api import decode
from peakline_meter._api import SHAPES, FlashStore, check, layout, pins, registers
from peakline_sim._board.parts import Fram
from peakline_sim._chip.i2c_models import Ds3231Model, FramModel
from peakline_sim._chip.rp2040 import Chip

_BOOT_LIMIT_US = 20e6


def frame(unit: int, pdu: bytes) -> bytes:
    body = bytes([unit]) + pdu
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


class EmulatedBoard:
    def __init__(
        self, flash: bytes, usb: bool = False, table: dict[str, int] = pins.REFERENCE
    ) -> None:
        self.pins = table
        self.flash = flash
        self.unit = 247
        self._usb = usb
        self._earlier_us = 0.0
        self._chance = random.Random(1)
        self._levels = {table["y"]: True, table["z"]: False}
        self.chip = Chip(flash, ())
        self.rtc = Ds3231Model(lambda: int((self._earlier_us + self.chip.micros) // 1e6))
        self.fram = FramModel()
        self.pulses_during_flash = 0

    def start(self, after_s: int = 0) -> float:
        """Apply power. Returns the microseconds until the pulse counter runs."""
        self._earlier_us += self.chip.micros + after_s * 1e6
        self.chip = Chip(self.flash, (self.rtc, self.fram), self._usb, self.pins)
        for pin, high in self._levels.items():
            self.chip.set_pin(pin, high)
        if not self.chip.run_until(lambda: self.chip.counting, _BOOT_LIMIT_US, 2000):
            raise PeaklineError("the firmware did not start on the emulated chip")
        return self.chip.micros

    def power_on(self, after_s: int = 0) -> float:
        """As `start`, and then wait until the board answers."""
        started_us = self.start(after_s)
        probe = frame(self.unit, b"\x08\0\0\0\0")
        if not any(self.chip.exchange(probe, 200_000) == probe for _ in range(25)):
            raise PeaklineError("the firmware started, but does not answer on its UART")
        return started_us

    def power_off(self) -> None:
        self.flash = self.chip.flash()

    def open_storage(self) -> tuple[Filesystem, FlashStore]:
        """While the power is off. Follow with `close_storage`."""
        filesystem: Any = Filesystem(self.flash[OFFSET:])
        fram = Fram()
        fram.memory = self.fram.memory
        return filesystem, FlashStore(filesystem, fram, 1)

    def close_storage(self, filesystem: Filesystem, flash_store: FlashStore) -> None:
        flash_store.commit()
        self.flash = self.flash[:OFFSET] + filesystem.image()

    def fill_log(self, count: int) -> None:
        """While the power is off, replace the log of records with so many empty ones."""
        filesystem, flash_store = self.open_storage()
        epoch, per_file = flash_store.state.epoch, SHAPES[layout.RECORDS][0]
        entry = layout.pack_record((1, 1), layout.QUARTER_S, 0, 0, 0, 0, layout.QUARTER_S, 0)
        for first in range(0, count, per_file):
            numbers = range(first + 1, min(first + per_file, count) + 1)
            data = b"".join(entry + check(epoch, layout.RECORDS, n, entry) for n in numbers)
            filesystem.replace(f"log/{epoch:08x}/r{first // per_file}", data)
        flash_store.state.next[layout.RECORDS] = count + 1
        self.close_storage(filesystem, flash_store)

    def ask(self, pdu: bytes) -> bytes:
        for _ in range(2):  # as any master would, for a request that met a flash write
            reply = self.chip.exchange(frame(self.unit, pdu))
            if reply and reply == frame(self.unit, reply[1:-2]):
                return reply[1:-2]
        raise PeaklineError(f"no valid reply to function {pdu[0]}: {reply.hex(' ') or 'silence'}")

    def write(self, address: int, data: bytes) -> int:
        """Returns the exception code, or zero."""
        reply = self.ask(struct.pack(">BHHB", 16, address, len(data) // 2, len(data)) + data)
        return reply[1] if reply[0] & 0x80 else 0

    def inputs(self) -> decode.Inputs:
        reply = self.ask(struct.pack(">BHH", 4, 0, registers.INPUT_COUNT))
        return decode.Inputs.unpack(reply[2:])

    def read_log(self, log: int, first: int) -> bytes:
        request = struct.pack(registers.LOG_REQUEST_FORMAT, log, 0, first)
        reply = self.ask(bytes([registers.READ_LOG]) + request)
        return reply[2 + struct.calcsize(registers.LOG_REPLY_FORMAT) :]

    def hold(self, pin: int, high: bool) -> None:
        self._levels[pin] = high
        self.chip.set_pin(pin, high)

    def toggle(self, count: int, every_us: int, bounce_us: int, wires: tuple[int, ...]) -> None:
        """Change the wires over `count` times, each bouncing, then wait out the second's sample."""

        def change_over(left: int) -> None:
            self.pulses_during_flash += self.chip.flash_busy
            for pin in wires:
                level = not self._levels.get(pin, True)
                self.hold(pin, level)
                edges = sorted(self._chance.uniform(1, bounce_us) for _ in range(4))
                for number, delay_us in enumerate(edges):
                    self._later(delay_us, pin, level == bool(number % 2))
            if left > 1:
                self.chip.at(every_us, lambda: change_over(left - 1))

        change_over(count)
        self.chip.run(count * every_us + 1_050_000)

    def _later(self, delay_us: float, pin: int, high: bool) -> None:
        self.chip.at(delay_us, lambda: self.chip.set_pin(pin, high))
