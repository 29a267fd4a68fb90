"""The bill run.

Invariants: an account's bills never overlap, a period with a doubt is billed only if a clerk has
released that very doubt, and running again adds nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

import sqlalchemy as sa
from msgspec import Struct

from peakline_base._api import Cycle, midnight
from peakline_billing._office import holds, rechecks
from peakline_billing._office.account_store import load_account, load_accounts
from peakline_billing._office.accounts import Account, Period
from peakline_billing._office.bill import Bill
from peakline_billing._office.bills import Stored, histories, save_bills, standing_bills
from peakline_billing._office.holds import Hold
from peakline_billing._office.late_charges import post_late_charges
from peakline_billing._office.looks import Look, look_at, replace_looks
from peakline_billing._office.periods import Standing, line_up, next_close, overlap_s, periods
from peakline_billing._office.plausibility import HISTORY_S, Billed
from peakline_billing._office.pricing import Pricer
from peakline_billing._rates.catalogue import Catalogue
from peakline_billing._storage import schema, seals
from peakline_billing._storage.database import Database
from peakline_billing._usage.doubts import Doubt, doubt

_ACCOUNTS_A_COMMIT = 200
_SLIVER_S = 25 * 3600
_USUAL_DELAY = timedelta(40)  # from a period's end to its bill, at most


class Outcome(Struct):
    bills: list[Bill] = []
    held: list[Hold] = []
    warnings: list[str] = []


class _Facts(NamedTuple):
    accounts: list[Account]
    latest_decision: int | None


def _facts(connection: sa.Connection, numbers: list[str]) -> _Facts:
    latest = connection.scalar(sa.select(sa.func.max(schema.decisions.c.id)))
    return _Facts(list(load_accounts(connection, numbers).values()), latest)


@dataclass
class _Batch:
    """What one commit will store."""

    facts: _Facts  # that it was made from
    bills: list[Stored] = field(default_factory=list)
    held: list[Hold] = field(default_factory=list)
    looks: list[Look] = field(default_factory=list)
    to_watch: list[rechecks.Key] = field(default_factory=list)


def _unbilled(period: Period, bills: list[Standing]) -> bool:
    return all(overlap_s(period, bill.period) <= 0 for bill in bills)


def _partly_billed(account: Account, period: Period, bills: list[Standing]) -> bool:
    served = account.served_in(period)
    billed_s = sum(max(overlap_s(part, bill.period), 0) for part in served for bill in bills)
    return 0 < billed_s < sum(end - start for start, end in served)


class _Run:
    def __init__(
        self,
        connection: sa.Connection,
        catalogue: Catalogue,
        rendered: date,
        due_days: int,
        only: Account | None,
    ) -> None:
        self._rendered = rendered
        self._due_days = due_days
        self._pricer = Pricer(connection, catalogue)
        self._releases = holds.latest_releases(connection)
        self.outdated, self.settled = rechecks.outdated_bills(connection, only)

    def render(self, connection: sa.Connection, numbers: list[str]) -> _Batch:
        batch = _Batch(_facts(connection, numbers))
        accounts, standing = batch.facts.accounts, standing_bills(connection, numbers)
        due = {
            each.number: list(self._due_periods(connection, each, standing[each.number], batch))
            for each in accounts
        }
        if starts := [period[0] for own in due.values() for period in own]:
            history = histories(connection, numbers, min(starts) - HISTORY_S)
            for account in accounts:
                for period in due[account.number]:
                    bills = standing[account.number], history[account.number]
                    self._render(connection, account, period, *bills, batch)
        return batch

    def _due_periods(
        self, connection: sa.Connection, account: Account, bills: list[Standing], batch: _Batch
    ) -> Iterator[Period]:
        """One that a bill covers in part is not due: that bill must be corrected."""
        today, billed = midnight(self._rendered, account.zone), {bill.period for bill in bills}
        keys = {bill.key for bill in bills}
        for period in periods(account, today):
            if period in billed or period[1] > today:
                continue
            if period[0] not in keys and _unbilled(period, bills):
                yield period
            elif _partly_billed(account, period, bills):
                within = [bill for bill in bills if overlap_s(bill.period, period) > 0]
                self._recheck(connection, account, within, bills, batch)

    def _due(self, account: Account, period: Period) -> date:
        day = account.terms_on(account.day_of(period[1] - 1)).cycle.due_day
        if day:
            return next(Cycle(day).after(self._rendered))
        return self._rendered + timedelta(self._due_days)

    def _render(
        self,
        connection: sa.Connection,
        account: Account,
        period: Period,
        bills: list[Standing],
        history: list[Billed],
        batch: _Batch,
    ) -> None:
        draft = self._pricer.draft(connection, account, period, self._rendered, history)
        # Records that are not one run may have others between them, dated in the period before.
        if len(draft.usage.sources) > 1 or draft.usage.clock_moved:
            before = [bill for bill in bills if bill.period[1] == period[0]]
            self._recheck(connection, account, before, bills, batch)
        doubts = draft.doubts + self._other_doubts(account, period)
        release = self._releases.get((account.number, period[0])) if doubts else None
        if draft.stored and holds.covers(release, doubts, account.zone):
            bill = draft.stored.bill
            bill.due, bill.release = self._due(account, period), release
            batch.bills.append(draft.stored)
            batch.to_watch += [(account.number, period[0])] if release else []
            odd = draft.checks.looks(Billed.of(bill))
            batch.looks.append(look_at(account.number, period[0], account.zone, odd))
            history.append(Billed.of(bill))
        else:
            batch.held.append(holds.held(account.number, period, account.zone, doubts))
            batch.held[-1].needs = draft.needs

    def _recheck(
        self,
        connection: sa.Connection,
        account: Account,
        chosen: list[Standing],
        bills: list[Standing],
        batch: _Batch,
    ) -> None:
        for bill, covers in line_up(account, bills).items():
            if bill in chosen:
                outdated, _ = rechecks.recheck(
                    connection, account, bill, covers, self._pricer.settings
                )
                if outdated and outdated not in self.outdated:
                    self.outdated.append(outdated)
                    batch.to_watch.append((account.number, bill.key))

    def _other_doubts(self, account: Account, period: Period) -> list[Doubt]:
        """Those that do not come from this period's own figures."""
        meters = {placement.meter for placement in account.placements}
        return [
            outdated.doubt  # its energy may be this period's too
            for outdated in self.outdated
            if outdated.account == account.number or meters.intersection(outdated.meters)
        ] + [doubt("sliver")] * (period[1] - period[0] <= _SLIVER_S)


def _save(
    connection: sa.Connection, numbers: list[str], batch: _Batch, rendered: date
) -> list[Bill]:
    standing = standing_bills(connection, numbers)  # another run may have been quicker
    new = [each for each in batch.bills if _unbilled(each.bill.period, standing[each.bill.account])]
    due = {each.bill.account: each.bill.due for each in new}
    post_late_charges(connection, list(due), rendered, billing=due)
    save_bills(connection, new)
    holds.replace_holds(connection, numbers, batch.held)
    rechecks.watch(connection, batch.to_watch)
    replace_looks(connection, batch.looks)
    return [each.bill for each in new]


def _about_the_date(bills: list[Bill], rendered: date, today: date) -> Iterator[str]:
    """The date picks the rates and the season, so a slip in it is money."""
    remedy = f"if that date is wrong, `billing withdraw --date {rendered}` takes the bills back"
    late = sum(rendered - bill.end.date() > _USUAL_DELAY for bill in bills)
    if bills and rendered > today:
        yield f"the bills are dated {rendered}, which is still to come; {remedy}"
    elif late:
        yield (
            f"{late} bills are dated {rendered}, over {_USUAL_DELAY.days} days after their periods "
            f"ended, and have that date's rates and season; {remedy}"
        )


def _about_the_accounts(
    accounts: list[Account], bills: list[Bill], rendered: date, catalogue: Catalogue
) -> Iterator[str]:
    for account in accounts:
        in_service = any(placement.end is None for placement in account.placements)
        if in_service and next_close(account, rendered) is None:
            yield f"account {account.number} has no more billing dates; import more"
    for bill in bills:
        if catalogue.newest(bill.schedule).tariff.availability.in_city and not bill.service.in_city:
            yield (
                f"account {bill.account} is on schedule {bill.schedule} but not "
                "in_city, so it paid no tax"
            )


def run(
    database: Database,
    catalogue: Catalogue,
    rendered: date,
    today: date,
    due_days: int,
    only: str | None = None,
) -> Outcome:
    """Render every period that ended by the start of the day `rendered`."""
    outcome, odd, accounts = Outcome(), [], []
    with database.writing() as connection:  # two workers may each have had half of a seal's entries
        seals.prove(connection)
    with database.reading() as connection:
        chosen = None if only is None else load_account(connection, only)
        every = sa.select(schema.accounts.c.account).order_by(schema.accounts.c.account)
        numbers = [chosen.number] if chosen else list(connection.scalars(every))
        work = _Run(connection, catalogue, rendered, due_days, chosen)
    with database.writing() as connection:
        rechecks.stop_watching(connection, work.settled)
    for first in range(0, len(numbers), _ACCOUNTS_A_COMMIT):
        chunk = numbers[first : first + _ACCOUNTS_A_COMMIT]
        with database.reading() as connection:
            batch = work.render(connection, chunk)
        with database.writing() as connection:
            if _facts(connection, chunk) != batch.facts:  # a clerk was at work meanwhile
                batch = work.render(connection, chunk)
            outcome.bills += _save(connection, chunk, batch, rendered)
        accounts += batch.facts.accounts
        outcome.held += batch.held
        odd += [f"look at {look}" for look in batch.looks if look.doubts]
    outcome.warnings = [
        *(outdated.problem for outdated in work.outdated),
        *odd,
        *_about_the_accounts(accounts, outcome.bills, rendered, catalogue),
        *_about_the_date(outcome.bills, rendered, today),
    ]
    return outcome
