"""Works out which columns of a load file hold the time and the load, and in what unit."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

from peakline_base._api import PeaklineError
from peakline_files._tables import moments
from peakline_files._tables.numbers import is_number
from peakline_files._tables.table import Row, Table, key

UNITS = ("kw", "kwh", "w", "wh")
_OTHER_UNITS = {"mw", "mwh", "kva", "kvah", "kvar", "kvarh", "va", "var", "v", "a", "amps", "volts"}
_ENERGY_WORDS = {"energy", "usage", "consumption"}
_SPELT_UNIT = re.compile(
    r"(?<![^_])(?:(kilo|k|mega|m)_?)?(?:watts?|w)(?:_?(hours?|hrs?|h))?(?![^_])"
)
_SAMPLE = 200


@dataclass(frozen=True)
class LoadOptions:
    zone: ZoneInfo
    column: str | None = None
    time_column: str | None = None
    unit: str | None = None
    stamped: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    gaps: str | None = None


class Columns(NamedTuple):
    date: int
    time: int | None
    load: int
    unit: str
    stamped_end: bool


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[a-z])(?=kWh?\b)", " ", name)
    # "k Wh", "kW-h" and "kilowatt hours" are one word each, or they would be read 1,000 times out.
    joined = _SPELT_UNIT.sub(lambda m: f"{(m[1] or '')[:1]}w{'h' * bool(m[2])}", key(spaced))
    return set(joined.split("_"))


def _is_dated(row: Row) -> bool:
    return any(moments.split(cell) for cell in row.cells)


def find_header(rows: list[Row]) -> int | None:
    """The last row of names above the first row that has both a date and a number.

    Failing that, the one above the first date, so that the rows' own faults can be named.
    """
    names = above_a_date = None
    for index, row in enumerate(rows):
        filled = [cell for cell in row.cells if cell]
        if _is_dated(row):
            above_a_date = names if above_a_date is None else above_a_date
            if names is not None and any(is_number(c) and not moments.split(c) for c in filled):
                return names
        elif len(filled) >= 2 and not all(map(is_number, filled[1:])):
            names = index
    return above_a_date


def _names(table: Table, columns: list[int]) -> str:
    return ", ".join(table.header.cells[i] or f"(column {i + 1})" for i in columns)


def _named(table: Table, name: str, flag: str) -> int:
    column = table.column(name)
    if column is None:
        known = _names(table, list(range(len(table.header.cells))))
        raise PeaklineError(
            f"{table.name}: there is no column {name!r}; give {flag} one of: {known}"
        )
    return column


def _mostly(table: Table, test: Callable[[str], object]) -> list[int]:
    found = []
    for column in range(len(table.header.cells)):
        cells = [row.cells[column] for row in table.rows[:_SAMPLE] if row.cells[column]]
        if cells and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells):
            found.append(column)
    return found


def _one_time_column(table: Table, columns: list[int], options: LoadOptions) -> int:
    if (
        options.time_column
        and (named := _named(table, options.time_column, "--time-column")) in columns
    ):
        return named
    edge = {"end", "to"} if options.stamped == "end" else {"start", "from", "begin"}
    marked = [i for i in columns if _words(table.header.cells[i]) & edge]
    for choice in (columns, marked):
        if len(choice) == 1:
            return choice[0]
    raise PeaklineError(
        f"{table.name}: the time may be in {_names(table, columns)}; choose with --time-column"
    )


def _load_column(table: Table, taken: list[int], options: LoadOptions) -> int:
    if options.column:
        return _named(table, options.column, "--column")
    others = [i for i in range(len(table.header.cells)) if i not in taken]
    names = {i: table.header.cells[i] for i in others}
    exact = [i for i in others if key(names[i]) == (options.unit or "kw")]
    marked = [
        i for i in others if _words(names[i]) & ({options.unit} if options.unit else set(UNITS))
    ]
    numeric = [i for i in _mostly(table, is_number) if i in others]
    for choice in (exact, marked, numeric):
        if len(choice) == 1:
            return choice[0]
    raise PeaklineError(
        f"{table.name}: the load may be in {_names(table, numeric or others)}; choose with --column"
    )


def _unit(table: Table, column: int, options: LoadOptions, warnings: list[str]) -> str:
    name = table.header.cells[column]
    words = _words(name)
    said = [unit for unit in UNITS if unit in words]
    if options.unit:
        if said and options.unit not in said:
            warnings.append(f"column {name} is read as {options.unit}, against its name")
        return options.unit
    if len(said) == 1:
        return said[0]
    if options.column and not (said or words & (_OTHER_UNITS | _ENERGY_WORDS)):
        if "power" not in words:
            warnings.append(f"column {name} is read as kW; give --unit if it is not")
        return "kw"
    raise PeaklineError(
        f"{table.name}: column {name!r} does not say that it holds kW, kWh, W or Wh; give --unit"
    )


def choose_columns(table: Table, options: LoadOptions, warnings: list[str]) -> Columns:
    dated, timed = _mostly(table, moments.split), _mostly(table, moments.is_time)
    if options.column:
        dated = [i for i in dated if i != table.column(options.column)]
    if not dated:
        raise PeaklineError(
            f"{table.name}: no column holds dates; write them like 2025-01-31 13:45"
        )
    clocked = _mostly(table, lambda cell: (moments.split(cell) or ("", ""))[1])
    clocked = [i for i in clocked if i in dated]
    date = _one_time_column(table, clocked or dated, options)
    time = _one_time_column(table, timed, options) if timed and not clocked else None
    load = _load_column(table, dated + timed, options)
    stamp_name = table.header.cells[date if time is None else time]
    says_end = not options.stamped and bool(_words(stamp_name) & {"end", "ending"})
    if says_end:
        warnings.append(f"rows are read as stamped at their end, since the column is {stamp_name}")
    unit = _unit(table, load, options, warnings)
    return Columns(date, time, load, unit, says_end or options.stamped == "end")
