"""The late charge: simple interest on each dollar, from the due date until it is paid."""

import calendar
from datetime import date
from decimal import Decimal
from fractions import Fraction

from msgspec import Struct

from peakline_billing._rates.rating import cents
from peakline_billing._rates.tariff import Tariff
from peakline_gateway._errors import PeaklineError


class LatePart(Struct, kw_only=True):
    amount: Decimal
    until: date
    paid: bool
    months: int
    days: int


class Lateness(Struct, kw_only=True):
    due: date
    parts: list[LatePart]
    unpaid: Decimal
    late_charge: Decimal


def _months_and_days(due: date, until: date) -> tuple[int, int]:
    """Months run from the due date's day, or from the last day of a month too short for it."""

    def after(months: int) -> date:
        year, month = divmod(due.year * 12 + due.month - 1 + months, 12)
        return date(year, month + 1, min(due.day, calendar.monthrange(year, month + 1)[1]))

    months = (until.year - due.year) * 12 + until.month - due.month
    months -= after(months) > until
    return months, (until - after(months)).days


def late_charge(
    tariff: Tariff, amount: Decimal, due: date, payments: list[tuple[date, Decimal]], until: date
) -> Lateness:
    """What has accrued by `until`. Payments go to the bill first, and interest bears none."""
    terms = tariff.late_charge
    if terms is None:
        raise PeaklineError(f"schedule {tariff.schedule} has no late charge")
    unpaid = max(amount, Decimal("0.00"))
    settled = []
    for day, payment in sorted(payments):
        if day <= until:
            settled.append((min(payment, unpaid), day, True))
            unpaid -= settled[-1][0]
    parts = []
    interest = Fraction(0)
    for part, day, paid in [*settled, (unpaid, until, False)]:
        if part and day > due:
            months, days = _months_and_days(due, day)
            percent = months * Fraction(terms.monthly_percent)
            percent += days * Fraction(terms.annual_percent) / terms.days_in_year
            interest += Fraction(part) * percent / 100
            parts.append(LatePart(amount=part, until=day, paid=paid, months=months, days=days))
    return Lateness(due=due, parts=parts, unpaid=unpaid, late_charge=cents(interest, tariff))
