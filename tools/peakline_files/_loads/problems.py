"""What is wrong with a file, by line. A file may have millions of faults, so few are kept."""

from peakline_base._api import PeaklineError

_SHOWN = 20


class Problems:
    def __init__(self, name: str) -> None:
        self._name = name
        self._first: list[tuple[int, str]] = []
        self.count = 0

    def add(self, line: int, text: str) -> None:
        self.count += 1
        if len(self._first) < _SHOWN or line < self._first[-1][0]:
            self._first = sorted([*self._first, (line, text)])[:_SHOWN]

    def lines(self) -> list[str]:
        lines = [f"{self._name} line {line}: {text}" for line, text in self._first]
        if more := self.count - len(lines):
            lines.append(f"{self._name}: and {more:,} more")
        return lines

    def refuse(self, *remedy: str) -> None:
        """If there are any."""
        if self.count:
            raise PeaklineError("\n".join([*self.lines(), *remedy]))
