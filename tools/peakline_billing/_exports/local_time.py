"""A time zone as Green Button's LocalTimeParameters."""

import calendar
from datetime import date, timedelta
from zoneinfo import ZoneInfo

from peakline_base._api import local, midnight

_NO_RULE = "FFFFFFFF"
_FIRST_SUCH_DAY, _LAST_SUCH_DAY = 2, 7  # of a month; the second to the fifth lie between


def _offset_s(instant: int, zone: ZoneInfo) -> int:
    return (local(instant, zone).utcoffset() or timedelta()) // timedelta(seconds=1)


def _rule(instant: int, offset_before_s: int) -> str:
    """The change at this instant, as a weekday of its month and a time on the clock before it."""
    wall = local(instant + offset_before_s, ZoneInfo("UTC"))
    last = wall.day + 7 > calendar.monthrange(wall.year, wall.month)[1]
    which = _LAST_SUCH_DAY if last else _FIRST_SUCH_DAY + (wall.day - 1) // 7
    bits = wall.month << 28 | which << 25 | wall.isoweekday() << 17 | wall.hour << 12
    return f"{bits | wall.minute * 60:08X}"


def local_time_parameters(zone: ZoneInfo, year: int) -> str:
    start, rules = midnight(date(year, 1, 1), zone), {True: _NO_RULE, False: _NO_RULE}
    offsets = {_offset_s(start, zone)}
    for day in range(start, start + 365 * 86400, 86400):
        before, after = _offset_s(day, zone), _offset_s(day + 86400, zone)
        if before != after:
            change = next(t for t in range(day, day + 86401, 900) if _offset_s(t, zone) == after)
            rules[after > before] = _rule(change, before)
            offsets.add(after)
    return (
        f"<dstEndRule>{rules[False]}</dstEndRule>"
        f"<dstOffset>{max(offsets) - min(offsets)}</dstOffset>"
        f"<dstStartRule>{rules[True]}</dstStartRule><tzOffset>{min(offsets)}</tzOffset>"
    )
