"""Everything that a clerk can do, one method each.

Each method is whole by itself: it opens its own transaction, and takes and returns plain values.
A front end holds no rule and no query, so every front end does the same.
"""

import time
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Self, TextIO
from zoneinfo import ZoneInfo

from peakline_base._api import BrokerSettings, PeaklineError
from peakline_billing._documents.page import page
from peakline_billing._exports import cmep, green_button, selection, spreadsheet
from peakline_billing._office import (
    accounts,
    bills,
    corrections,
    decisions,
    holds,
    importing,
    overview,
    payments,
    review,
    run,
    sources,
)
from peakline_billing._office.bill import Bill, MeterReading, Release
from peakline_billing._office.decisions import Signature
from peakline_billing._office.settings import Settings, change_settings
from peakline_billing._office.sheets import Options, Sheet
from peakline_billing._office.trial import Trial, trial_bills
from peakline_billing._rates.catalogue import Catalogue
from peakline_billing._rates.late import Lateness
from peakline_billing._storage.database import Database
from peakline_billing._storage.subscriber import Subscriber


class Office:
    """As a context manager, it turns the database's own errors into messages for the user."""

    def __init__(self, database: str, tariffs: Path | None = None, *, create: bool = False) -> None:
        self._target = database
        self._create = create
        self._tariffs = tariffs
        self._opened: Database | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self._opened:
            self._opened.__exit__(kind, error, trace)

    @property
    def _database(self) -> Database:
        """Opened at its first use, so that a file that cannot be read makes no empty database."""
        self._opened = self._opened or Database(self._target, create=self._create)
        return self._opened

    @property
    def _catalogue(self) -> Catalogue:
        return Catalogue(self._tariffs)

    def subscriber(self, settings: BrokerSettings, client_id: str | None = None) -> Subscriber:
        return Subscriber(self._database, settings, client_id)

    def import_file(self, path: Path, options: Options) -> importing.Imported:
        catalogue, sheet = self._catalogue, Sheet(path, options)
        return importing.import_sheet(self._database, sheet, catalogue)

    def run(self, rendered: date, due_days: int, only: str | None = None) -> run.Outcome:
        return run.run(self._database, self._catalogue, rendered, due_days, only)

    def status(self) -> overview.Overview:
        with self._database.reading() as connection:
            return overview.overview(connection)

    def release(
        self, number: str, period: date | None, by: str, reason: str, reading: MeterReading
    ) -> Release:
        with self._database.writing() as connection:
            return holds.release(connection, number, period, by, reason, reading)

    def bill(
        self, number: str, period: date | None, revision: int | None, today: date
    ) -> tuple[Bill, Lateness | None]:
        with self._database.reading() as connection:
            account = accounts.load_account(connection, number)
            bill, tariff = bills.find_bill(connection, account, period, revision)
            return bill, payments.lateness(connection, bill, tariff, today)

    def page(self, bill: Bill, late: Lateness | None = None) -> str:
        with self._database.reading() as connection:
            return page(connection, bill, late)

    def correct(self, number: str, period: date | None, order: corrections.Order) -> Bill:
        with self._database.writing() as connection:
            account = accounts.load_account(connection, number)
            old, _ = bills.find_bill(connection, account, period)
            return corrections.correct(connection, self._catalogue, account, old, order)

    def pay(
        self, number: str, period: date | None, paid: date, amount: Decimal, reference: str | None
    ) -> payments.Payment:
        with self._database.writing() as connection:
            account = accounts.load_account(connection, number)
            return payments.pay(connection, account, period, paid, amount, reference)

    def review(self, year: int, today: date, apply: bool) -> list[review.Finding]:
        return review.review(self._database, self._catalogue, year, today, apply)

    def move(self, number: str, schedule: str, starts: date, by: str, reason: str) -> str:
        """Returns the schedule's id, as its tariff spells it."""
        tariff = self._catalogue.newest(schedule).tariff
        with self._database.writing() as connection:
            accounts.load_account(connection, number).check_terms(tariff)
            accounts.move(connection, number, tariff.schedule, starts, f"{by}: {reason}")
        return tariff.schedule

    def settings(self, changes: Mapping[str, object]) -> Settings:
        with self._database.writing() as connection:
            return change_settings(connection, changes)

    def sources(self, meter: str) -> sources.Sources:
        with self._database.reading() as connection:
            return sources.sources_of(connection, meter)

    def accept_gateway(self, meter: str, gateway: str, signature: Signature) -> str:
        """This and the other decisions return what they have put on record."""
        with self._database.writing() as connection:
            return decisions.accept_gateway(connection, meter, gateway, signature)

    def reject_gateway(
        self, meter: str, gateway: str, everything: bool, signature: Signature
    ) -> str:
        with self._database.writing() as connection:
            return decisions.reject_gateway(connection, meter, gateway, everything, signature)

    def judge_log(self, meter: str, epoch: int, rejected: bool, signature: Signature) -> str:
        with self._database.writing() as connection:
            return decisions.judge_log(connection, meter, epoch, rejected, signature)

    def choose(
        self, meter: str, versions: list[str], gateway: str | None, signature: Signature
    ) -> str:
        with self._database.writing() as connection:
            return decisions.choose(connection, meter, versions, gateway, signature)

    def trial_bills(
        self, trial: Trial, meter: str, span: tuple[int, int], zone: ZoneInfo
    ) -> tuple[list[Bill], list[str]]:
        with self._database.reading() as connection:
            return trial_bills(connection, trial, meter, span, zone)

    def export_bills(self, chosen: selection.Selection, form: str, out: TextIO) -> None:
        if form != "csv":
            raise PeaklineError("bills export as CSV only; drop --format")
        with self._database.reading() as connection:
            spreadsheet.write_bills(connection, chosen, out)

    def export_readings(
        self, chosen: selection.Selection, form: str, out: TextIO, sender: str, receiver: str
    ) -> None:
        with self._database.reading() as connection:
            meters, now = selection.select(connection, chosen), int(time.time())
            if form == "cmep":
                cmep.write_cmep(meters, out, now, sender, receiver)
            elif form == "green-button":
                green_button.write_green_button(meters, out, now)
            else:
                spreadsheet.write_readings(meters, out)
