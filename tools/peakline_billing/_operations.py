"""Everything that a clerk can do, one method each.

Each method is whole by itself: it opens its own transaction, and takes and returns plain values.
A front end holds no rule and no query, so every front end does the same.
"""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Self, TextIO
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from peakline_base._api import BrokerSettings, span_of_days
from peakline_billing._documents import chart
from peakline_billing._documents.page import page
from peakline_billing._documents.printing import Printed, print_statements
from peakline_billing._exports import cmep, green_button, selection, spreadsheet
from peakline_billing._office import (
    balances,
    changes,
    corrections,
    decisions,
    holds,
    ledger,
    overview,
    payments,
    reports,
    review,
    run,
    sources,
)
from peakline_billing._office.account_store import Signature, load_account, load_accounts
from peakline_billing._office.accounts import Account
from peakline_billing._office.bill import Bill, MeterReading, Release
from peakline_billing._office.bills import find_bill
from peakline_billing._office.importing.files import import_sheet, read_sheet
from peakline_billing._office.importing.keys import KEYS
from peakline_billing._office.importing.sheet import Imported, Options
from peakline_billing._office.late_charges import lateness
from peakline_billing._office.settings import Settings, change_settings
from peakline_billing._office.trial import Trial, trial_bills
from peakline_billing._rates.catalogue import Catalogue
from peakline_billing._rates.late import Lateness
from peakline_billing._storage.backup import back_up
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

    @contextmanager
    def _changing(self, number: str) -> Iterator[tuple[sa.Connection, Account]]:
        with self._database.writing() as connection:
            yield connection, load_account(connection, number)

    def subscriber(self, settings: BrokerSettings, client_id: str | None = None) -> Subscriber:
        return Subscriber(self._database, settings, client_id)

    def back_up(self, path: Path) -> None:
        back_up(self._target, path)

    def import_file(self, path: Path, options: Options) -> Imported:
        catalogue, sheet = self._catalogue, read_sheet(path, options)
        if sheet.kind == KEYS:
            self._database.shut_out_others()
        with self._database.writing() as connection:
            return import_sheet(connection, sheet, catalogue)

    def run(
        self, rendered: date, today: date, due_days: int, only: str | None = None
    ) -> run.Outcome:
        return run.run(self._database, self._catalogue, rendered, today, due_days, only)

    def withdraw(self, rendered: date, only: str | None, signature: Signature) -> list[Bill]:
        with self._database.writing() as connection:
            return corrections.withdraw(connection, rendered, only, signature)

    def status(self) -> overview.Overview:
        with self._database.reading() as connection:
            return overview.overview(connection)

    def release(
        self,
        number: str,
        period: date | None,
        signature: Signature,
        reading: MeterReading,
        from_records: bool,
    ) -> Release:
        with self._changing(number) as (connection, account):
            return holds.release(connection, account, period, signature, reading, from_records)

    def bill(
        self, number: str, period: date | None, revision: int | None, today: date
    ) -> tuple[Bill, Lateness | None]:
        with self._database.reading() as connection:
            stored = find_bill(connection, load_account(connection, number), period, revision)
            return stored.bill, lateness(ledger.entries_of(connection, number), stored, today)

    def page(self, bill: Bill, late: Lateness | None = None) -> str:
        with self._database.reading() as connection:
            return page(bill, chart.load_of(connection, bill), late)

    def print_statements(self, day: date | None, only: str | None, out: Path) -> Printed:
        with self._database.reading() as connection:
            return print_statements(connection, day, only, out)

    def correct(self, number: str, period: date | None, order: corrections.Order) -> list[Bill]:
        with self._changing(number) as (connection, account):
            return corrections.correct(connection, self._catalogue, account, period, order)

    def correct_all(self, number: str, order: corrections.Order) -> list[Bill]:
        with self._changing(number) as (connection, account):
            return corrections.correct_all(connection, self._catalogue, account, order)

    def account(self, number: str, today: date) -> balances.AccountView:
        with self._database.reading() as connection:
            return balances.account_view(connection, load_account(connection, number), today)

    def pay(
        self, number: str, period: date | None, paid: date, amount: Decimal, reference: str | None
    ) -> payments.Receipt:
        with self._changing(number) as (connection, account):
            return payments.pay(connection, account, period, paid, amount, reference)

    def reverse(
        self, number: str, period: date | None, day: date, reference: str, signature: Signature
    ) -> payments.Receipt:
        with self._changing(number) as (connection, account):
            return payments.reverse(connection, account, period, day, reference, signature)

    def deposit(
        self, number: str, kind: str, day: date, amount: Decimal, reference: str | None
    ) -> bool:
        with self._changing(number) as (connection, _):
            return payments.deposit(connection, number, kind, day, amount, reference)

    def report(
        self, name: str, first: date | None, last: date | None, today: date
    ) -> reports.Report:
        with self._database.reading() as connection:
            return reports.report(connection, name, first, last, today)

    def review(self, year: int, today: date, apply: bool) -> list[review.Finding]:
        return review.review(self._database, self._catalogue, year, today, apply)

    def move(
        self, number: str, schedule: str, starts: date, closes: bool, signature: Signature
    ) -> changes.Moved:
        tariff, reason = self._catalogue.newest(schedule).tariff, ": ".join(signature)
        with self._changing(number) as (connection, account):
            return changes.move(connection, account, tariff, starts, closes, reason)

    def multiply(
        self, number: str, first: date, last: date | None, times: Fraction, signature: Signature
    ) -> str:
        with self._changing(number) as (connection, account):
            span = span_of_days(first, last, account.zone)
            return changes.multiply(connection, account, span, times, signature)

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

    def export_bills(
        self, chosen: selection.Selection, columns: str | None, date_format: str | None, out: TextIO
    ) -> None:
        with self._database.reading() as connection:
            spreadsheet.write_bills(connection, chosen, columns, date_format, out)

    def export_csv(self, chosen: selection.Selection, out: TextIO) -> None:
        with self._database.reading() as connection:
            spreadsheet.write_readings(selection.select(connection, chosen), out, chosen.channel)

    def export_cmep(
        self, chosen: selection.Selection, sender: str, receiver: str, out: TextIO
    ) -> None:
        with self._database.reading() as connection:
            meters = selection.select(connection, chosen)
            cmep.write_cmep(meters, out, int(time.time()), sender, receiver, chosen.channel)

    def export_green_button(self, chosen: selection.Selection, zone: ZoneInfo, out: TextIO) -> None:
        """`zone` is for readings on no account."""
        with self._database.reading() as connection:
            zones = {n: account.zone for n, account in load_accounts(connection).items()} | {
                "": zone
            }
            meters = selection.select(connection, chosen)
            green_button.write_green_button(meters, zones, out, int(time.time()), chosen.channel)
