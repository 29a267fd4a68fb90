from datetime import date
from itertools import islice
from zoneinfo import ZoneInfo

import pytest

from peakline_base._cycles import Cycle, midnight


@pytest.mark.parametrize(
    ("cycle", "after", "dates"),
    [
        ("31", "2027-01-31", "2027-02-28 2027-03-31 2027-04-30"),
        ("29", "2028-01-28", "2028-01-29 2028-02-29 2028-03-29"),
        ("1", "2027-11-01", "2027-12-01 2028-01-01 2028-02-01"),
        ("yearly 02-29", "2027-01-01", "2027-02-28 2028-02-29 2029-02-28"),
        ("2027-03-04, 2027-01-05 2027-02-03", "2027-01-05", "2027-02-03 2027-03-04"),
    ],
)
def test_cycles(cycle, after, dates):
    parsed = Cycle.parse(cycle)
    assert " ".join(map(str, islice(parsed.after(date.fromisoformat(after)), 3))) == dates
    assert Cycle.parse(str(parsed)) == parsed


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("America/Chicago", date(2027, 3, 14), 23),
        ("America/Chicago", date(2027, 11, 7), 25),
        ("America/Havana", date(2024, 3, 10), 23),  # it has no 00:00
        ("America/Havana", date(2024, 11, 3), 25),  # it has two
    ],
)
def test_local_midnight_across_daylight_saving(zone, day, hours):
    zone = ZoneInfo(zone)
    assert midnight(day.replace(day=day.day + 1), zone) - midnight(day, zone) == hours * 3600
