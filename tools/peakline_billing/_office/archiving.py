"""Closes old years: their bills stay, and their records go to a file that still explains them."""

import os
from datetime import date, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from msgspec import Struct

from peakline_base._api import PeaklineError, midnight
from peakline_billing._office import rechecks
from peakline_billing._office.account_store import load_accounts
from peakline_billing._office.bills import standing_bills
from peakline_billing._office.periods import overlap_s, periods
from peakline_billing._storage.archive import archived_before, remove_records, write_archive
from peakline_billing._storage.database import Database
from peakline_billing._storage.schema import archives, streams

_MARGIN_S = 10 * 86400  # a period is judged by the records around it too


class Archived(Struct, kw_only=True):
    file: str
    removed: int  # records
    warnings: list[str]


def _needed_from(connection: sa.Connection, before: int) -> dict[str, int]:
    """By meter, the start of the first period that stays open. Refuses to close an unbilled one."""
    standing, found = standing_bills(connection), dict[str, int]()
    for number, account in load_accounts(connection).items():
        billed = [bill.period for bill in standing[number]]
        own = [*periods(account, before), *billed]
        for period in own:
            if period[1] <= before and all(overlap_s(period, each) <= 0 for each in billed):
                raise PeaklineError(
                    f"account {number} has no bill from {account.day_of(period[0])}; "
                    "bill it first, or give an earlier --before"
                )
        since = min([before, *(start for start, end in own if end > before)])
        for placement in account.placements:
            found[placement.meter] = min(since, found.get(placement.meter, since))
    return found


def _begin(database: Database, path: Path, before: int) -> None:
    if os.path.lexists(path):
        raise PeaklineError(f"{path}: it is already there; give a new name, so that none is lost")
    if not path.parent.is_dir():
        raise PeaklineError(f"{path}: its folder is missing; create it")
    with database.reading() as connection:
        if before <= archived_before(connection):
            raise PeaklineError("those years are archived already; give a later --before")
        for outdated in rechecks.check_watched(connection).outdated:
            if outdated.start.timestamp() < before:
                raise PeaklineError(f"{outdated.problem} first")
        write_archive(connection, path, before, before + _MARGIN_S)
    with database.writing() as connection:
        connection.execute(
            archives.insert().values(before_s=before, file=path.name, finished=False)
        )


def archive(database: Database, path: Path, day: date, zone: ZoneInfo, today: date) -> Archived:
    """If it was cut short after its file was made, the same call finishes it."""
    latest = today - timedelta(seconds=rechecks.BOARD_KEEPS_S)
    if day > latest:
        raise PeaklineError(
            f"boards may still send records of then; give --before {latest} at most"
        )
    before = midnight(day, zone)
    this = {"before_s": before, "file": path.name, "finished": False}
    with database.writing() as connection:
        begun = connection.scalar(sa.select(archives.c.file).filter_by(**this))
    with database.reading() as connection:
        needed = _needed_from(connection, before)
        logs = connection.execute(sa.select(streams.c.id, streams.c.meter)).all()
    if not begun:
        _begin(database, path, before)
    done = Archived(file=str(path), removed=0, warnings=[])
    with Database(str(path)) as copy, copy.reading() as archived:
        for stream, meter in logs:
            with database.writing() as connection:
                until = needed.get(meter, before) - _MARGIN_S
                removed = remove_records(connection, archived, stream, until)
            done.removed += removed or 0
            if removed is None:
                done.warnings.append(f"meter {meter} has old records that the file lacks; all stay")
    with database.writing() as connection:
        connection.execute(archives.update().filter_by(**this).values(finished=True))
    return done
