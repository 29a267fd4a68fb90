"""Periods that wait for a clerk, and the record of each release."""

from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import msgspec
import sqlalchemy as sa
from msgspec import Struct

from peakline_base._api import PeaklineError, local
from peakline_billing._office.accounts import load_account
from peakline_billing._office.bill import MeterReading, Release
from peakline_billing._office.bills import holding
from peakline_billing._storage.database import upsert
from peakline_billing._storage.schema import accounts, holds, releases


class Hold(Struct, kw_only=True):
    account: str
    start: datetime
    end: datetime
    reasons: list[str]
    releasable: bool  # false if the period cannot be priced at all


def replace_holds(connection: sa.Connection, numbers: list[str], held: list[Hold]) -> None:
    """A hold stands only as long as the latest run of its account finds it."""
    connection.execute(holds.delete().where(holds.c.account.in_(numbers)))
    rows: list[dict[str, object]] = [
        {
            "account": hold.account,
            "start_s": int(hold.start.timestamp()),
            "end_s": int(hold.end.timestamp()),
            "reasons": msgspec.json.encode(hold.reasons).decode(),
            "releasable": hold.releasable,
        }
        for hold in held
    ]
    upsert(connection, holds, rows)


def current_holds(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> list[Hold]:
    query = sa.select(holds, accounts.c.timezone).join(accounts).where(*conditions)
    return [
        Hold(
            account=row.account,
            start=local(row.start_s, ZoneInfo(row.timezone)),
            end=local(row.end_s, ZoneInfo(row.timezone)),
            reasons=msgspec.json.decode(row.reasons),
            releasable=row.releasable,
        )
        for row in connection.execute(query.order_by(*holds.primary_key))
    ]


def latest_releases(connection: sa.Connection) -> dict[tuple[str, int], Release]:
    rows = connection.execute(sa.select(releases).order_by(releases.c.id))
    return {(row.account, row.start_s): msgspec.json.decode(row.body, type=Release) for row in rows}


def covers(release: Release | None, doubts: list[str]) -> bool:
    return set(doubts) <= set(release.reasons if release else [])


def record_release(
    connection: sa.Connection,
    period: tuple[str, int],
    by: str,
    note: str,
    reasons: list[str],
    reading: MeterReading,
) -> Release:
    now = datetime.now(UTC).replace(microsecond=0)
    made = Release(by=by, at=now, note=note, reasons=reasons, reading=reading)
    body = msgspec.json.encode(made).decode()
    connection.execute(releases.insert().values(account=period[0], start_s=period[1], body=body))
    return made


def release(
    connection: sa.Connection,
    number: str,
    day: date | None,
    by: str,
    note: str,
    reading: MeterReading,
) -> Release:
    """Let the next run bill a held period as it stands, or by the revenue meter's figures."""
    account = load_account(connection, number)
    held = current_holds(
        connection, *(holding(holds, account, day) if day else [holds.c.account == number])
    )
    if not held:
        raise PeaklineError(f"account {number} has no such hold; `billing status` lists them")
    if len(held) > 1:
        starts = ", ".join(str(hold.start.date()) for hold in held)
        raise PeaklineError(f"account {number} has holds from {starts}; choose with --period")
    (hold,) = held
    if not hold.releasable:
        raise PeaklineError(f"it cannot be released until this is mended: {hold.reasons[-1]}")
    period = number, int(hold.start.timestamp())
    return record_release(connection, period, by, note, hold.reasons, reading)
