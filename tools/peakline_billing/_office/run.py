"""The bill run, releases and corrections.

Invariants: an account's billed periods never overlap, a period with a doubt is billed only if a
clerk has released that very doubt, and running again adds nothing.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import msgspec
import sqlalchemy as sa
from msgspec import Struct

from peakline_billing._bill import Bill, Correction, Release, draw_up, local
from peakline_billing._office.accounts import Account, load_account, load_accounts
from peakline_billing._office.bills import find_bill, fuel_in_force, holding, save_bills
from peakline_billing._rates.catalogue import Catalogue, Version
from peakline_billing._storage import schema
from peakline_billing._storage.database import Database, upsert
from peakline_billing._usage import Usage, measure
from peakline_gateway._cycles import midnight
from peakline_gateway._errors import PeaklineError

_ACCOUNTS_A_COMMIT = 200
_Period = tuple[int, int]
_Releases = dict[tuple[str, int], Release]


class Hold(Struct, kw_only=True):
    account: str
    start: datetime
    end: datetime
    reasons: list[str]


class Outcome(Struct):
    bills: list[Bill] = []
    held: list[Hold] = []
    warnings: list[str] = []


def _due_periods(account: Account, billed: list[_Period], until: int) -> Iterator[_Period]:
    """Unbilled periods that have ended. Service's start and end cut the first and the last."""
    cursor = min(placement.start for placement in account.placements)
    ends = [placement.end for placement in account.placements]
    closing = None if None in ends else max(filter(None, ends))
    for billed_start, billed_end in [*sorted(billed), (1 << 40, 1 << 40)]:
        limit = min(billed_start, closing or billed_start)
        while cursor < limit:
            day = next(account.cycle.after(local(cursor, account.zone).date()), None)
            end = min(midnight(day, account.zone), limit) if day else limit
            if end > until:
                return
            if any(p.start < end and (p.end or end) > cursor for p in account.placements):
                yield cursor, end
            cursor = end
        cursor = max(cursor, billed_end)


def _load_releases(connection: sa.Connection) -> _Releases:
    rows = connection.execute(sa.select(schema.releases).order_by(schema.releases.c.id))
    return {(row.account, row.start_s): msgspec.json.decode(row.body, type=Release) for row in rows}


def _record_release(
    connection: sa.Connection, account: str, start: int, by: str, note: str, reasons: list[str]
) -> Release:
    now = datetime.now(UTC).replace(microsecond=0)
    release = Release(by=by, at=now, note=note, reasons=reasons)
    body = msgspec.json.encode(release).decode()
    connection.execute(schema.releases.insert().values(account=account, start_s=start, body=body))
    return release


def _price(
    account: Account,
    period: _Period,
    usage: Usage,
    catalogue: Catalogue,
    rendered: date,
    fuel: Decimal | None,
) -> tuple[Bill, Version]:
    version = catalogue.on(account.schedule_from(local(period[0], account.zone).date()), rendered)
    account.check_terms(version.tariff)
    bill = draw_up(
        account.number,
        account.name,
        account.zone,
        period,
        usage,
        version.tariff,
        rendered,
        account.service,
        fuel,
    )
    return bill, version


def _save(
    connection: sa.Connection, bills: list[tuple[Bill, Version]], held: list[Hold]
) -> list[Bill]:
    table = schema.holds
    upsert(
        connection,
        table,
        [
            {
                "account": hold.account,
                "start_s": int(hold.start.timestamp()),
                "end_s": int(hold.end.timestamp()),
                "reasons": msgspec.json.encode(hold.reasons).decode(),
            }
            for hold in held
        ],
    )
    return save_bills(connection, bills)


def run(
    database: Database,
    catalogue: Catalogue,
    rendered: date,
    due_days: int,
    only: str | None = None,
) -> Outcome:
    """Render every period that ended by the start of the day `rendered`."""
    outcome = Outcome()
    billed = defaultdict(list)
    with database.reading() as connection:
        accounts = list(load_accounts(connection, only).values())
        releases, fuel = _load_releases(connection), fuel_in_force(connection, rendered)
        columns = schema.bills.c
        query = sa.select(columns.account, columns.start_s, columns.end_s)
        for number, start, end in connection.execute(query):
            billed[number].append((start, end))

    for first in range(0, len(accounts), _ACCOUNTS_A_COMMIT):
        chunk = accounts[first : first + _ACCOUNTS_A_COMMIT]
        bills, held = [], []
        with database.reading() as connection:
            for account in chunk:
                zone, number = account.zone, account.number
                for start, end in _due_periods(account, billed[number], midnight(rendered, zone)):
                    usage = measure(connection, account.placements, start, end, zone)
                    release = releases.get((number, start)) if usage.doubts else None
                    reasons = usage.doubts
                    try:
                        bill, version = _price(
                            account, (start, end), usage, catalogue, rendered, fuel
                        )
                    except PeaklineError as error:
                        reasons = [*reasons, str(error)]  # no release can get past this one
                    else:
                        if set(reasons) <= set(release.reasons if release else []):
                            bill.due, bill.release = rendered + timedelta(due_days), release
                            bills.append((bill, version))
                            continue
                    held.append(
                        Hold(
                            account=number,
                            start=local(start, zone),
                            end=local(end, zone),
                            reasons=reasons,
                        )
                    )
                if (
                    account.cycle.dates
                    and account.cycle.dates[-1] <= rendered
                    and any(placement.end is None for placement in account.placements)
                ):
                    outcome.warnings.append(
                        f"account {number} has no more billing dates; import more"
                    )
        with database.writing() as connection:
            # A hold stands only as long as the latest run finds it.
            numbers = [account.number for account in chunk]
            connection.execute(schema.holds.delete().where(schema.holds.c.account.in_(numbers)))
            outcome.bills += _save(connection, bills, held)
        outcome.held += held
    return outcome


def current_holds(connection: sa.Connection) -> list[Hold]:
    query = sa.select(schema.holds, schema.accounts.c.timezone).join(schema.accounts)
    return [
        Hold(
            account=row.account,
            start=local(row.start_s, ZoneInfo(row.timezone)),
            end=local(row.end_s, ZoneInfo(row.timezone)),
            reasons=msgspec.json.decode(row.reasons),
        )
        for row in connection.execute(query.order_by(*schema.holds.primary_key))
    ]


def release(database: Database, number: str, day: date | None, by: str, note: str) -> Release:
    """Let the next run bill a held period as it stands."""
    with database.writing() as connection:
        account = load_account(connection, number)
        query = sa.select(schema.holds).filter_by(account=number)
        held = connection.execute(
            query.where(*holding(schema.holds, account, day)) if day else query
        ).all()
        if not held:
            raise PeaklineError(f"account {number} has no such hold; `billing status` lists them")
        if len(held) > 1:
            starts = ", ".join(str(local(row.start_s, account.zone).date()) for row in held)
            raise PeaklineError(f"account {number} has holds from {starts}; choose with --period")
        reasons = msgspec.json.decode(held[0].reasons)
        return _record_release(connection, number, held[0].start_s, by, note, reasons)


def correct(
    database: Database,
    catalogue: Catalogue,
    number: str,
    day: date | None,
    *,
    by: str,
    reason: str,
    today: date,
    kwh: Decimal | None = None,
    kw: Decimal | None = None,
    overrule: bool = False,
) -> Bill:
    """Bill a period again from all that is now known, at the rates of its first rendering."""
    with database.writing() as connection:
        account = load_account(connection, number)
        old, _ = find_bill(connection, account, day)
        period = int(old.start.timestamp()), int(old.end.timestamp())
        usage = measure(connection, account.placements, *period, account.zone)
        release = old.release if usage.doubts else None
        if not set(usage.doubts) <= set(release.reasons if release else []):
            if not overrule:
                doubts = "".join(f"\n  {doubt}" for doubt in usage.doubts)
                raise PeaklineError(f"the period is in doubt; --release bills it anyway:{doubts}")
            release = _record_release(connection, number, period[0], by, reason, usage.doubts)
        if kwh is not None:
            usage.kwh = Fraction(kwh)
            usage.notes.append("the energy was read from the revenue meter")
        if kw is not None:
            usage.demand.kw, usage.demand.end = Fraction(kw), None
            usage.notes.append("the demand was read from the revenue meter")
        fuel = fuel_in_force(connection, old.rendered)
        bill, version = _price(account, period, usage, catalogue, old.rendered, fuel)
        if (bill.lines, bill.kwh, bill.demand_kw, bill.name) == (
            old.lines,
            old.kwh,
            old.demand_kw,
            old.name,
        ):
            raise PeaklineError(
                f"the bill still comes to {old.total}, line for line; nothing to correct"
            )
        differences: dict[str, Decimal] = defaultdict(Decimal)
        for sign, lines in ((1, bill.lines), (-1, old.lines)):
            for line in lines:
                differences[line.code] += sign * line.amount
        bill.revision, bill.due, bill.release = old.revision + 1, old.due, release
        bill.correction = Correction(
            by=by,
            on=today,
            reason=reason,
            previous_total=old.total,
            difference=bill.total - old.total,
            differences={code: amount for code, amount in differences.items() if amount},
        )
        save_bills(connection, [(bill, version)])
    return bill
