"""Payments against a bill, and the late charge that follows from them."""

from datetime import date
from decimal import Decimal

import sqlalchemy as sa

from peakline_billing._bill import Bill
from peakline_billing._office.bills import revisions
from peakline_billing._rates.late import Lateness, late_charge
from peakline_billing._rates.tariff import Tariff
from peakline_billing._storage.database import upsert
from peakline_billing._storage.schema import bills, payments
from peakline_gateway._errors import PeaklineError


def _made(connection: sa.Connection, account: str, start: int) -> dict[str, tuple[date, Decimal]]:
    """By reference. Payments belong to the period, so they carry over to a correction."""
    rows = connection.execute(sa.select(payments).filter_by(account=account, start_s=start))
    return {row.reference: (row.paid, Decimal(row.cents).scaleb(-2)) for row in rows if row.cents}


def balance(connection: sa.Connection, bill: Bill) -> Decimal:
    made = _made(connection, bill.account, int(bill.start.timestamp()))
    return bill.total - sum(amount for _, amount in made.values())


def refuse_if_an_earlier_bill_is_unpaid(connection: sa.Connection, bill: Bill) -> None:
    query = sa.select(bills.c.start_s).filter_by(account=bill.account, revision=1)
    for start in connection.scalars(
        query.where(bills.c.start_s < int(bill.start.timestamp()))
    ).all():
        earlier = revisions(connection, bill.account, start)[-1]
        if balance(connection, earlier) > 0:
            raise PeaklineError(
                f"the bill from {earlier.start:%Y-%m-%d} is unpaid too; say which with --period"
            )


def record_payment(
    connection: sa.Connection, bill: Bill, paid: date, amount: Decimal, reference: str | None
) -> bool:
    """False if it was already recorded. An amount of zero cancels that reference."""
    start, reference = int(bill.start.timestamp()), reference or f"{paid} {amount:.2f}"
    known = _made(connection, bill.account, start).get(reference)
    if not (amount or known):
        raise PeaklineError("there is no payment to cancel; give its --reference")
    if amount and known:
        if known != (paid, amount):
            raise PeaklineError(f"reference {reference!r} is another payment's; give a new one")
        return False
    row = {"account": bill.account, "start_s": start, "reference": reference, "paid": paid}
    upsert(connection, payments, [{**row, "cents": int(amount * 100)}])
    return True


def lateness(connection: sa.Connection, bill: Bill, tariff: Tariff, until: date) -> Lateness | None:
    """Each dollar is due from the first revision since which it has always been owed."""
    if tariff.late_charge is None:
        return None
    start = int(bill.start.timestamp())
    history = revisions(connection, bill.account, start)[: bill.revision]
    debts, owed = [], Decimal(0)
    for index, revision in enumerate(history):
        level = max(min(later.total for later in history[index:]), owed)
        debts.append((revision.due or revision.rendered, level - owed))
        owed = level
    return late_charge(tariff, debts, [*_made(connection, bill.account, start).values()], until)
