"""Readings and bills as CSV."""

import csv
import time
from collections import defaultdict
from decimal import Decimal
from typing import TextIO

import sqlalchemy as sa

from peakline_base._api import decimal_text
from peakline_billing._exports.selection import Meters, Selection
from peakline_billing._office.bills import decode_bill
from peakline_billing._rates.tariff import LINE_CODES
from peakline_billing._storage.flags import to_names
from peakline_billing._storage.schema import bills, placements


def rfc3339(instant: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(instant))


def _text(value: str) -> str:
    """A spreadsheet would run a cell that opens like a formula. An apostrophe keeps it text."""
    return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value


def write_readings(meters: Meters, out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(
        (
            "meter sequence end kwh peak_kw flags epoch account seconds "
            "peak_end pulses count peak_pulses wh_per_pulse"
        ).split()
    )
    for meter, readings in meters:
        for r in readings:
            wh, per = r.wh_numerator, r.wh_denominator
            kwh = decimal_text(r.pulses * wh, 1000 * per, 6) if wh else ""
            peak_kw = decimal_text(4 * r.peak * wh, 1000 * per, 6) if wh else ""
            weight = f"{wh}/{per}".removesuffix("/1") if wh else ""
            writer.writerow(
                (meter, r.sequence, rfc3339(r.end), kwh, peak_kw, " ".join(to_names(r.flags)))
                + (r.epoch, _text(r.account), r.seconds, rfc3339(r.end - r.peak_age_s))
                + (r.pulses, r.register, r.peak, weight)
            )


def write_bills(connection: sa.Connection, selection: Selection, out: TextIO) -> None:
    """One row a period, at its latest revision, so that the totals column can be added up."""
    writer = csv.writer(out, lineterminator="\n")
    head = "account name schedule start end rendered due revision kwh demand_kw peak_end".split()
    writer.writerow([*head, *LINE_CODES, "total", "difference", "void"])
    later = bills.alias()
    query = sa.select(bills.c.body).where(
        bills.c.end_s > selection.start,
        bills.c.end_s <= selection.end,
        ~sa.exists().where(
            later.c.account == bills.c.account,
            later.c.start_s == bills.c.start_s,
            later.c.revision > bills.c.revision,
        ),
    )
    if selection.meters:
        holders = sa.select(placements.c.account).where(placements.c.meter.in_(selection.meters))
        query = query.where(bills.c.account.in_(holders))
    query = query.order_by(*bills.primary_key).execution_options(yield_per=1000)
    for bill in map(decode_bill, connection.scalars(query)):
        amounts: dict[str, Decimal] = defaultdict(lambda: Decimal("0.00"))
        for line in bill.lines:
            amounts[line.code] += line.amount
        writer.writerow(
            [_text(bill.account), _text(bill.name), bill.schedule]
            + [bill.start.isoformat(), bill.end.isoformat(), bill.rendered, bill.due, bill.revision]
            + [bill.kwh, bill.demand_kw, bill.peak_end and bill.peak_end.isoformat()]
            + [amounts[code] for code in LINE_CODES]
            + [bill.total, bill.correction and bill.correction.difference, "yes" * bill.void]
        )
