"""Reads the clerk's tables, of accounts or of fuel adjustments, a row at a time."""

import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

from peakline_base._api import Cycle, PeaklineError, midnight, time_zone
from peakline_billing._office.accounts import Account, suits, usual_cycle
from peakline_billing._rates.catalogue import Catalogue
from peakline_billing._rates.service import USES, Service
from peakline_billing._usage.usage import Placement
from peakline_files._api import (
    Row,
    Table,
    TrueNumber,
    decimal_mark,
    key,
    moments,
    number,
    read_table,
)

_T = TypeVar("_T")
_AMOUNTS = ("installed_kva", "required_kva", "contract_minimum", "municipal_percent")
_SWITCHES = ("primary", "in_city", "city_owned_facilities")
_ACCOUNT_NEEDS = ("account", "schedule", "meter", "from")
ACCOUNT_COLUMNS = (
    *_ACCOUNT_NEEDS,
    *("to", "name", "cycle", "timezone", "gateway"),
    *_AMOUNTS,
    *_SWITCHES,
    *("use", "phases", "meters", "area", "served_since"),
)
# Programs that hold a column as floats write 3 as 3.0.
_WHOLE_NUMBERS = (*_SWITCHES, "schedule", "cycle", "phases", "meters")
_FUEL_COLUMNS = ("from", "fuel_adjustment")
_YES_NO = dict.fromkeys(("yes", "y", "true", "1", "x"), True) | dict.fromkeys(
    ("no", "n", "false", "0"), False
)


@dataclass(frozen=True)
class Options:
    timezone: ZoneInfo
    day_first: bool | None = None
    decimal: str | None = None
    sheet: str | None = None


def fuel_rate(rate: Decimal) -> Decimal:
    if abs(rate) >= 1 or int(rate.as_tuple().exponent) < -9:
        raise ValueError(f"{rate} is not an adjustment in dollars a kWh, like 0.0021")
    return rate


def _find_header(rows: list[Row]) -> int | None:
    for index, row in enumerate(rows):
        names = {key(cell) for cell in row.cells}
        if len(names & {*_ACCOUNT_NEEDS, *_FUEL_COLUMNS}) >= 2:
            return index
    return None


class Sheet:
    """Collects every problem in `problems`, so that the clerk can mend them all in one go."""

    def __init__(self, path: Path, options: Options) -> None:
        wanted = f"the columns {', '.join(_ACCOUNT_NEEDS)}, or {' and '.join(_FUEL_COLUMNS)}"
        self.table: Table = read_table(path, _find_header, wanted, options.sheet)
        self._options = options
        table = self.table
        self.is_fuel = (
            table.column("fuel_adjustment") is not None and table.column("account") is None
        )
        known = _FUEL_COLUMNS if self.is_fuel else ACCOUNT_COLUMNS
        self._columns = {name: i for name in known if (i := table.column(name)) is not None}
        self.gateways: dict[str, str] = {}  # by meter
        self.problems = table.shape_problems()
        self.ignored = [cell for cell in table.header.cells if cell and key(cell) not in known]
        absent = [name for name in known if name not in self._columns]
        # A misspelt rider would otherwise drop out of every bill unnoticed.
        for cell in self.ignored:
            for close in difflib.get_close_matches(key(cell), absent, 1, 0.8):
                raise table.error(table.header.line, f"unknown column {cell!r}; is it {close}?")
        for name in _FUEL_COLUMNS if self.is_fuel else _ACCOUNT_NEEDS:
            if name in absent:
                raise table.error(table.header.line, f"there is no column named {name}; add it")
        if not (table.rows or self.problems):
            raise table.error(table.header.line, "there are no rows under the header")
        dated = [self._columns[n] for n in ("from", "to", "served_since") if n in self._columns]
        self._orders = (
            moments.possible_orders(row.cells[i] for row in table.rows for i in dated)
            if options.day_first is None
            else [options.day_first]
        )
        # Spreadsheets add 00:00 to plain dates. Where all have it, it is not a time of day.
        spans = [self._columns[name] for name in ("from", "to") if name in self._columns]
        times = {
            parts[1] for row in table.rows for i in spans if (parts := moments.split(row.cells[i]))
        }
        self._plain_dates = all(re.fullmatch(r"[0:.]+|12:[0:]+ ?am", time) for time in times)
        self._marks = {
            name: decimal_mark(table, self._columns[name], options.decimal)
            for name in (*_AMOUNTS, "fuel_adjustment")
            if name in self._columns
        }

    def fuel(self, row: Row) -> tuple[date, Decimal] | None:
        starts = self._cell(row, "from", lambda text: self._moment(text).day, True)
        mark = self._marks["fuel_adjustment"]
        rate = self._cell(row, "fuel_adjustment", lambda text: fuel_rate(number(text, mark)), True)
        return None if starts is None or rate is None else (starts, rate)

    def account(self, row: Row, catalogue: Catalogue, stored: dict[str, Account]) -> Account | None:
        """The account with this row's one meter. A column that the file lacks keeps its value."""
        before = len(self.problems)
        number_ = self._cell(row, "account", _account_number, True)
        tariff = self._cell(row, "schedule", lambda text: catalogue.newest(text).tariff, True)
        old = stored.get(number_ or "")
        zone = self._cell(row, "timezone", time_zone) or (
            old.zone if old else self._options.timezone
        )
        meter = self._cell(row, "meter", _serial, True)
        start = self._cell(row, "from", lambda text: self._instant(text, zone, 0), True)
        end = self._cell(row, "to", lambda text: self._instant(text, zone, 1))
        cycle = self._cell(row, "cycle", Cycle.parse)
        service = self._service(row, old.service if old else Service())
        gateway = self._cell(row, "gateway", _gateway_id)
        if meter and gateway and self.gateways.setdefault(meter, gateway) != gateway:
            self.problems.append((row.line, f"an earlier line gives meter {meter} another gateway"))
        if start is not None and end is not None and end <= start:
            self.problems.append((row.line, "to is before from; correct one"))
        if len(self.problems) > before or not (number_ and tariff and meter and start):
            return None
        name = self._cell(row, "name", lambda text: " ".join(_printable(text).split())) or ""
        if cycle and not suits(cycle, tariff):
            fitting = '"yearly"' if tariff.period == "year" else "a day of the month"
            problem = (
                f"schedule {tariff.schedule} is billed by the {tariff.period}; "
                f"its cycle must be {fitting}"
            )
            self.problems.append((row.line, problem))
        if old and "name" not in self._columns:
            name = old.name
        if old and "cycle" not in self._columns and (old.moves or suits(old.cycle, tariff)):
            cycle = old.cycle
        cycle = cycle or usual_cycle(tariff)
        account = Account(number_, name, tariff.schedule, cycle, zone, service)
        account.placements.append(Placement(meter, start, end))
        return account

    def _service(self, row: Row, old: Service) -> Service:
        def amount(name: str) -> Callable[[str], Decimal]:
            def read(text: str) -> Decimal:
                value = number(text, self._marks[name])
                if value < 0 or (name == "municipal_percent" and value > 100):
                    raise ValueError(f"{text} is out of range")
                return value

            return read

        readers: dict[str, Callable[[str], object]] = {name: amount(name) for name in _AMOUNTS}
        readers |= dict.fromkeys(_SWITCHES, _one_of(_YES_NO, "yes or no"))
        readers |= {
            "use": _one_of({use: use for use in USES}, ", ".join(USES)),
            "phases": _one_of({"1": 1, "3": 3, "single": 1, "three": 3}, "1 or 3"),
            "meters": _one_of({str(n): n for n in range(1, 100)}, "1 to 99"),
            "area": str.casefold,
            "served_since": lambda text: self._moment(text).day,
        }
        facts = {name: self._cell(row, name, read) for name, read in readers.items()}
        facts |= {name: getattr(old, name) for name in readers if name not in self._columns}
        return Service(**{name: fact for name, fact in facts.items() if fact is not None})  # type: ignore[arg-type]

    def _cell(
        self, row: Row, name: str, read: Callable[[str], _T], required: bool = False
    ) -> _T | None:
        text = row.cells[self._columns[name]] if name in self._columns else ""
        if name in _WHOLE_NUMBERS:
            text = re.sub(r"^(\d+)[.,]0+$", r"\1", text)
        try:
            if text:
                return read(text)
            if required:
                raise ValueError("it is empty; fill it in")
        except (ValueError, PeaklineError) as error:
            self.problems.append((row.line, f"{name}: {error}"))
        return None

    def _moment(self, text: str) -> moments.Moment:
        readings = {moments.moment(text, order) for order in self._orders}
        if len(readings) > 1:
            raise ValueError(f"{text!r} may have its day or its month first; {moments.ORDER_FLAGS}")
        return readings.pop()

    def _instant(self, text: str, zone: ZoneInfo, days_on: int) -> int:
        """A date alone stands for its start in `from`, and for its end in `to`."""
        moment = self._moment(text)
        if not 1971 <= moment.day.year <= 2100:
            raise ValueError(f"{text!r} is not in the years 1971 to 2100; leave an open end empty")
        if moment.second is None or (self._plain_dates and moment.offset_s is None):
            return midnight(moment.day + timedelta(days_on), zone)
        if moment.offset_s is not None:
            return moment.wall - moment.offset_s
        found = moments.instants(moment.wall, zone)
        if len(found) != 1:
            raise ValueError(f"daylight saving skips or repeats {text!r}; add its UTC offset")
        return found[0]


def _one_of(choices: dict[str, _T], wording: str) -> Callable[[str], _T]:
    def read(text: str) -> _T:
        if text.casefold() not in choices:
            raise ValueError(f"{text!r} is not one of {wording}")
        return choices[text.casefold()]

    return read


def _printable(text: str) -> str:
    return re.sub("[\x00-\x1f\x7f-\x9f\ufffe\uffff]", " ", text)


def _account_number(text: str) -> str:
    if len(text) > 64 or text != _printable(text):
        raise ValueError("give up to 64 characters, on one line")
    if re.fullmatch(r"\d[.,]\d+e\+\d+", text.lower()) or (
        type(text) is TrueNumber and len(text) > 15
    ):
        raise ValueError(f"a spreadsheet has rounded {text}; format the column as text")
    return str(text)


def _serial(text: str) -> str:
    if type(text) is TrueNumber or not re.fullmatch("[0-9a-f]{16}", text.lower()):
        raise ValueError(
            f"{text!r} is not a board's serial; give the 16 digits and letters that "
            "`peakline meter show` prints, as text"
        )
    return text.lower()


def _gateway_id(text: str) -> str:
    if not re.fullmatch("[A-Za-z0-9][A-Za-z0-9._-]{0,63}", text):
        raise ValueError(f"{text!r} is not a gateway's id; give the one in its configuration")
    return str(text)
