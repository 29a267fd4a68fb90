"""One load priced on every schedule, by the calendar periods and the rates that `replay` uses."""

from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

from msgspec import Struct, structs

from peakline_base._api import Cycle, local, midnight, rounded
from peakline_billing._rates.availability import Fit, fit, too_small
from peakline_billing._rates.rating import Charges, price
from peakline_billing._rates.service import Service
from peakline_billing._rates.tariff import Tariff
from peakline_billing._usage.load_profile import Profile, Use
from peakline_files._api import Load

SHAVED_PERCENT = 10
_PEAKS = 5
_YEAR_DAYS = 365


class Period(Charges, kw_only=True):
    start: datetime
    end: datetime
    peak_end: datetime | None
    whole: bool  # the load covers all of it
    saving: Decimal  # with its demand shaved, and the same energy


class Priced(Fit, kw_only=True):
    name: str
    total: Decimal
    saving: Decimal
    periods: list[Period]


class Day(Struct, kw_only=True):
    day: date
    kwh: Decimal
    demand_kw: Decimal
    peak_end: datetime


class Comparison(Struct, kw_only=True):
    start: datetime
    end: datetime
    kwh: Decimal
    demand_kw: Decimal
    peak_end: datetime | None
    schedules: list[Priced]
    peaks: list[Day]  # the highest, one a day at most
    days: list[Day]
    notes: list[str]
    read_as: str
    warnings: list[str]


def _periods(profile: Profile, annual: bool) -> dict[tuple[date, date], Use]:
    first = min(profile.days).replace(day=1)
    first, last = first.replace(month=1) if annual else first, max(profile.days)
    found = {}
    for following in Cycle(month=1 if annual else None).after(first):
        if first > last:
            break
        found[first, following], first = profile.period(first, following), following
    return found


def _fit(tariff: Tariff, service: Service, peak_kw: Decimal, days: int) -> Fit:
    """Less than a year can prove a service too large for a schedule, but not too small."""
    unproven = days < _YEAR_DAYS and too_small(tariff.availability, peak_kw)
    return fit(tariff, service, None if unproven else peak_kw)


def _period(
    tariff: Tariff,
    service: Service,
    fuel: Decimal | None,
    dates: tuple[date, date],
    use: Use,
    zone: ZoneInfo,
) -> Period:
    if not tariff.municipal:
        service = structs.replace(service, municipal_percent=None)
    charges, shaved = (
        price(tariff, dates[1], use.kwh, use.kw * share, service, fuel)
        for share in (1, 1 - Fraction(SHAVED_PERCENT, 100))
    )
    start, end = (midnight(day, zone) for day in dates)
    return Period(
        **structs.asdict(charges),
        start=local(start, zone),
        end=local(end, zone),
        peak_end=local(use.peak_end, zone) if use.kw else None,
        whole=(use.start, use.end) == (start, end),
        saving=charges.total - shaved.total,
    )


def compare(
    load: Load,
    zone: ZoneInfo,
    tariffs: list[Tariff],
    service: Service,
    fuel_adjustment: Decimal | None,
    warnings: list[str],
) -> Comparison:
    profile = Profile(load, zone)
    uses = {annual: _periods(profile, annual) for annual in {False, *(t.annual for t in tariffs)}}
    peak = max(uses[False].values(), key=lambda use: use.peak_microjoules)
    peak_kw, schedules = rounded(peak.kw, 3), []
    for tariff in tariffs:
        periods = [
            _period(tariff, service, fuel_adjustment, dates, use, zone)
            for dates, use in uses[tariff.annual].items()
        ]
        schedules.append(
            Priced(
                **structs.asdict(_fit(tariff, service, peak_kw, len(profile.days))),
                name=tariff.name,
                total=sum((period.total for period in periods), Decimal(0)),
                saving=sum((period.saving for period in periods), Decimal(0)),
                periods=periods,
            )
        )
    days = [
        Day(
            day=day,
            kwh=rounded(use.kwh, 3),
            demand_kw=rounded(use.kw, 3),
            peak_end=local(use.peak_end, zone),
        )
        for day, use in profile.days.items()
    ]
    peaks = sorted((day for day in days if day.demand_kw), key=lambda day: -day.demand_kw)
    return Comparison(
        start=local(load.start, zone),
        end=local(load.end, zone),
        kwh=rounded(sum((use.kwh for use in uses[False].values()), Fraction(0)), 3),
        demand_kw=peak_kw,
        peak_end=local(peak.peak_end, zone) if peak.kw else None,
        schedules=schedules,
        peaks=peaks[:_PEAKS],
        days=days,
        notes=[*load.caveats],
        read_as=load.read_as,
        warnings=warnings,
    )
