"""A bill as one printable HTML page, with its load drawn."""

from pathlib import Path

import jinja2

from peakline_billing._documents import chart, wording
from peakline_billing._office.bill import Bill
from peakline_billing._rates import wording as charges_wording
from peakline_billing._rates.late import Lateness


def _area(drawn: chart.Chart) -> str:
    """As an SVG path."""
    return "".join(
        f"M{run[0][0]} {chart.HEIGHT}"
        + "".join(f"V{top}H{right}" for _, right, top in run)
        + f"V{chart.HEIGHT}Z"
        for run in drawn.runs
    )


def page(bill: Bill, load: chart.Load, late: Lateness | None = None) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(Path(__file__).with_name("bill.html").read_text("utf-8"))
    return template.render(
        bill=bill,
        late=late,
        say=wording,
        charges=charges_wording,
        area=_area,
        whole=chart.whole_period(bill, load),
        close_up=chart.close_up(bill, load),
        width=chart.WIDTH,
        height=chart.HEIGHT,
    )
