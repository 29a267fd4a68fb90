"""An output that a board may lack, or have upside down."""

from machine import Pin

from peakline_meter.boards._pins import NONE


class Output:
    def __init__(self, number: int, active_low: bool = False) -> None:
        self._off = int(active_low)
        self._pin = None if number == NONE else Pin(number, Pin.OUT, value=self._off)

    def set(self, on: int) -> None:
        if self._pin:
            self._pin.value(on ^ self._off)
