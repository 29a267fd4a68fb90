"""The gateway's idea of the time, and whether it is good enough to give to a board."""

import ctypes
import time
from typing import Protocol

# No correct clock reads earlier than this release, or decades later.
_EARLIEST = 1796083200  # 2026-12-01
_LATEST = _EARLIEST + 40 * 365 * 86400
_TIME_OK_STATES = range(5)  # adjtimex(2): TIME_OK and the leap-second states; 5 is TIME_ERROR


class Clock(Protocol):
    def now(self) -> float:
        """Unix time."""

    def doubt(self) -> str:
        """Why boards must not be set from this clock, or nothing if they may."""


def _kernel_synchronised() -> bool:
    # A zeroed struct timex asks without changing anything, and needs no privilege.
    return ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) in _TIME_OK_STATES


class SystemClock:
    def __init__(self, set_clocks: str) -> None:
        self._set_clocks = set_clocks

    def now(self) -> float:
        return time.time()

    def doubt(self) -> str:
        if self._set_clocks == "never":
            return 'set_clocks is "never"'
        if not _EARLIEST < self.now() < _LATEST:
            return "this computer's date is plainly wrong; set it"
        if self._set_clocks == "synchronised" and not _kernel_synchronised():
            return (
                "this computer's clock is not synchronised; start NTP, "
                'or vouch for it with set_clocks = "always"'
            )
        return ""
