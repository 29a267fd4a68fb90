"""Billing cycles: the local dates on which one period ends and the next begins."""

import calendar
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from peakline_base._errors import PeaklineError

FOR_EVER = 1 << 40  # later than any instant
CYCLE_FORMS = 'a day of the month (1 to 31), "yearly", "yearly MM-DD" or a list of YYYY-MM-DD dates'


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; use a name like America/Chicago") from None


@lru_cache(maxsize=4096)
def midnight(day: date, zone: ZoneInfo) -> int:
    """The day's first instant in Unix time, also where daylight saving skips or repeats 00:00."""
    return int(datetime.combine(day, time(), zone).timestamp())


def local(instant: int, zone: ZoneInfo) -> datetime:
    return datetime.fromtimestamp(instant, zone)


def check_days(first: date | None, last: date | None) -> None:
    if first and last and last < first:
        raise PeaklineError("--to is before --from; correct one")


def span_of_days(first: date | None, last: date | None, zone: ZoneInfo) -> tuple[int, int]:
    """From the start of --from to the end of --to, either of which may be left open."""
    check_days(first, last)
    return (
        midnight(first, zone) if first else -1,
        midnight(last + timedelta(1), zone) if last else FOR_EVER,
    )


@dataclass(frozen=True)
class Cycle:
    day: int = 1
    month: int | None = None  # set on a yearly cycle
    dates: tuple[date, ...] = ()
    due_day: int | None = None  # of the month, for its bills

    @classmethod
    @lru_cache(maxsize=256)
    def parse(cls, text: str) -> "Cycle":
        text = text.strip().lower()
        if due := re.fullmatch(r"(.*\S)\s+due\s+(0?[1-9]|[12]\d|3[01])", text):
            return replace(cls.parse(due[1]), due_day=int(due[2]))
        yearly = re.fullmatch(r"yearly(?:\s+(\d\d?)-(\d\d?))?", text)
        try:
            if text.isdecimal():
                return cls(date(2000, 1, int(text)).day)
            if yearly:
                first = date(2000, int(yearly[1] or 1), int(yearly[2] or 1))
                return cls(first.day, first.month)
            dates = {date.fromisoformat(word) for word in re.split(r"[\s,;]+", text)}
        except (ValueError, OverflowError):
            raise ValueError(f"{text!r} is not a billing cycle; give {CYCLE_FORMS}") from None
        return cls(dates=tuple(sorted(dates)))

    def __str__(self) -> str:
        if self.due_day:
            return f"{replace(self, due_day=None)} due {self.due_day}"
        if self.dates:
            return " ".join(map(str, self.dates))
        return f"yearly {self.month:02}-{self.day:02}" if self.month else str(self.day)

    def after(self, day: date) -> Iterator[date]:
        """Closing dates later than `day`. A day that a month lacks falls back to its last."""
        if self.dates:
            yield from (close for close in self.dates if close > day)
            return
        for year in range(day.year, date.max.year):
            months = range(day.month if year == day.year else 1, 13)
            for month in [self.month] if self.month else months:
                close = date(year, month, min(self.day, calendar.monthrange(year, month)[1]))
                if close > day:
                    yield close
