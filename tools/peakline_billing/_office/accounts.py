"""Accounts as they are stored, with their meters and their moves between schedules."""

import time
from dataclasses import dataclass, field
from datetime import date
from zoneinfo import ZoneInfo

import msgspec
import sqlalchemy as sa

from peakline_base._api import Cycle, PeaklineError
from peakline_billing._rates.catalogue import Catalogue
from peakline_billing._rates.rating import check_riders, missing_kva
from peakline_billing._rates.service import Service
from peakline_billing._rates.tariff import Tariff
from peakline_billing._storage import schema
from peakline_billing._storage.database import upsert
from peakline_billing._usage.usage import Placement

_SERVICE = msgspec.json.Decoder(Service)


def usual_cycle(tariff: Tariff) -> Cycle:
    return Cycle(month=1 if tariff.period == "year" else None)


def suits(cycle: Cycle, tariff: Tariff) -> bool:
    return bool(cycle.dates) or bool(cycle.month) == (tariff.period == "year")


@dataclass
class Account:
    number: str
    name: str
    schedule: str  # until its first move
    cycle: Cycle
    zone: ZoneInfo
    service: Service
    placements: list[Placement] = field(default_factory=list)
    moves: list[tuple[date, str]] = field(default_factory=list)

    def schedule_from(self, day: date) -> str:
        """The schedule of a billing period that begins on this day."""
        return next((to for starts, to in reversed(self.moves) if starts <= day), self.schedule)

    def cycle_from(self, day: date, catalogue: Catalogue) -> Cycle:
        """Its own, unless a move has put it on a schedule that is billed by another span."""
        if not self.moves or self.schedule_from(day) not in catalogue:
            return self.cycle
        tariff = catalogue.newest(self.schedule_from(day)).tariff
        return self.cycle if suits(self.cycle, tariff) else usual_cycle(tariff)

    def check_terms(self, tariff: Tariff) -> None:
        """Refuse an account that the schedule could not price rightly."""
        if name := missing_kva(tariff, self.service):
            raise PeaklineError(f"schedule {tariff.schedule} needs {name}")
        check_riders(tariff, self.service)


def load_accounts(connection: sa.Connection, only: str | None = None) -> dict[str, Account]:
    def rows(table: sa.Table) -> sa.CursorResult[tuple[object, ...]]:
        query = sa.select(table).order_by(*table.primary_key)
        return connection.execute(query if only is None else query.filter_by(account=only))

    accounts = {
        row.account: Account(
            row.account,
            row.name,
            row.schedule,
            Cycle.parse(row.cycle),
            ZoneInfo(row.timezone),
            _SERVICE.decode(row.service),
        )
        for row in rows(schema.accounts)
    }
    for row in rows(schema.placements):
        accounts[row.account].placements.append(Placement(row.meter, row.start_s, row.end_s))
    for row in rows(schema.moves):
        accounts[row.account].moves.append((row.starts, row.schedule))
    if only is not None and not accounts:
        raise PeaklineError(f"there is no account {only!r}; give its number with any leading zeros")
    return accounts


def load_account(connection: sa.Connection, number: str) -> Account:
    return load_accounts(connection, number)[number]


def save_accounts(connection: sa.Connection, accounts: list[Account]) -> None:
    """Add or replace these accounts, each with its whole list of meters."""
    if not accounts:
        return
    upsert(
        connection,
        schema.accounts,
        [
            {
                "account": account.number,
                "name": account.name,
                "schedule": account.schedule,
                "cycle": str(account.cycle),
                "timezone": account.zone.key,
                "service": msgspec.json.encode(account.service).decode(),
            }
            for account in accounts
        ],
    )
    table = schema.placements
    connection.execute(
        table.delete().where(table.c.account == sa.bindparam("number")),
        [{"number": account.number} for account in accounts],
    )
    connection.execute(
        table.insert(),
        [
            {"account": account.number, "meter": meter, "start_s": start, "end_s": end}
            for account in accounts
            for meter, start, end in account.placements
        ],
    )


def move(connection: sa.Connection, number: str, schedule: str, starts: date, reason: str) -> None:
    """Put an account on a schedule from its first billing period that begins on or after a day."""
    row = {"account": number, "starts": starts, "schedule": schedule, "reason": reason}
    upsert(connection, schema.moves, [{**row, "recorded_s": int(time.time())}])
