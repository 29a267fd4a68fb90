"""One load, written in each layout. A load here is its first instant and Wh by quarter hour."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import accumulate, groupby
from typing import NamedTuple

from tests.boards import CHICAGO


class Quarter(NamedTuple):
    unix: int
    wh: int

    @property
    def start(self):
        return datetime.fromtimestamp(self.unix, CHICAGO).replace(tzinfo=None)

    @property
    def end(self):
        return datetime.fromtimestamp(self.unix + 900, CHICAGO).replace(tzinfo=None)

    @property
    def utc(self):
        return datetime.fromtimestamp(self.unix, UTC).replace(tzinfo=None)

    @property
    def kwh(self):
        return Decimal(self.wh).scaleb(-3)


def table(header, row):
    return lambda load: "\n".join([header, *map(row, load)])


def register(load):
    totals = accumulate((q.kwh for q in load), initial=Decimal(8000))
    times = [q.start for q in load] + [load[-1].end]
    return "\n".join(["time,kWh", *(f"{t},{n}" for t, n in zip(times, totals, strict=True))])


def daily_blocks(load):
    lines = []
    for day, quarters in groupby(load, lambda q: q.start.date()):
        lines += ["==========", f"Data for {day:%A} {day}, 24 hours", "", "Period,Usage (kWh)"]
        rows = [(f"{q.start} to {q.end}", q.kwh) for q in quarters]
        lines += [f"{period},{kwh}" for period, kwh in rows]
        lines += ["Period,Usage received (kWh)", *(f"{period},9" for period, _ in rows)]
    return "\n".join(lines)


def green_button(load):
    kind = "<flowDirection>1</flowDirection><powerOfTenMultiplier>-1</powerOfTenMultiplier>"
    readings = "".join(
        f"<e:IntervalReading><e:timePeriod><e:duration>900</e:duration><e:start>{q.unix}</e:start>"
        f"</e:timePeriod><e:value>{10 * q.wh}</e:value></e:IntervalReading>"
        for q in load
    )
    return (
        '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">'
        f"<entry><content><e:IntervalBlock>{readings}</e:IntervalBlock></content></entry>"
        f"<entry><content><ReadingType>{kind}<uom>72</uom></ReadingType></content></entry></feed>"
    )


def cmep(load):
    """With a constant of 0.001, and each time after a record's first left to the interval."""
    lines = []
    for at in range(0, len(load), 48):
        some = load[at : at + 48]
        first = f"{some[0].utc + timedelta(minutes=15):%Y%m%d%H%M}"
        sets = ",,,".join(str(q.wh) for q in some)
        head = "MEPMD01,19970819,a,1,b,,202601010000,m,OK,E,KWH,0.001,00000015"
        lines.append(f"{head},{len(some)},{first},,{sets},")
    return "\r\n".join(lines)


def day_rows(load):
    header = ";".join(f"{n // 4:02}:{n % 4 * 15:02}" for n in range(1, 97))
    days = groupby(load, lambda q: q.start.date())
    rows = [f"{day};kWh;" + ";".join(str(q.kwh) for q in quarters) for day, quarters in days]
    return "\n".join([f"Date;Unit;{header}", *rows])


def serial_date(q):
    return f"{Decimal((q.start - datetime(1899, 12, 30)) // timedelta(minutes=1)) / 1440:.5f}"


plain = table("time,kWh", lambda q: f"{q.start},{q.kwh}")

# By name: the writer, and the flags that a user must give.
WRITERS = {
    "plain": (plain, {}),
    "register": (register, {"register": True}),
    "zone in the name": (table("Time (UTC),Wh", lambda q: f"{q.utc},{q.wh}"), {}),
    "zone in a title": (table("Time zone,UTC\nTime,Wh", lambda q: f"{q.utc},{q.wh}"), {}),
    "zone in a column": (
        table("Time,TZ,Wh", lambda q: f"{q.utc - timedelta(hours=5)},EST,{q.wh}"),
        {},
    ),
    "ends by a title": (table("Hour ending\nTime,Wh", lambda q: f"{q.end},{q.wh}"), {}),
    "unit in a column": (table("time,value,unit", lambda q: f"{q.start},{4 * q.wh},W"), {}),
    "unit in a title": (table("Usage in kWh\ntime,value", lambda q: f"{q.start},{q.kwh}"), {}),
    "row of units": (table("time,main\nyyyy-mm-dd,kWh", lambda q: f"{q.start},{q.kwh}"), {}),
    "two directions": (
        table("time,flow,kWh", lambda q: f"{q.start},in,{q.kwh}\n{q.start},out,7"),
        {"where": (("flow", "in"),)},
    ),
    "two tariffs": (
        table("time,T1 Wh,T2 Wh", lambda q: f"{q.start},{q.wh // 3},{q.wh - q.wh // 3}"),
        {"columns": ("T1 Wh", "T2 Wh")},
    ),
    "revision date": (
        table(
            "Day,Revised,Start,End,kWh",
            lambda q: f"{q.start:%d %b %Y},{q.utc},{q.start:%H:%M},{q.end:%H:%M},{q.kwh}",
        ),
        {},
    ),
    "inclusive ends": (
        table(
            "Date,Start,End,kWh",
            lambda q: f"{q.start:%F,%H:%M},{q.start + timedelta(minutes=14):%H:%M},{q.kwh}",
        ),
        {},
    ),
    "times in one cell": (
        table("Date,Hours,kWh", lambda q: f"{q.start:%F,%H:%M}-{q.end:%H:%M},{q.kwh}"),
        {},
    ),
    "daily blocks": (daily_blocks, {}),
    "small table above": (
        lambda load: f"Account,Billed,Total kWh\n7,2025-01-01,900\n\n{plain(load)}",
        {},
    ),
    "unix seconds": (table("ts,Wh", lambda q: f"{q.unix},{q.wh}"), {}),
    "unix milliseconds": (table("End,Wh", lambda q: f"{(q.unix + 900) * 1000},{q.wh}"), {}),
    "serial dates": (table("Date,kWh", lambda q: f"{serial_date(q)},{q.kwh}"), {}),
    "no header": (table("", lambda q: f"{q.end};{4 * q.wh}"), {"unit": "w", "stamped": "end"}),
    "repeats": (lambda load: plain(load + load[-30:]), {}),
    "sorted by the clock": (lambda load: plain(sorted(load, key=lambda q: q.start)), {}),
    "newest first": (lambda load: plain(load[::-1]), {}),
    "markers": (
        table("time,kWh", lambda q: f"{q.start},{q.kwh or ('NaN', '−99999')[q.unix % 1800 > 0]}"),
        {"gaps": "zero"},
    ),
    "green button": (green_button, {}),
    "cmep": (cmep, {}),
    "one row a day": (day_rows, {}),
}
