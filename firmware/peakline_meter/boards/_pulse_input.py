"""The pulse input: reads the PIO counter, and watches a Form C contact's wiring."""

import rp2
from machine import Pin

from peakline_meter._registers import FORMS
from peakline_meter.boards._pio_program import COUNT_BITS, CYCLES_A_DEBOUNCE, READ_COUNT, assemble

TYPE_CHECKING = False
if TYPE_CHECKING:
    from peakline_meter._settings import Settings

_CLEAR_X = 0xE020  # set x, 0
_COUNT_MASK = (1 << COUNT_BITS) - 1
_SUSPECT_SECONDS = 3


class PulseInput:
    def __init__(self, y_pin: int, z_pin: int) -> None:
        self._y = Pin(y_pin, Pin.IN, Pin.PULL_UP)
        self._z = Pin(z_pin, Pin.IN, Pin.PULL_UP)
        self._machine = rp2.StateMachine(0)  # type: ignore[call-arg]  # the stub wants a program
        self._running = (-1, 0)
        self._three_wire = False
        self._last = 0
        self._carried = 0
        self._looks = 0
        self._bad_looks = 0
        self._suspect_seconds = 0
        self.fault = False

    def configure(self, settings: "Settings") -> None:
        wanted = (settings.form, settings.debounce_us)
        if wanted == self._running:
            return
        if self._running[0] >= 0:
            self._machine.active(0)
            self._carried = self.take()
        words = assemble(settings.form)

        def program() -> None:
            for instruction in words:
                word(instruction)  # type: ignore[name-defined]  # noqa: F821 (asm_pio supplies it)

        # A soft reset leaves earlier programs in the PIO's 32 words.
        rp2.PIO(0).remove_program()
        assembled = rp2.asm_pio(
            out_shiftdir=rp2.PIO.SHIFT_RIGHT, autopush=True, push_thresh=COUNT_BITS
        )(program)
        self._machine.init(
            assembled,
            freq=CYCLES_A_DEBOUNCE * 1000000 // settings.debounce_us,
            in_base=self._z,
            jmp_pin=self._y,
        )
        self._machine.exec(_CLEAR_X)
        self._last = self._suspect_seconds = 0
        self._machine.active(1)
        self._running = wanted
        self._three_wire = FORMS[settings.form] == "c"

    def look(self) -> None:
        """Call often. Y and Z are alike only for the moment of a changeover."""
        if self._three_wire:
            self._looks += 1
            if self._y.value() == self._z.value():
                self._bad_looks += 1

    def take(self) -> int:
        """The pulses since the last call. Call once a second: it also updates `fault`."""
        self._machine.exec(READ_COUNT)
        now: int = self._machine.get()
        pulses = ((self._last - now) & _COUNT_MASK) + self._carried
        self._last, self._carried = now, 0
        # With one wire broken the contacts are alike half the time, at any rate, and none counts.
        if pulses:
            self._suspect_seconds = 0
        elif 4 * self._bad_looks > self._looks and self._suspect_seconds < _SUSPECT_SECONDS:
            self._suspect_seconds += 1
        self._looks = self._bad_looks = 0
        self.fault = self._suspect_seconds == _SUSPECT_SECONDS
        return pulses
