"""A meter that pulses each time its running energy passes a multiple of the pulse weight."""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from peakline_meter._api import Meter

SPAN_FORMAT = "<Iq"  # seconds, microwatts
_SPAN_SIZE = 12
_MICROJOULES_A_WH = 3600000000


class PulseOutput:
    def __init__(self, path: str, weight: tuple[int, int]) -> None:
        """Play a file of spans, over and over."""
        self._path = path
        self._file = open(path, "rb")  # noqa: SIM115 (it lives as long as the board)
        # Energy is in microjoules times the weight's denominator, so that it stays whole.
        self._per_pulse = weight[0] * _MICROJOULES_A_WH
        self._denominator = weight[1]
        self._energy = 0
        self._per_second = 0
        self._left = 0

    def feed(self, meter: "Meter | None", seconds: int) -> None:
        """Give the meter each second's pulses. With no meter they are lost."""
        while seconds:
            if not self._left:
                self._next_span()
            run = min(seconds, self._left)
            seconds -= run
            self._left -= run
            energy, per_second, per_pulse = self._energy, self._per_second, self._per_pulse
            if meter:
                count, store = meter.count, meter.store
                for _ in range(run):
                    energy = energy % per_pulse + per_second
                    if count(energy // per_pulse):
                        store()
            self._energy = (self._energy + run * per_second) % per_pulse

    def take(self) -> int:
        """The next second's pulses."""
        if not self._left:
            self._next_span()
        self._left -= 1
        pulses, self._energy = divmod(self._energy + self._per_second, self._per_pulse)
        return pulses

    def reopen(self) -> None:
        self._file.close()
        self._file = open(self._path, "rb")  # noqa: SIM115
        self._left = 0

    def close(self) -> None:
        self._file.close()

    def _next_span(self) -> None:
        span = self._file.read(_SPAN_SIZE)
        if not span:
            self._file.seek(0)
            span = self._file.read(_SPAN_SIZE)
        self._left, microwatts = struct.unpack(SPAN_FORMAT, span)
        self._per_second = microwatts * self._denominator
