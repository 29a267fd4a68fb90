"""How large a batch the broker takes, learnt by trial: Mosquitto does not announce its limit."""

import time

_ANY = 1 << 28
_LEAST = 1000  # a failure of anything so small has another cause
_FORGET_S = 3600  # since a failure may have been chance, or the limit may be raised


class SizeLimit:
    def __init__(self) -> None:
        self._bytes_max = _ANY
        self._largest_passed = _LEAST
        self._failed_at = 0.0

    @property
    def bytes_max(self) -> int:
        return self._bytes_max if time.monotonic() - self._failed_at < _FORGET_S else _ANY

    def passed(self, size: int) -> None:
        self._largest_passed = max(self._largest_passed, size)

    def failed(self, size: int) -> bool:
        """Whether its size may have been the cause. The limit may have been lowered since."""
        if size <= self._largest_passed:
            self._largest_passed = max(self._largest_passed // 2, _LEAST)
            return False
        self._bytes_max, self._failed_at = min(self.bytes_max, size // 2), time.monotonic()
        return True
