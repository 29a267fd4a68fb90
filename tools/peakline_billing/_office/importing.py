"""`billing import`: all of a file or none of it, with every bad line named."""

from collections import defaultdict
from dataclasses import replace
from datetime import date
from decimal import Decimal
from itertools import combinations

import sqlalchemy as sa
from msgspec import Struct

from peakline_base._api import FOR_EVER, PeaklineError
from peakline_billing._office import rechecks
from peakline_billing._office.accounts import Account, load_accounts, save_accounts
from peakline_billing._office.bills import billed_periods
from peakline_billing._office.decisions import name_gateways
from peakline_billing._office.pricing import fuel_adjustments
from peakline_billing._office.sheets import Sheet
from peakline_billing._rates.catalogue import Catalogue
from peakline_billing._storage import schema
from peakline_billing._storage.database import Database, upsert
from peakline_billing._usage.usage import Placement

_SWAP_DAY_S = 25 * 3600  # the old and the new board may both be listed for the day of a swap
_Lines = dict[tuple[str, Placement], int]  # where the file puts each meter on each account


class Imported(Struct, kw_only=True):
    kind: str
    added: int
    changed: int
    unchanged: int
    ignored_columns: list[str]
    warnings: list[str] = []


def _overlap_s(one: Placement, other: Placement) -> int:
    return min(one.end or FOR_EVER, other.end or FOR_EVER) - max(one.start, other.start)


def _refuse_problems(sheet: Sheet) -> None:
    if sheet.problems:
        raise PeaklineError(sheet.table.listing(sheet.problems, None) + "\nNothing was imported.")


def _summary(sheet: Sheet, kind: str, before: list[object], after: list[object]) -> Imported:
    added, unchanged = before.count(None), sum(a == b for a, b in zip(before, after, strict=True))
    changed = len(after) - added - unchanged
    return Imported(
        kind=kind, added=added, changed=changed, unchanged=unchanged, ignored_columns=sheet.ignored
    )


def _import_fuel(connection: sa.Connection, sheet: Sheet) -> Imported:
    rates: dict[date, Decimal] = {}
    for row in sheet.table.rows:
        if (found := sheet.fuel(row)) and rates.setdefault(*found) != found[1]:
            sheet.problems.append((row.line, f"an earlier line has another rate from {found[0]}"))
    _refuse_problems(sheet)
    stored = fuel_adjustments(connection)
    rows = [{"starts": starts, "rate": f"{rate:f}"} for starts, rate in rates.items()]
    upsert(connection, schema.fuel_adjustments, rows)
    return _summary(sheet, "fuel adjustments", [stored.get(d) for d in rates], list(rates.values()))


def _read_accounts(
    sheet: Sheet, catalogue: Catalogue, stored: dict[str, Account]
) -> tuple[dict[str, Account], _Lines]:
    """An account has a row for each of its meters, alike in all else."""
    accounts: dict[str, Account] = {}
    lines: _Lines = {}
    for row in sheet.table.rows:
        account = sheet.account(row, catalogue, stored)
        if account is None:
            continue
        placement = account.placements[0]
        first = accounts.setdefault(account.number, replace(account, placements=[]))
        if replace(account, placements=first.placements) != first:
            earlier = lines[first.number, first.placements[0]]
            problem = f"account {first.number} has other terms on line {earlier}; make them alike"
            sheet.problems.append((row.line, problem))
        elif placement not in first.placements:
            first.placements.append(placement)
            lines[account.number, placement] = row.line
    for account in accounts.values():
        account.placements.sort(key=lambda placement: (placement.start, placement.meter))
    return accounts, lines


def _check_meters(sheet: Sheet, accounts: dict[str, Account], lines: _Lines) -> None:
    by_meter = defaultdict(list)
    for account in accounts.values():
        for one, other in combinations(account.placements, 2):
            if one.meter != other.meter and _overlap_s(one, other) > _SWAP_DAY_S:
                problem = f"meter {one.meter} is still on the account; give it a to date"
                sheet.problems.append((lines[account.number, other], problem))
        for placement in account.placements:
            by_meter[placement.meter].append((account.number, placement))
    for uses in by_meter.values():
        for one_use, other_use in combinations(uses, 2):
            if _overlap_s(one_use[1], other_use[1]) > 0:
                here, there = (other_use, one_use) if other_use in lines else (one_use, other_use)
                problem = f"meter {here[1].meter} is on account {there[0]} then too; end one first"
                sheet.problems.append((lines[here], problem))


def _carry_over(account: Account, old: Account, billed: list[tuple[int, int]]) -> None:
    """Keep the account's moves, and refuse what would unsay its bills."""
    account.moves = old.moves
    if account.schedule in [schedule for _, schedule in old.moves[-1:]]:
        account.schedule = old.schedule
    if not billed:
        return
    if account.schedule != old.schedule:
        raise PeaklineError(
            f"account {old.number} has bills on schedule {old.schedule}; "
            "use `billing move` to change it from a date"
        )
    if account.zone != old.zone:
        raise PeaklineError(f"account {old.number} has bills in {old.zone}; keep that time zone")
    if account.placements[0].start >= min(billed)[1] > old.placements[0].start:
        meter = old.placements[0].meter
        raise PeaklineError(f"account {old.number} was billed on meter {meter}; keep its row")


def _within(account: Account, start: int, end: int) -> list[tuple[str, int, int]]:
    spans = [(p.meter, max(p.start, start), min(p.end or end, end)) for p in account.placements]
    return [span for span in spans if span[1] < span[2]]


def _import_accounts(connection: sa.Connection, sheet: Sheet, catalogue: Catalogue) -> Imported:
    stored = load_accounts(connection)
    accounts, lines = _read_accounts(sheet, catalogue, stored)
    billed = billed_periods(connection)
    for number, account in accounts.items():
        try:
            if number in stored:
                _carry_over(account, stored[number], billed[number])
            account.check_terms(catalogue.newest(account.schedule_from(date.max)).tariff)
        except PeaklineError as error:
            sheet.problems.append((lines[number, account.placements[0]], str(error)))
    _check_meters(sheet, stored | accounts, lines)
    _refuse_problems(sheet)
    changed = [account for number, account in accounts.items() if account != stored.get(number)]
    save_accounts(connection, changed)
    rechecks.watch(
        connection,
        [
            (account.number, period[0])
            for account in changed
            for period in billed[account.number]
            if _within(account, *period) != _within(stored[account.number], *period)
        ],
    )
    done = _summary(sheet, "accounts", [stored.get(n) for n in accounts], list(accounts.values()))
    billed_meters = {p.meter for n, old in stored.items() if billed[n] for p in old.placements}
    for meter in name_gateways(connection, sheet.gateways, billed_meters):
        done.warnings.append(
            f"meter {meter} had another gateway; now it is {sheet.gateways[meter]}"
        )
    return done


def import_sheet(database: Database, sheet: Sheet, catalogue: Catalogue) -> Imported:
    with database.writing() as connection:
        if sheet.is_fuel:
            return _import_fuel(connection, sheet)
        return _import_accounts(connection, sheet, catalogue)
