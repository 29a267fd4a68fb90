"""Payments against a bill, and the late charge that follows from them."""

from datetime import date
from decimal import Decimal

import sqlalchemy as sa

from peakline_billing._bill import Bill
from peakline_billing._rates.late import Lateness, late_charge
from peakline_billing._rates.tariff import Tariff
from peakline_billing._storage.schema import payments
from peakline_gateway._errors import PeaklineError


def _of(bill: Bill) -> dict[str, object]:
    """Payments belong to the period, so they carry over to a correction."""
    return {"account": bill.account, "start_s": int(bill.start.timestamp())}


def record_payment(
    connection: sa.Connection, bill: Bill, paid: date, amount: Decimal, reference: str | None
) -> bool:
    """False if it was already recorded. An amount of zero cancels that reference."""
    row = _of(bill) | {"reference": reference or f"{paid} {amount:.2f}"}
    figures = (paid, int(amount * 100))
    known = connection.execute(
        sa.select(payments.c.paid, payments.c.cents).filter_by(**row)
    ).first()
    if not amount:
        if known is None:
            raise PeaklineError("there is no payment to cancel; give its --reference")
        connection.execute(payments.update().filter_by(**row).values(cents=0))
        return True
    if known is None:
        connection.execute(payments.insert().values(**row, paid=paid, cents=figures[1]))
    elif tuple(known) != figures:
        raise PeaklineError(f"reference {row['reference']!r} is another payment's; give a new one")
    return known is None


def lateness(connection: sa.Connection, bill: Bill, tariff: Tariff, until: date) -> Lateness | None:
    if tariff.late_charge is None or bill.due is None:
        return None
    rows = connection.execute(sa.select(payments.c.paid, payments.c.cents).filter_by(**_of(bill)))
    made = [(paid, Decimal(cents).scaleb(-2)) for paid, cents in rows]
    return late_charge(tariff, bill.total, bill.due, made, until)
