"""Finds the table among a file's titles, banners, small tables and totals."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice

from peakline_base._api import PeaklineError
from peakline_files._loads.names import EXPORT, TIME, is_unit, words
from peakline_files._loads.source import RawRows, Source
from peakline_files._loads.stamps import is_counted_time
from peakline_files._tables import moments
from peakline_files._tables.numbers import is_number
from peakline_files._tables.table import Row, key, trimmed

_HEADER_WITHIN = 120
_NO_HEADER = -1
_CALENDAR_WORD = re.compile(
    r"\b(mon|tue|wed|thu|fri|sat|sun|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
)
_LEFT_OUT_SHOWN = 20


def _is_names(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    numbered = {*map(str, range(1, 24))} <= {*filled}  # the hours of a day
    return len(filled) >= 2 and (numbered or not all(map(is_number, filled[1:])))


def _mirrors(cells: Sequence[str], header: Sequence[str]) -> bool:
    """Whether the cells are that header over again, but for exported energy."""
    said, own = words(" ".join(cells)), words(" ".join(header))
    return len(cells) == len(header) and bool(said & EXPORT - own) and said - EXPORT <= own


def _find(rows: list[Row], is_dated: Callable[[str], object]) -> tuple[int, int, int] | None:
    """The places of the header with most rows under it, of its first row, and of its date."""
    names = _NO_HEADER
    weights: Counter[tuple[str, ...]] = Counter()
    places: dict[tuple[str, ...], tuple[int, int, int]] = {}
    for index, row in enumerate(rows):
        dates = [column for column, cell in enumerate(row.cells) if is_dated(cell)]
        if not dates:
            names = index if _is_names(row) else names
            continue
        valued = any(is_number(cell) for i, cell in enumerate(row.cells) if i not in dates)
        # A row with no number still counts a little, so that its own faults can be named.
        if valued or (names != _NO_HEADER and dates[0] == 0):
            header = tuple(rows[names].cells) if names != _NO_HEADER else ()
            weights[header] += _HEADER_WITHIN if valued else 1
            places.setdefault(header, (names, index, dates[0]))
    if len(weights) > 1:
        weights.pop((), None)  # figures in a title
    for header in [one for one in weights if any(_mirrors(one, other) for other in weights)]:
        weights[header] = 0
    # The later of two equals, since summaries stand above.
    return places[max(reversed(weights), key=weights.__getitem__)] if weights else None


def _top_of_header(rows: list[Row], names: int) -> int:
    """A row of units may stand between the names and the figures."""
    for top in range(names, max(names - 3, -1), -1):
        if any(map(_opens_with_date, rows[top].cells)):
            break  # a row of another table
        if any(words(cell) & TIME - {"ts"} for cell in rows[top].cells):
            below = [cell for row in rows[top + 1 : names + 1] for cell in row.cells]
            return top if any(map(is_unit, below)) and _is_names(rows[top]) else names
    return names


def _shape(cells: list[str]) -> str:
    """What a title keeps from one day to the next."""
    first = next(filter(None, cells)).lower()
    return key(re.sub(r"\d", "", _CALENDAR_WORD.sub("", first))) or first[:1]


def _opens_with_date(cell: str) -> object:
    return moments.split(re.split(r"\s(?:to|[-–])\s|–|(?<=[\dZ])/(?=\d{4}-)", cell)[0].strip())


def find_table(name: str, raw: Callable[[], RawRows], delimiter: str) -> Source | None:
    first = list(islice(trimmed(raw()), _HEADER_WITHIN))
    found = _find(first, _opens_with_date) or _find(first, is_counted_time)
    if found is None:
        return None
    last, body, anchor = found
    top = body if last == _NO_HEADER else _top_of_header(first, last)
    names = first[top].cells
    if last == _NO_HEADER:
        names = [f"column {n + 1}" for n in range(max(len(row.cells) for row in first[body:]))]
    second = [row for row in first[top + 1 : body] if any(map(is_unit, row.cells))]
    after = first[body].line - 1 if last == _NO_HEADER else first[last].line
    width = len(names)
    repeated = {tuple(row.cells) for row in first[:body] if not row.cells[0][:1].isdigit()}
    repeated |= {tuple(names)}
    shapes = {_shape(row.cells) for row in first[:top] if not _is_names(row) or top > 1}
    left_out: dict[int, str] = {}

    def is_clutter(line: int, cells: list[str]) -> bool:
        if tuple(cells) in repeated:
            return True
        if any(_opens_with_date(cell) or is_counted_time(cell) for cell in cells[anchor:][:1]):
            return _shape(cells) in shapes and anchor > 0 and len(cells) < width - 1
        opening = next(filter(None, cells))
        total = key(opening).startswith(("total", "sum"))
        if not total and _shape(cells) in shapes:
            return True
        remark = not re.search(r"\d", opening[:3]) and sum(map(bool, cells)) == 1
        if (total or remark) and len(left_out) < _LEFT_OUT_SHOWN:
            left_out[line] = "a total, so left out" if total else "only words, so left out"
        return total or remark

    def rows() -> RawRows:
        exported = False
        for line, cells in raw():
            if line <= after:
                continue
            if len(cells) == width and cells[anchor][:1].isdigit():
                if not exported:
                    yield line, cells
                continue
            for _, kept in trimmed([(line, cells)]):
                if _mirrors(kept, names):
                    exported, left_out[after] = True, "blocks of exported energy are left out"
                exported &= kept != names
                if exported or is_clutter(line, kept):
                    continue
                if len(kept) > width:
                    raise PeaklineError(
                        f"{name} line {line}: it has more cells than the header; put quotes "
                        f"round any value with {delimiter!r} in it, or name the column"
                    )
                yield line, kept + [""] * (width - len(kept))

    return Source(
        name,
        names,
        rows,
        delimiter,
        first[top].line,
        titles=[": ".join(filter(None, row.cells)) for row in first[:top]],
        under=dict(enumerate(second[0].cells[:width])) if second else {},
        left_out=left_out,
    )
