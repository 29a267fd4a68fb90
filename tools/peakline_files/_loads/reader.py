"""Reads a user's load file.

Invariant: every second of the load comes from a row, unless the user has said with --gaps what
to put in its place. Whatever the rows cannot settle stops the reading and names the flag that can.
"""

from collections import Counter
from datetime import datetime
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from peakline_base._api import PeaklineError
from peakline_files._loads.columns import Columns, LoadOptions, choose_columns, find_header
from peakline_files._loads.load import Load
from peakline_files._tables import moments
from peakline_files._tables.numbers import decimal_mark, number
from peakline_files._tables.table import Table, key, read_table

_SPAN_DAYS_MAX = 1830
_YEARS = range(1980, 2096)
_DAY_S = 86400
_MISSING = {"", "?", "-", "--", "na", "n/a", "#n/a", "null", "none"}
_GAPS_REMEDY = (
    "give --gaps zero to count nothing there, or --gaps hold to let each row run to the next"
)
# What one of each unit is in microwatts, or in microjoules.
_MICRO = {"kw": 10**9, "w": 10**6, "kwh": 3600 * 10**9, "wh": 3600 * 10**6}

_Problems = list[tuple[int, str]]


class _Sample(NamedTuple):
    time: int
    line: int
    value: Decimal | None


def _values(
    table: Table, column: int, options: LoadOptions, problems: _Problems
) -> list[Decimal | None]:
    mark = decimal_mark(table, column, options.decimal)
    known: dict[str, Decimal | None] = {}
    values = []
    for line, cells in table.rows:
        text = cells[column]
        value = known.get(text) if type(text) is str else None
        if value is None and text.lower() not in _MISSING:
            try:
                value = number(text, mark)
                if value < 0 or text.endswith("%") or "$" in text:
                    raise ValueError(f"{text} is not a load: a board counts delivered energy only")
                if type(text) is str:
                    known[text] = value
            except ValueError as error:
                problems.append((line, str(error)))
        values.append(value)
    return values


def _samples(
    table: Table,
    columns: Columns,
    values: list[Decimal | None],
    day_first: bool,
    options: LoadOptions,
    problems: _Problems,
) -> list[_Sample]:
    stamped = []
    for (line, cells), value in zip(table.rows, values, strict=True):
        text = cells[columns.date]
        if columns.time is not None:
            text += " " + (cells[columns.time] or "(no time)")
        try:
            moment = moments.moment(text, day_first)
            if moment.day.year not in _YEARS:
                raise ValueError(f"{text!r} is outside the years {_YEARS[0]} to {_YEARS[-1]}")
            stamped.append((moment.wall, moment.offset_s, line, value))
        except ValueError as error:
            problems.append((line, str(error)))
    if 2 * sum(a[0] > b[0] for a, b in pairwise(stamped)) >= len(stamped):
        stamped.reverse()  # newest first

    samples: list[_Sample] = []
    wall_before = time_before = -1
    for index, (wall, offset_s, line, value) in enumerate(stamped):
        # Some loggers close each day with a row stamped 00:00 of that same day, meaning 24:00.
        if wall % _DAY_S == 0 and wall + _DAY_S // 2 <= wall_before < wall + _DAY_S:
            wall_after = stamped[index + 1][0] if index + 1 < len(stamped) else wall + 2 * _DAY_S
            wall += _DAY_S * (wall_after > wall + _DAY_S)
        wall_before = wall
        if offset_s is not None:
            times = [wall - offset_s]
        else:
            times = moments.instants(wall, options.zone)
            if columns.stamped_end:  # a span that ends as the clocks change may bear the old time
                times = sorted({*times, *(t + 1 for t in moments.instants(wall - 1, options.zone))})
        if times:
            time_before = next((time for time in times if time > time_before), times[-1])
            samples.append(_Sample(time_before, line, value))
        elif value is not None:
            remedy = "if the logger keeps standard time, give a --timezone like Etc/GMT+6 or UTC"
            problems.append((line, f"daylight saving skips this time in {options.zone}; {remedy}"))
    return sorted(samples, key=lambda sample: sample.time)


def _usual_step(samples: list[_Sample]) -> int:
    steps = Counter(b.time - a.time for a, b in pairwise(samples) if b.time > a.time)
    return min(steps, key=lambda step: (-steps[step], step), default=0)


def _in_time(
    table: Table,
    columns: Columns,
    values: list[Decimal | None],
    options: LoadOptions,
    problems: _Problems,
) -> list[_Sample]:
    orders = [options.day_first]
    if options.day_first is None:
        orders = [*moments.possible_orders(row.cells[columns.date] for row in table.rows)]
    if len(orders) == 1:
        return _samples(table, columns, values, bool(orders[0]), options, problems)
    # Rows that run through a midnight tell: read the wrong way round, they jump by a month there.
    likely = []
    for order in orders:
        found: _Problems = []
        samples = _samples(table, columns, values, bool(order), options, found)
        steps = [b.time - a.time for a, b in pairwise(samples)]
        if steps and _usual_step(samples) < _DAY_S // 2 and max(steps) < _DAY_S:
            likely.append((samples, found))
    if len(likely) != 1:
        example = table.rows[0].cells[columns.date]
        raise PeaklineError(
            f"{table.name}: dates like {example!r} may have the day or the month first; "
            + moments.ORDER_FLAGS
        )
    problems += likely[0][1]
    return likely[0][0]


def _holes(samples: list[_Sample], step: int, options: LoadOptions) -> _Problems:
    holes = [(sample.line, "the value is missing") for sample in samples if sample.value is None]
    for before, after in pairwise(samples):
        if 2 * (after.time - before.time) >= 3 * step:
            first, last = (datetime.fromtimestamp(s.time, options.zone) for s in (before, after))
            text = f"a gap: no rows between {first:%Y-%m-%d %H:%M:%S} and {last:%Y-%m-%d %H:%M:%S}"
            if first.utcoffset() != last.utcoffset():
                text += ", as the clocks change (is --timezone right?)"
            holes.append((after.line, text))
    return holes


def _load(samples: list[_Sample], step: int, columns: Columns, hold: bool) -> Load:
    if hold:
        samples = [sample for sample in samples if sample.value is not None]
    times = [sample.time for sample in samples]
    edges = [times[0] - step, *times] if columns.stamped_end else [*times, times[-1] + step]
    spans = []
    for sample, (start, end) in zip(samples, pairwise(edges), strict=True):
        seconds = end - start if hold or 2 * (end - start) < 3 * step else step
        numerator, denominator = (sample.value or Decimal(0)).as_integer_ratio()
        denominator *= seconds if columns.unit.endswith("h") else 1
        # Up to the next microwatt, so that energy that just reaches a pulse does not fall short.
        parts = [(seconds, -(-numerator * _MICRO[columns.unit] // denominator))]
        if seconds < end - start:
            parts.insert(0 if columns.stamped_end else 1, (end - start - seconds, 0))
        spans += parts
    return Load(edges[0], spans)


def read_load(path: Path, options: LoadOptions) -> tuple[Load, list[str]]:
    """The load, and warnings about how it was read."""
    wanted = (
        "a header like timestamp,kw above rows like 2025-01-31 13:45,4.2, "
        "with dates as dates and not as numbers"
    )
    table = read_table(path, find_header, wanted, options.sheet)
    warnings: list[str] = []
    while table.rows and key(next(filter(None, table.rows[-1].cells))).startswith(("total", "sum")):
        warnings.append(f"{table.name} line {table.rows.pop().line}: a total, so left out")
    columns = choose_columns(table, options, warnings)
    problems = table.shape_problems()
    if problems:
        raise PeaklineError(table.listing(problems))
    values = _values(table, columns.load, options, problems)
    samples = _in_time(table, columns, values, options, problems)
    problems += [
        (after.line, f"it has the same time as line {before.line}; remove one, or check --timezone")
        for before, after in pairwise(samples)
        if before.time == after.time
    ]
    if problems:
        raise PeaklineError(table.listing(problems))
    if sum(sample.value is not None for sample in samples) < 2:
        raise PeaklineError(
            f"{table.name}: it needs two rows with values, to tell how long a row is"
        )
    step = _usual_step(samples)
    if samples[-1].time - samples[0].time + step > _SPAN_DAYS_MAX * _DAY_S:
        raise PeaklineError(
            f"{table.name}: from line {samples[0].line} to line {samples[-1].line} it spans more "
            f"than the limit of {_SPAN_DAYS_MAX:,} days; check those dates, or split it"
        )
    if holes := _holes(samples, step, options):
        if not options.gaps:
            raise PeaklineError(f"{table.listing(holes)}\nMend the file, or {_GAPS_REMEDY}.")
        warnings += table.listing(holes).splitlines()
        warnings.append(f"{len(holes):,} holes were filled by --gaps {options.gaps}")
    if step > 900:
        warnings.append(f"rows are {step // 60} minutes long, which hides any shorter peak")
    present = [sample.value for sample in samples if sample.value is not None]
    rising = len(present) > 20 and present == sorted(present) and len(set(present)) > 10
    if rising and columns.unit.endswith("h"):
        warnings.append("the values only rise: if they are a register's readings, take differences")
    return _load(samples, step, columns, options.gaps == "hold"), warnings
