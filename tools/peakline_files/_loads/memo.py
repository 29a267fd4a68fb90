"""Parses each distinct cell once, so that a column can be read with `map`."""

from collections.abc import Callable
from typing import TypeVar

_K = TypeVar("_K")
_KEPT = 100_000


class Memo(dict[_K, int]):
    def __init__(self, work: Callable[[_K], int]) -> None:
        self._work = work

    def __missing__(self, key: _K) -> int:
        if len(self) >= _KEPT:
            self.clear()
        found = self[key] = self._work(key)
        return found
