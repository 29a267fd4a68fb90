"""Payments against a bill, and the late charge that follows from them."""

from datetime import date
from decimal import Decimal

import sqlalchemy as sa
from msgspec import Struct

from peakline_base._api import PeaklineError
from peakline_billing._office.accounts import Account
from peakline_billing._office.bill import Bill
from peakline_billing._office.bills import find_bill, revisions
from peakline_billing._rates.late import Lateness, late_charge
from peakline_billing._rates.tariff import Tariff
from peakline_billing._storage.database import upsert
from peakline_billing._storage.schema import bills, payments


class Payment(Struct):
    """What came of recording one."""

    recorded: bool  # false if it was there already
    bill: Bill
    balance: Decimal  # the bill less its payments
    late: Lateness | None


def _made(connection: sa.Connection, account: str, start: int) -> dict[str, tuple[date, Decimal]]:
    """By reference. Payments belong to the period, so they carry over to a correction."""
    rows = connection.execute(sa.select(payments).filter_by(account=account, start_s=start))
    return {row.reference: (row.paid, Decimal(row.cents).scaleb(-2)) for row in rows if row.cents}


def _balance(connection: sa.Connection, bill: Bill) -> Decimal:
    made = _made(connection, bill.account, int(bill.start.timestamp()))
    return bill.total - sum(amount for _, amount in made.values())


def _refuse_if_an_earlier_bill_is_unpaid(connection: sa.Connection, bill: Bill) -> None:
    query = sa.select(bills.c.start_s).filter_by(account=bill.account, revision=1)
    for start in connection.scalars(
        query.where(bills.c.start_s < int(bill.start.timestamp()))
    ).all():
        earlier = revisions(connection, bill.account, start)[-1]
        if _balance(connection, earlier) > 0:
            raise PeaklineError(
                f"the bill from {earlier.start:%Y-%m-%d} is unpaid too; say which with --period"
            )


def _record_payment(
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


def pay(
    connection: sa.Connection,
    account: Account,
    period: date | None,
    paid: date,
    amount: Decimal,
    reference: str | None,
) -> Payment:
    """It goes to the latest bill. Where interest turns on the choice, the clerk must make it."""
    bill, tariff = find_bill(connection, account, period)
    if tariff.late_charge and not period:
        _refuse_if_an_earlier_bill_is_unpaid(connection, bill)
    recorded = _record_payment(connection, bill, paid, amount, reference)
    late = lateness(connection, bill, tariff, paid)
    return Payment(recorded, bill, _balance(connection, bill), late)
