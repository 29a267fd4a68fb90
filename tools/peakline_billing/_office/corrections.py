"""A correction: the period billed again from all that is now known, as a new revision."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import sqlalchemy as sa

from peakline_base._api import PeaklineError
from peakline_billing._office import holds, rechecks
from peakline_billing._office.accounts import Account
from peakline_billing._office.bill import Bill, Correction, MeterReading
from peakline_billing._office.bills import histories, save_bills
from peakline_billing._office.plausibility import HISTORY_S
from peakline_billing._office.pricing import Pricer
from peakline_billing._rates.catalogue import Catalogue


@dataclass(frozen=True)
class Order:
    by: str
    reason: str
    today: date
    reading: MeterReading  # a figure not given here is kept from the last revision's reading
    from_records: bool  # unless this says to drop that one
    release: bool
    void: bool


def _differences(new: Bill, old: Bill) -> dict[str, Decimal]:
    amounts: dict[str, Decimal] = defaultdict(Decimal)
    for sign, bill in ((1, new), (-1, old)):
        for line in bill.lines:
            amounts[line.code] += sign * line.amount
    return {code: amount for code, amount in amounts.items() if amount}


def correct(
    connection: sa.Connection, catalogue: Catalogue, account: Account, old: Bill, order: Order
) -> Bill:
    """The rates are those of the first revision's date."""
    start, end = int(old.start.timestamp()), int(old.end.timestamp())
    pricer = Pricer(connection, catalogue, old.rendered)
    bills = histories(connection, [account.number], start - HISTORY_S)[account.number]
    checks = pricer.checks(account, (start, end), bills)
    usage = pricer.usage(connection, account, checks)
    kept = MeterReading() if order.from_records else old.reading
    reading = MeterReading(
        kept.kwh if order.reading.kwh is None else order.reading.kwh,
        kept.kw if order.reading.kw is None else order.reading.kw,
    )
    release = old.release if usage.doubts else None
    if not (order.void or holds.covers(release, usage.doubts, account.zone)):
        hold = holds.held(account.number, (start, end), account.zone, usage.doubts)
        if not order.release:
            reasons = "".join(f"\n  {reason}" for reason in hold.reasons)
            raise PeaklineError(f"the period is in doubt; --release bills it anyway:{reasons}")
        release = holds.record_release(connection, hold, order.by, order.reason, reading)
        usage = pricer.usage(connection, account, checks)  # a release may prefer other versions
    bill, version = pricer.bill(account, (start, end), usage, reading)
    if order.void:
        bill.void, bill.lines, bill.total = True, [], Decimal("0.00")
    if all(
        getattr(bill, key) == getattr(old, key) for key in ("lines", "kwh", "demand_kw", "name")
    ):
        raise PeaklineError(
            f"the bill still comes to {old.total}, line for line; nothing to correct"
        )
    bill.revision, bill.release = old.revision + 1, release
    # What a correction adds falls due as long after it as the first bill did after its rendering.
    issued = old.correction.on if old.correction else old.rendered
    bill.due = old.due and max(old.due, order.today + (old.due - issued))
    bill.correction = Correction(
        by=order.by,
        on=order.today,
        reason=order.reason,
        previous_total=old.total,
        difference=bill.total - old.total,
        differences=_differences(bill, old),
    )
    save_bills(connection, [(bill, version)])
    rechecks.watch(connection, [(account.number, start)])
    return bill
