"""A bill as one printable HTML page, with its load drawn. Floats here only place ink."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import jinja2
import sqlalchemy as sa

from peakline_base._api import midnight
from peakline_billing._documents import wording
from peakline_billing._office.bill import Bill
from peakline_billing._rates import wording as charges_wording
from peakline_billing._rates.late import Lateness
from peakline_billing._storage.stretches import WINDOW_S, Stretch
from peakline_billing._usage.limits import Limits
from peakline_billing._usage.true_log import true_logs

_WIDTH, _HEIGHT = 680, 130
_CLOSE_UP_S = 2 * 3600  # either side of the peak


@dataclass(frozen=True)
class _Chart:
    area: str
    levels: list[tuple[float, str]]
    ticks: list[tuple[float, str]]
    window: tuple[float, float, float] | None  # x, width and top of the peak's 15 minutes


def _chart(
    bill: Bill, records: list[Stretch], start: int, end: int, ticks: list[tuple[int, str]]
) -> _Chart:
    def x(instant: float) -> float:
        return round((min(max(instant, start), end) - start) * _WIDTH / (end - start), 2)

    # A part record is drawn as its share of a quarter hour, so no bar can top the demand.
    bars: dict[int, float] = {}
    for record in records:
        if start < record.end <= end:
            quarter = -(-record.end // WINDOW_S) * WINDOW_S
            bars[quarter] = bars.get(quarter, 0) + float(record.pulses * record.weight) / 250
    demand_kw = float(bill.demand_kw or 0)
    highest = max([demand_kw, *bars.values()]) or 1
    unit = 10.0 ** math.floor(math.log10(highest / 2))
    step = next(unit * n for n in (1, 2, 5, 10) if 4 * unit * n >= highest)
    top = step * math.ceil(highest / step)

    def y(kw: float) -> float:
        return round(_HEIGHT * (1 - kw / top), 1)

    outline, reached = [], None
    for quarter, kw in sorted(bars.items()):
        if reached != quarter - WINDOW_S:
            outline.append(f"{f'V{_HEIGHT}Z' * bool(reached)}M{x(quarter - WINDOW_S)} {_HEIGHT}")
        outline.append(f"V{y(kw)}H{x(quarter)}")
        reached = quarter
    window = None
    if bill.peak_end:
        right = x(bill.peak_end.timestamp())
        width = max(right - x(bill.peak_end.timestamp() - WINDOW_S), 1.5)
        window = (round(right - width, 2), round(width, 2), y(demand_kw))
    return _Chart(
        area="".join(outline) + f"V{_HEIGHT}Z" * bool(outline),
        levels=[(y(n * step), f"{n * step:,g}") for n in range(round(top / step) + 1)],
        ticks=[(x(instant), label) for instant, label in ticks if start <= instant < end],
        window=window,
    )


def _charts(bill: Bill, records: list[Stretch]) -> tuple[_Chart, _Chart | None]:
    zone = ZoneInfo(bill.timezone)
    start, end = int(bill.start.timestamp()), int(bill.end.timestamp())
    days = (end - start) // 86400 + 1
    dates = [bill.start.date() + timedelta(n) for n in range(0, days, -(-days // 8))]
    whole = _chart(
        bill, records, start, end, [(midnight(d, zone), f"{d.day} {d:%b}") for d in dates]
    )
    if bill.peak_end is None:
        return whole, None
    middle = int(bill.peak_end.timestamp()) // 1800 * 1800
    start, end = middle - _CLOSE_UP_S, middle + _CLOSE_UP_S
    hours = [(t, f"{datetime.fromtimestamp(t, zone):%H:%M}") for t in range(start, end, 1800)]
    return whole, _chart(bill, records, start, end, hours)


def page(connection: sa.Connection, bill: Bill, late: Lateness | None = None) -> str:
    """It draws the records that the bill was made from, and none that arrived since."""
    records = [
        record
        for source in bill.sources
        for log in true_logs(connection, source.meter, Limits().clock_seconds)
        if log.epoch == source.epoch
        for record in log.numbered(source.first, source.last)
    ]
    whole, close_up = _charts(bill, records)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(Path(__file__).with_name("bill.html").read_text("utf-8"))
    return template.render(
        bill=bill,
        late=late,
        say=wording,
        charges=charges_wording,
        whole=whole,
        close_up=close_up,
        width=_WIDTH,
        height=_HEIGHT,
    )
