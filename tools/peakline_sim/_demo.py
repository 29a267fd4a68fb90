"""The demo's three customers. They and their loads are synthetic."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

from peakline_base._api import midnight
from peakline_billing._api import Catalogue, Service, Trial
from peakline_sim._chain import Customer
from peakline_sim._synthetic import synthetic_load

ZONE = ZoneInfo("America/Chicago")
_MONTH = (midnight(date(2025, 7, 1), ZONE), midnight(date(2025, 8, 1), ZONE))
_IN_TOWN = Service(required_kva=Decimal(150), in_city=True, municipal_percent=Decimal(12))
_ON_PRIMARY = Service(installed_kva=Decimal(500), primary=True)


def customers(catalogue: Catalogue) -> list[Customer]:
    return [
        Customer(
            Trial(account, f"Synthetic {profile}", catalogue.newest(schedule).tariff, service),
            synthetic_load(profile, *_MONTH, ZONE, seed=1),
            wh_per_pulse,
        )
        for account, profile, schedule, service, wh_per_pulse in (
            ("0001", "farm", "1", Service(), Fraction(1000, 1200)),
            ("0002", "shop", "K7", _IN_TOWN, Fraction(10)),
            ("0003", "plant", "8", _ON_PRIMARY, Fraction(24)),
        )
    ]
