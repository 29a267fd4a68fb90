"""Brings a table to one row an interval, with one thing in each cell and only the rows wanted."""

import re
from dataclasses import replace
from itertools import islice

from peakline_files._loads.names import units_in
from peakline_files._loads.options import LoadOptions
from peakline_files._loads.source import RawRows, Source, bare
from peakline_files._tables import moments

# "21:00-05:00" may be a time with an offset, so a bare hyphen must prove itself.
_RANGE_SIGNS = [re.compile(s) for s in (r"\s+(?:to|[-–])\s+|–", r"/(?=\d{4}-)", r"-(?=\d\d?:\d\d)")]
_CLOCK = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)")
_NUMBERED = re.compile(r"(?:h|he|hr|hour|hour ending|int|interval|value|kwh?)?[ _]?(\d{1,3})")
_HHMM = re.compile(r"(?<!\d)(\d\d?)([0-5]\d)(?!\d)")
_A_DAY = (24, 48, 96, 144, 288)


def _is_moment(text: str) -> bool:
    date = moments.split(text)
    return moments.is_time(date[1] if date else text)


def _range_sign(cells: list[str]) -> re.Pattern[str] | None:
    for sign in _RANGE_SIGNS:
        parts = [sign.split(cell) for cell in cells]
        ends = [pair[1] for pair in parts if len(pair) == 2 and all(map(_is_moment, pair))]
        if 2 * len(ends) > len(cells) and (sign != _RANGE_SIGNS[-1] or len(set(ends)) > 2):
            return sign
    return None


def _split_ranges(source: Source) -> Source:
    signs = ((column, _range_sign(cells)) for column, cells in enumerate(source.samples))
    found = next(((column, sign) for column, sign in signs if sign), None)
    if found is None:
        return source
    column, sign = found

    def rows() -> RawRows:
        for line, cells in source.rows():
            cells[column], end, *_ = (*sign.split(bare(cells[column]), 1), "")
            yield line, [*cells, end]

    names = [*source.names, "(its end)"]
    return replace(source, names=names, rows=rows, form="start to end in one cell")


def _hours_across(names: list[str]) -> tuple[dict[int, str], bool] | None:
    """The time of day that each column is for, and whether those are the intervals' ends."""
    clocks = {i: found for i, name in enumerate(names) if (found := _CLOCK.findall(name.lower()))}
    if len(clocks) >= 12:
        times = {column: found[0] for column, found in clocks.items()}
        first, *_, last = times
        if len(clocks[first]) > 1 or not re.match(
            r"(0?0|24):00(:00)?$|23:59|12:00.*am", times[last]
        ):
            return times, False
        return times | {last: "24:00"}, True
    coded = {i: m for i, name in enumerate(names) if (m := _HHMM.search(name))}
    if len(coded) in _A_DAY[:3] and [*coded.values()][-1][0] == "2400":
        return {column: f"{m[1] or 0}:{m[2]}" for column, m in coded.items()}, True
    numbers = {i: int(m[1]) for i, n in enumerate(names) if (m := _NUMBERED.fullmatch(n.lower()))}
    first, count = min(numbers.values(), default=0), len(numbers)
    if count in _A_DAY and first < 2 and [*numbers.values()] == [*range(first, first + count)]:
        minutes = {column: (n - first) * 1440 // count for column, n in numbers.items()}
        return {column: f"{m // 60}:{m % 60:02}" for column, m in minutes.items()}, False
    return None


def _one_row_an_interval(source: Source, options: LoadOptions) -> Source:
    across = _hours_across(source.names)
    if across is None:
        return source
    times, at_end = across
    if options.columns:
        raise source.error(
            f"each row is a day, and all {len(times)} columns of its intervals are read; "
            "leave out --column"
        )
    others = [column for column in range(len(source.names)) if column not in times]

    def rows() -> RawRows:
        for line, cells in source.rows():
            kept = [cells[column] for column in others]
            yield from ((line, [*kept, time, cells[column]]) for column, time in times.items())

    unit = " ".join(units_in(source.heading(min(times))))
    names = [source.names[column] for column in others]
    names += ["the header's " + ("end times" if at_end else "times"), f"Value {unit}".strip()]
    under = {place: source.under.get(column, "") for place, column in enumerate(others)}
    return replace(
        source, names=names, rows=rows, under=under, load=len(others) + 1, form="one row a day"
    )


def _only(source: Source, column: int, wanted: list[str]) -> Source:
    folded = {value.casefold() for value in wanted}

    def rows() -> RawRows:
        return (row for row in source.rows() if bare(row[1][column]).casefold() in folded)

    for value in wanted:
        if value.casefold() not in map(str.casefold, source.cells(column)):
            name, seen = source.names[column], islice(dict.fromkeys(source.cells(column)), 12)
            raise source.error(
                f"no row has {value!r} under {name}; give --where one of: {', '.join(seen)}"
            )
    return replace(source, rows=rows)


def reshape(source: Source, options: LoadOptions) -> Source:
    wanted: dict[int, list[str]] = {}
    for name, value in options.where:
        wanted.setdefault(source.named(name, "--where"), []).append(value)
    for column, values in wanted.items():
        source = _only(source, column, values)
    return source if source.form else _split_ranges(_one_row_an_interval(source, options))
