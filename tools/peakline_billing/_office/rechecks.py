"""Finds rendered bills that the facts no longer bear out.

Measuring every old bill at every run would slow with each month of history. So a bill is watched
only when something could change it: it was released with a doubt, a fact of its account changed,
records came for it, or the board's clock was moved after it. The watch ends when the bill is right
and sure, or so old that no board still has records of it.
"""

from collections.abc import Iterable
from datetime import datetime
from itertools import groupby

import sqlalchemy as sa
from msgspec import Struct

from peakline_base._api import rounded
from peakline_billing._office.account_store import load_account
from peakline_billing._office.accounts import Account, Period
from peakline_billing._office.bill import second_channel_of
from peakline_billing._office.bills import revisions, standing_bills
from peakline_billing._office.periods import Standing, line_up
from peakline_billing._office.pricing import add_second_channel, hand_reading, recorded_usage
from peakline_billing._office.settings import load_settings
from peakline_billing._storage.database import insert
from peakline_billing._storage.schema import bills, placements, rechecks
from peakline_billing._usage.doubts import Doubt, doubt
from peakline_billing._usage.limits import Limits
from peakline_billing._usage.wording import worded

_BOARD_KEEPS_S = 410 * 86400
Key = tuple[str, int]  # an account, and one of its bills


class Outdated(Struct, kw_only=True):
    account: str
    start: datetime
    meters: list[str]
    problem: str
    doubt: Doubt


def watch(connection: sa.Connection, keys: Iterable[Key]) -> None:
    if rows := [{"account": account, "start_s": key} for account, key in keys]:
        connection.execute(insert(connection, rechecks).on_conflict_do_nothing(), rows)


def watch_accounts(connection: sa.Connection, numbers: Iterable[str]) -> None:
    """Watch all their bills."""
    query = sa.select(bills.c.account, bills.c.start_s).where(
        bills.c.account == sa.bindparam("number")
    )
    rows = [row for number in numbers for row in connection.execute(query, {"number": number})]
    watch(connection, {(account, key) for account, key in rows})


def watch_meter(connection: sa.Connection, meter: str) -> None:
    holders = sa.select(placements.c.account).where(placements.c.meter == meter)
    watch_accounts(connection, set(connection.scalars(holders)))


def stop_watching(connection: sa.Connection, keys: Iterable[Key]) -> None:
    for account, key in keys:
        connection.execute(rechecks.delete().filter_by(account=account, start_s=key))


def recheck(
    connection: sa.Connection,
    account: Account,
    standing: Standing,
    period: Period | None,
    limits: Limits,
) -> tuple[Outdated | None, bool]:
    """What is wrong with a bill that should cover this period, and whether it is in doubt."""
    stored = revisions(connection, account.number, standing.key)[-1]
    bill = stored.bill
    if bill.void and period in (None, standing.period):
        return None, False
    usage = recorded_usage(connection, account, standing.period, limits)
    hand_reading(account, standing.period).replace_in(usage)
    add_second_channel(connection, account, usage, stored.tariff, limits)
    kwh, kw = rounded(usage.kwh, 3), rounded(usage.demand.kw, 3)
    which = {"account": account.number, "day": f"{bill.start:%Y-%m-%d}"}
    if period != standing.period:
        why = doubt("period_changed", since=standing.period[0], until=standing.period[1], **which)
    elif (kwh, kw) != (bill.kwh, bill.demand_kw):
        figures = {"kwh": bill.kwh, "kw": bill.demand_kw, "now_kwh": kwh, "now_kw": kw}
        why = doubt("bill_outdated", **which, **{name: str(f) for name, f in figures.items()})
    elif second_channel_of(usage) != (bill.received_kwh, bill.power_factor):
        why = doubt("second_changed", **which)
    else:
        return None, any(each.code != "no_board" for each in usage.doubts)
    meters = sorted({source.meter for source in bill.sources})
    problem = worded([why], account.zone)[0]
    return Outdated(
        account=account.number, start=bill.start, meters=meters, problem=problem, doubt=why
    ), True


def outdated_bills(
    connection: sa.Connection, only: Account | None = None
) -> tuple[list[Outdated], list[Key]]:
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
    newest = connection.scalar(sa.select(sa.func.max(bills.c.end_s))) or 0
    for number, rows in groupby(connection.execute(query).all(), lambda row: row.account):
        account, watched = load_account(connection, number), {row.start_s for row in rows}
        for standing, period in line_up(
            account, standing_bills(connection, [number])[number]
        ).items():
            if standing.key in watched:
                outdated, unsure = recheck(connection, account, standing, period, limits)
                found += [outdated] if outdated else []
                if outdated or (unsure and standing.period[1] > newest - _BOARD_KEEPS_S):
                    watched.remove(standing.key)
        settled += [(number, key) for key in watched]
    return found, settled
