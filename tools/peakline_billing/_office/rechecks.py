"""Finds rendered bills that the readings no longer bear out.

Measuring every old bill at every run would slow with each month of history. So a bill is watched
only when something could change it: it was released with a doubt, its account's meters were
changed, or the board's clock went back after it. The watch ends when the bill is right and sure.
"""

from datetime import datetime

import sqlalchemy as sa
from msgspec import Struct

from peakline_base._api import local, rounded
from peakline_billing._office.accounts import Account, load_account
from peakline_billing._office.bills import revisions
from peakline_billing._office.settings import load_settings
from peakline_billing._storage.database import insert
from peakline_billing._storage.schema import bills, placements, rechecks
from peakline_billing._usage.doubts import Doubt, doubt
from peakline_billing._usage.limits import Limits
from peakline_billing._usage.measurement import measure
from peakline_billing._usage.wording import worded


class Outdated(Struct, kw_only=True):
    account: str
    start: datetime
    meters: list[str]
    problem: str
    doubt: Doubt


def watch(connection: sa.Connection, periods: list[tuple[str, int]]) -> None:
    if periods:
        rows = [{"account": account, "start_s": start} for account, start in periods]
        connection.execute(insert(connection, rechecks).on_conflict_do_nothing(), rows)


def watch_meter(connection: sa.Connection, meter: str) -> None:
    """Watch every bill of every account that has had this meter."""
    holders = sa.select(placements.c.account).where(placements.c.meter == meter)
    query = sa.select(bills.c.account, bills.c.start_s).where(bills.c.account.in_(holders))
    watch(connection, [(account, start) for account, start in connection.execute(query)])


def recheck(
    connection: sa.Connection, account: Account, start: int, limits: Limits
) -> tuple[Outdated | None, bool]:
    """What is wrong with the period's latest bill, and whether it still needs watching."""
    bill = revisions(connection, account.number, start)[-1]
    if bill.void:
        return None, False
    usage = measure(
        connection, account.placements, (start, int(bill.end.timestamp())), account.zone, limits
    )
    bill.reading.replace_in(usage)
    kwh, kw = rounded(usage.kwh, 3), rounded(usage.demand.kw, 3)
    if (kwh, kw) == (bill.kwh, bill.demand_kw):
        return None, bool(usage.doubts)
    figures = {"kwh": bill.kwh, "kw": bill.demand_kw, "now_kwh": kwh, "now_kw": kw}
    why = doubt(
        "bill_outdated",
        account=account.number,
        day=f"{bill.start:%Y-%m-%d}",
        **{name: str(figure) for name, figure in figures.items()},
    )
    meters = sorted({source.meter for source in bill.sources})
    found = Outdated(
        account=account.number,
        start=local(start, account.zone),
        meters=meters,
        problem=worded([why], account.zone)[0],
        doubt=why,
    )
    return found, True


def outdated_bills(
    connection: sa.Connection, only: Account | None = None
) -> tuple[list[Outdated], list[tuple[str, int]]]:
    """Those among the watched bills, and the watched bills that need it no longer.

    With `only`, just the bills that can bear on that account's: its own, and those from its meters.
    """
    query = sa.select(rechecks).order_by(*rechecks.primary_key)
    if only:
        named = [bills.c.body.contains(placement.meter) for placement in only.placements]
        same_bill = bills.c.account == rechecks.c.account, bills.c.start_s == rechecks.c.start_s
        from_its_meters = sa.exists().where(*same_bill, sa.or_(*named))
        query = query.where((rechecks.c.account == only.number) | from_its_meters)
    found, settled, limits = [], [], load_settings(connection)
    for number, start in connection.execute(query).all():
        outdated, unsure = recheck(connection, load_account(connection, number), start, limits)
        if outdated:
            found.append(outdated)
        elif not unsure:
            settled.append((number, start))
    return found, settled


def stop_watching(connection: sa.Connection, periods: list[tuple[str, int]]) -> None:
    for account, start in periods:
        connection.execute(rechecks.delete().filter_by(account=account, start_s=start))
