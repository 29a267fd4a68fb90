"""Charges from figures alone, with no account behind them."""

from datetime import date
from decimal import Decimal

from peakline_base._api import PeaklineError
from peakline_billing._rates.availability import fit, too_large
from peakline_billing._rates.catalogue import Catalogue
from peakline_billing._rates.late import Lateness, late_charge
from peakline_billing._rates.rating import Charges, SecondChannel, price
from peakline_billing._rates.service import Service
from peakline_billing._rates.tariff import Tariff


def quote(
    tariff: Tariff,
    rendered: date,
    kwh: Decimal,
    kw: Decimal | None,
    service: Service,
    fuel_adjustment: Decimal | None,
    received_kwh: Decimal | None = None,
    power_factor: Decimal | None = None,
) -> tuple[Charges, list[str]]:
    """The charges, and a warning for each reason that the service may not take the schedule."""
    if received_kwh is not None and not tariff.net_metering:
        raise PeaklineError(f"schedule {tariff.schedule} has no net metering; drop --received-kwh")
    if power_factor is not None and not tariff.power_factor:
        raise PeaklineError(f"schedule {tariff.schedule} has no such clause; drop --power-factor")
    if power_factor is not None and not 0 < power_factor <= 1:
        raise PeaklineError("--power-factor must be above 0 and at most 1, like 0.871")
    second = SecondChannel(received_kwh, power_factor)
    # One month's demand can show a service too large for a schedule, but not too small.
    reasons = [*fit(tariff, service, None).reasons, kw and too_large(tariff.availability, kw)]
    return price(tariff, rendered, kwh, kw, service, fuel_adjustment, second), [
        f"Schedule {tariff.schedule} is not available here: {why}" for why in reasons if why
    ]


def quote_late_charge(
    catalogue: Catalogue,
    schedule: str | None,
    amount: Decimal,
    due: date,
    earlier: list[tuple[date, Decimal]],
    paid: date,
) -> Lateness:
    """On a bill that had some `earlier` part payments, and whose rest was `paid`."""
    if schedule:
        versions = [catalogue.on(schedule, due)]
    else:
        versions = [version for version in catalogue.in_force(due) if version.tariff.late_charge]
    if len(versions) != 1:
        raise PeaklineError(
            f"{len(versions)} schedules have a late charge on {due}; give --schedule"
        )
    if any(day > paid for day, _ in earlier):
        raise PeaklineError("a --payment is later than --paid, which is the last; correct one")
    return late_charge(versions[0].tariff, [(due, amount)], [*earlier, (paid, amount)], paid)
