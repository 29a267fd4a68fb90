"""What the window will read in five minutes if the last minute's rate holds, and its alarm.

That is the newest ten minutes, which will still be in the window, and five more like the last one.
"""

from peakline_meter._window import HALF, RING, Window

TYPE_CHECKING = False
if TYPE_CHECKING:
    from peakline_meter._settings import Settings

_NEVER = 0x3FFFFFFF


def _sum(window: Window, seconds: int) -> int:
    cells = memoryview(window.cells)
    return sum([sum(cells[start:stop]) for start, stop in window.newest(seconds)])


class Prediction:
    def __init__(self, window: Window) -> None:
        self._window = window
        self._head = (window.head + HALF) % RING  # far from it
        self._ten_minutes = self._minute = 0
        self._on_above = self._off_at = _NEVER
        self.pulses = 0
        self.alarm = False

    def configure(self, settings: "Settings") -> None:
        numerator, denominator = settings.weight
        self._on_above = self._off_at = _NEVER
        if settings.alarm_w and numerator:
            self._on_above = min(settings.alarm_w * denominator // (4 * numerator), _NEVER)
            self._off_at = self._on_above * (100 - settings.hysteresis_percent) // 100
        self.update()

    def update(self) -> None:
        """It allocates nothing if the window has slid by one second since the last call."""
        cells, head = self._window.cells, self._window.head
        if head == (self._head + 1) % RING:
            self._ten_minutes += cells[head] - cells[head - 600]
            self._minute += cells[head] - cells[head - 60]
        elif head != self._head:
            self._ten_minutes, self._minute = _sum(self._window, 600), _sum(self._window, 60)
        self._head = head
        self.pulses = self._ten_minutes + 5 * self._minute
        self.alarm = self.pulses > (self._off_at if self.alarm else self._on_above)
