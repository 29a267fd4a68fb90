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
from peakline_billing._office.decisions import prefer_likeliest
from peakline_billing._storage import format_1
from peakline_billing._storage.database import upsert
from peakline_billing._storage.schema import accounts, holds, releases
from peakline_billing._usage.doubts import Doubt
from peakline_billing._usage.wording import worded


class Hold(Struct, kw_only=True):
    account: str
    start: datetime
    end: datetime
    reasons: list[str]
    releasable: bool  # false if something must be mended or decided first
    doubts: list[Doubt]


def held(
    account: str,
    period: tuple[int, int],
    zone: ZoneInfo,
    doubts: list[Doubt],
) -> Hold:
    return Hold(
        account=account,
        start=local(period[0], zone),
        end=local(period[1], zone),
        reasons=worded(doubts, zone),
        releasable=all(doubt.releasable for doubt in doubts),
        doubts=doubts,
    )


def replace_holds(connection: sa.Connection, numbers: list[str], found: list[Hold]) -> None:
    """A hold stands only as long as the latest run of its account finds it."""
    connection.execute(holds.delete().where(holds.c.account.in_(numbers)))
    rows: list[dict[str, object]] = [
        {
            "account": hold.account,
            "start_s": int(hold.start.timestamp()),
            "end_s": int(hold.end.timestamp()),
            "reasons": msgspec.json.encode(hold.doubts).decode(),
            "releasable": hold.releasable,
        }
        for hold in found
    ]
    upsert(connection, holds, rows)


def current_holds(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> list[Hold]:
    query = sa.select(holds, accounts.c.timezone).join(accounts).where(*conditions)
    found = []
    for row in connection.execute(query.order_by(*holds.primary_key)):
        zone = ZoneInfo(row.timezone)
        stored = msgspec.json.decode(row.reasons, type=list[Doubt | str])
        doubts = [each for each in stored if isinstance(each, Doubt)]
        hold = held(row.account, (row.start_s, row.end_s), zone, doubts)
        hold.releasable = row.releasable
        hold.reasons += [each for each in stored if isinstance(each, str)]  # format 1
        found.append(hold)
    return found


def latest_releases(connection: sa.Connection) -> dict[tuple[str, int], Release]:
    rows = connection.execute(sa.select(releases).order_by(releases.c.id))
    return {(row.account, row.start_s): msgspec.json.decode(row.body, type=Release) for row in rows}


def covers(release: Release | None, doubts: list[Doubt], zone: ZoneInfo) -> bool:
    if release is None:
        return not doubts
    if release.doubts:
        return all(doubt in release.doubts for doubt in doubts)
    return all(_was_given(doubt, release.reasons, zone) for doubt in doubts)


def _was_given(doubt: Doubt, sentences: list[str], zone: ZoneInfo) -> bool:
    figures = doubt.shown(zone, lambda moment: f"{moment:%Y-%m-%d %H:%M}")
    opening = format_1.SENTENCES.get(doubt.code, "").format_map(figures)
    return bool(opening) and any(sentence.startswith(opening) for sentence in sentences)


def record_release(
    connection: sa.Connection, hold: Hold, by: str, note: str, reading: MeterReading
) -> Release:
    if not hold.releasable:
        blocking = [doubt for doubt in hold.doubts if not doubt.releasable]
        reason = (worded(blocking, ZoneInfo(str(hold.start.tzinfo))) or hold.reasons)[-1]
        raise PeaklineError(f"it cannot be released until this is mended: {reason}")
    period = int(hold.start.timestamp()), int(hold.end.timestamp())
    for doubt in hold.doubts:
        if doubt.code == "records_disputed":
            prefer_likeliest(connection, str(doubt.figures["meter"]), *period)
    now = datetime.now(UTC).replace(microsecond=0)
    made = Release(
        by=by, at=now, note=note, reasons=hold.reasons, reading=reading, doubts=hold.doubts
    )
    row = {"account": hold.account, "start_s": period[0]}
    connection.execute(releases.insert().values(**row, body=msgspec.json.encode(made).decode()))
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
    found = current_holds(
        connection, *(holding(holds, account, day) if day else [holds.c.account == number])
    )
    if not found:
        raise PeaklineError(f"account {number} has no such hold; `billing status` lists them")
    if len(found) > 1:
        starts = ", ".join(str(hold.start.date()) for hold in found)
        raise PeaklineError(f"account {number} has holds from {starts}; choose with --period")
    (hold,) = found
    return record_release(connection, hold, by, note, reading)
