"""Finds the header and the rows in a CSV, TSV or .xlsx file. Cells come out as trimmed text."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from peakline_base._api import PeaklineError, decode, read_bytes

BYTES_MAX = 200 << 20
ROWS_MAX = 2_200_000  # four years of one-minute rows
_HEADER_WITHIN = 50
_PROBLEMS_SHOWN = 20
BLANKS = " \t\n\xa0\u202f\u200b\ufeff"


class Row(NamedTuple):
    line: int
    cells: list[str]


# Given the first rows that are not empty, says which is the header.
HeaderFinder = Callable[[list[Row]], int | None]


def key(name: str) -> str:
    """A column's name without its letter case, spaces and punctuation."""
    return "_".join(re.findall(r"[^\W_]+", name.casefold()))


@dataclass(frozen=True)
class Table:
    name: str
    header: Row
    rows: list[Row]  # each as wide as the header
    delimiter: str  # empty for a workbook
    overlong: list[int]  # lines with more cells than the header, which are not among the rows

    def column(self, name: str) -> int | None:
        found = [i for i, cell in enumerate(self.header.cells) if key(cell) == key(name)]
        if len(found) > 1:
            raise self.error(self.header.line, f"two columns are named {name}; rename one")
        return found[0] if found else None

    def error(self, line: int, text: str) -> PeaklineError:
        return PeaklineError(f"{self.name} line {line}: {text}")

    def shape_problems(self) -> list[tuple[int, str]]:
        remedy = f"put quotes round any value with {self.delimiter!r} in it, or name the column"
        return [(line, f"it has more cells than the header; {remedy}") for line in self.overlong]

    def listing(self, problems: list[tuple[int, str]], most: int | None = _PROBLEMS_SHOWN) -> str:
        lines = [f"{self.name} line {line}: {text}" for line, text in sorted(problems)[:most]]
        if len(lines) < len(problems):
            lines.append(f"{self.name}: and {len(problems) - len(lines):,} more")
        return "\n".join(lines)


def too_long(name: str) -> PeaklineError:
    return PeaklineError(f"{name}: over the limit of {ROWS_MAX:,} rows; split it")


def _text_rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line + 20:
                raise csv.Error("a quote is never closed")
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise PeaklineError(f"{name} line {line}: {error}; check its quotes") from None


def trimmed(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Row]:
    for line, raw in rows:
        # Stripping a cell would lose a workbook's mark on a true number, which has no blanks.
        cells = [cell.strip(BLANKS) if type(cell) is str else cell for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _table(name: str, rows: Iterable[Row], delimiter: str, find: HeaderFinder) -> Table | None:
    remaining = trimmed(rows)
    first = list(islice(remaining, _HEADER_WITHIN))
    index = find(first)
    if index is None:
        return None
    header = first[index]
    body = first[index + 1 :] + list(islice(remaining, ROWS_MAX))
    if len(body) > ROWS_MAX:
        raise too_long(name)
    width = len(header.cells)
    kept = [row for row in body if len(row.cells) <= width and row.cells != header.cells]
    for row in kept:
        if any("\n" in cell and cell.count(delimiter or "\0") >= width - 1 for cell in row.cells):
            raise PeaklineError(f"{name} line {row.line}: a quote takes in later rows; close it")
        row.cells.extend([""] * (width - len(row.cells)))
    return Table(name, header, kept, delimiter, [r.line for r in body if len(r.cells) > width])


def read_table(path: Path, find: HeaderFinder, wanted: str, sheet: str | None = None) -> Table:
    """`wanted` describes the header, for the error when there is none."""
    name, data = str(path), read_bytes(path, BYTES_MAX)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise PeaklineError(f"{name}: an old or locked Excel file; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        from peakline_files._tables.workbook import sheets

        tables = {
            title: table
            for title, rows in sheets(data, name, sheet)
            if (table := _table(name, (Row(*row) for row in rows), "", find))
        }
        if len(tables) > 1:
            raise PeaklineError(f"{name}: sheets {', '.join(tables)} all fit; choose with --sheet")
        for table in tables.values():
            return table
    else:
        text = decode(data, name)
        if text.count("\n") > 2 * ROWS_MAX:
            raise too_long(name)
        # The comma comes last: files with other delimiters have commas in their numbers.
        for delimiter in "\t;|,":
            if delimiter in text[:65536]:
                found = _table(name, _text_rows(text, delimiter, name), delimiter, find)
                if found:
                    return found
    raise PeaklineError(f"{name}: found no header with rows under it; it needs {wanted}")
