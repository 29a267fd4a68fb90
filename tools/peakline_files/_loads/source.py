"""A load file of any format as named columns, and rows that stream past as often as wanted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from peakline_base._api import PeaklineError
from peakline_files._tables.table import BLANKS, Row, Table

RawRows = Iterator[tuple[int, list[str]]]  # line and cells, which may have blanks round them
_HEAD = 1000
_SAMPLE = 50


def bare(cell: str) -> str:
    # Stripping a cell would lose a workbook's mark on a true number, which has no blanks.
    return cell.strip(BLANKS) if type(cell) is str else cell


@dataclass(frozen=True)
class Source:
    name: str
    names: list[str]
    rows: Callable[[], RawRows]  # each as wide as `names`
    delimiter: str = ""
    line: int = 1  # the header's
    titles: list[str] = field(default_factory=list)
    under: dict[int, str] = field(default_factory=dict)  # a second header row, by column
    load: int | None = None  # its column, where the format settles that
    form: str = ""  # what to call the format, if it is no plain table
    left_out: dict[int, str] = field(default_factory=dict)  # by line; filled as rows go past

    @cached_property
    def head(self) -> Table:
        rows = [Row(line, [*map(bare, cells)]) for line, cells in islice(self.rows(), _HEAD)]
        return Table(self.name, Row(self.line, self.names), rows, self.delimiter, [])

    @cached_property
    def samples(self) -> list[list[str]]:
        """Each column's first cells that are not empty."""
        return [
            [*islice(filter(None, (row.cells[column] for row in self.head.rows)), _SAMPLE)]
            for column in range(len(self.names))
        ]

    def cells(self, column: int) -> Iterator[str]:
        return (bare(cells[column]) for _, cells in self.rows())

    def mostly(self, test: Callable[[str], object]) -> list[int]:
        return [
            column
            for column, cells in enumerate(self.samples)
            if cells and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)
        ]

    def heading(self, column: int) -> str:
        return f"{self.names[column]} {self.under.get(column, '')}".strip()

    def listed(self, columns: list[int]) -> str:
        return ", ".join(self.names[i] or f"(column {i + 1})" for i in columns)

    def named(self, name: str, flag: str) -> int:
        column = Table(self.name, Row(self.line, self.names), [], "", []).column(name)
        if column is None:
            known = self.listed([*range(len(self.names))])
            raise self.error(f"there is no column {name!r}; give {flag} one of: {known}")
        return column

    def error(self, text: str) -> PeaklineError:
        return PeaklineError(f"{self.name}: {text}")
