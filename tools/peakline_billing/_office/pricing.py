"""Measures an account's period, and prices it with the rates that are in force on a day."""

from datetime import date
from decimal import Decimal

import sqlalchemy as sa

from peakline_base._api import PeaklineError, local
from peakline_billing._office.accounts import Account
from peakline_billing._office.bill import Bill, MeterReading, draw_up
from peakline_billing._office.plausibility import Billed, Plausibility
from peakline_billing._office.settings import load_settings
from peakline_billing._rates.catalogue import Catalogue, Version
from peakline_billing._rates.tariff import parse_tariff
from peakline_billing._storage import schema
from peakline_billing._usage.measurement import measure
from peakline_billing._usage.usage import Usage


def fuel_adjustments(connection: sa.Connection) -> dict[date, Decimal]:
    rows = connection.execute(sa.select(schema.fuel_adjustments))
    return {starts: Decimal(rate) for starts, rate in rows}


class Pricer:
    def __init__(self, connection: sa.Connection, catalogue: Catalogue, rendered: date) -> None:
        self._catalogue = catalogue
        self._rendered = rendered
        self.settings = load_settings(connection)
        rates = fuel_adjustments(connection)
        self.fuel = rates.get(max((day for day in rates if day <= rendered), default=date.min))
        texts = connection.scalars(sa.select(schema.tariff_texts.c.body))
        self._used = [parse_tariff(text, "a stored tariff") for text in texts]

    def checks(
        self, account: Account, period: tuple[int, int], bills: list[Billed]
    ) -> Plausibility:
        schedule = account.schedule_from(local(period[0], account.zone).date())
        annual = (
            schedule in self._catalogue and self._catalogue.newest(schedule).tariff.period == "year"
        )
        return Plausibility(period, account.service, annual, bills, self.settings)

    def usage(self, connection: sa.Connection, account: Account, checks: Plausibility) -> Usage:
        usage = measure(connection, account.placements, checks.period, account.zone, self.settings)
        usage.doubts += checks.holds(connection, account.placements, usage)
        return usage

    def bill(
        self, account: Account, period: tuple[int, int], usage: Usage, reading: MeterReading
    ) -> tuple[Bill, Version]:
        """Figures in `reading` take the place of those in `usage`."""
        version = self._version(account.schedule_from(local(period[0], account.zone).date()))
        account.check_terms(version.tariff)
        reading.replace_in(usage)
        bill = draw_up(
            account.number,
            account.name,
            account.zone,
            period,
            usage,
            version.tariff,
            self._rendered,
            account.service,
            self.fuel,
        )
        bill.reading = reading
        return bill, version

    def _version(self, schedule: str) -> Version:
        version = self._catalogue.on(schedule, self._rendered)
        # A forgotten --tariffs would otherwise go back to the shipped rates without a word.
        for used in [] if self._catalogue.has_own else self._used:
            newer = version.tariff.rendered_from < used.rendered_from <= self._rendered
            if used.schedule == schedule and newer:
                raise PeaklineError(
                    f"earlier bills used schedule {schedule}'s rates from {used.rendered_from}, "
                    "which are not loaded; give --tariffs DIR"
                )
        return version
