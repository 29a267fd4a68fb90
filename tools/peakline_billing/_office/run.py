"""The bill run.

Invariants: an account's billed periods never overlap, a period with a doubt is billed only if a
clerk has released that very doubt, and running again adds nothing.
"""

from collections.abc import Iterator
from datetime import date, timedelta

import sqlalchemy as sa
from msgspec import Struct

from peakline_base._api import FOR_EVER, PeaklineError, local, midnight
from peakline_billing._office import holds, rechecks
from peakline_billing._office.accounts import Account, load_accounts
from peakline_billing._office.bill import Bill, MeterReading
from peakline_billing._office.bills import billed_periods, histories, save_bills
from peakline_billing._office.holds import Hold
from peakline_billing._office.looks import Look, look_at, replace_looks
from peakline_billing._office.plausibility import Billed
from peakline_billing._office.pricing import Pricer
from peakline_billing._rates.catalogue import Catalogue, Version
from peakline_billing._storage.database import Database
from peakline_billing._usage.doubts import Doubt, doubt
from peakline_billing._usage.usage import Usage

_ACCOUNTS_A_COMMIT = 200
_SLIVER_S = 25 * 3600
_Period = tuple[int, int]


class Outcome(Struct):
    bills: list[Bill] = []
    held: list[Hold] = []
    warnings: list[str] = []


class _Run:
    def __init__(
        self,
        connection: sa.Connection,
        catalogue: Catalogue,
        rendered: date,
        due_days: int,
        only: Account | None,
    ) -> None:
        self._catalogue = catalogue
        self._rendered = rendered
        self._due = rendered + timedelta(due_days)
        self._pricer = Pricer(connection, catalogue, rendered)
        self._releases = holds.latest_releases(connection)
        self.outdated, self.settled = rechecks.outdated_bills(connection, only)
        self.to_watch: list[tuple[str, int]] = []
        self.looks: list[Look] = []
        self._billed = billed_periods(connection)

    def render(
        self, connection: sa.Connection, account: Account, bills: list[Billed]
    ) -> Iterator[tuple[Bill, Version] | Hold]:
        for period in self._due_periods(account):
            checks = self._pricer.checks(account, period, bills)
            usage = self._pricer.usage(connection, account, checks)
            doubts = usage.doubts + self._other_doubts(connection, account, period, usage)
            release = self._releases.get((account.number, period[0])) if doubts else None
            try:
                reading = release.reading if release else MeterReading()
                bill, version = self._pricer.bill(account, period, usage, reading)
            except PeaklineError as error:
                doubts.append(doubt("unpriced", problem=str(error)))
            if holds.covers(release, doubts, account.zone):
                bill.due, bill.release = self._due, release
                self.to_watch += [(account.number, period[0])] if release else []
                billed = Billed.of(bill)
                self.looks.append(
                    look_at(account.number, period[0], account.zone, checks.looks(billed))
                )
                bills.append(billed)
                yield bill, version
            else:
                yield holds.held(account.number, period, account.zone, doubts)

    def _due_periods(self, account: Account) -> Iterator[_Period]:
        """Unbilled periods that have ended. Service's start and end cut the first and the last."""
        cursor = min(placement.start for placement in account.placements)
        closing = max(placement.end or FOR_EVER for placement in account.placements)
        for billed_start, billed_end in [
            *sorted(self._billed[account.number]),
            (FOR_EVER, FOR_EVER),
        ]:
            limit = min(billed_start, closing)
            while cursor < limit:
                begins = local(cursor, account.zone).date()
                day = next(account.cycle_from(begins, self._catalogue).after(begins), None)
                end = min(midnight(day, account.zone), limit) if day else limit
                if end > midnight(self._rendered, account.zone):
                    return
                if any(p.start < end and (p.end or end) > cursor for p in account.placements):
                    yield cursor, end
                cursor = end
            cursor = max(cursor, billed_end)

    def _other_doubts(
        self, connection: sa.Connection, account: Account, period: _Period, usage: Usage
    ) -> list[Doubt]:
        """Those that come from the account's other bills, and not from this period's records."""
        start, end = period
        billed, doubts = self._billed[account.number], []
        # Records that are not one run may have others between them, dated in the period before.
        if len(usage.sources) > 1 or usage.clock_moved:
            for earlier in {first for first, last in billed if last == start}:
                outdated, _ = rechecks.recheck(connection, account, earlier, self._pricer.settings)
                if outdated and outdated not in self.outdated:
                    self.outdated.append(outdated)
                    self.to_watch.append((account.number, earlier))
        meters = {placement.meter for placement in account.placements}
        for outdated in self.outdated:  # its energy may be this period's too
            if outdated.account == account.number or meters.intersection(outdated.meters):
                doubts.append(outdated.doubt)
        before_first_bill = bool(billed) and end == min(billed)[0]
        day = local(end, account.zone).date()
        on_cycle = next(account.cycle.after(day - timedelta(1)), None) == day
        if end - start <= _SLIVER_S or (before_first_bill and not on_cycle):
            doubts.append(doubt("sliver"))
        return doubts


def _out_of_dates(account: Account, rendered: date) -> bool:
    in_service = any(placement.end is None for placement in account.placements)
    return in_service and bool(account.cycle.dates) and account.cycle.dates[-1] <= rendered


def run(
    database: Database, catalogue: Catalogue, rendered: date, due_days: int, only: str | None = None
) -> Outcome:
    """Render every period that ended by the start of the day `rendered`."""
    outcome, odd = Outcome(), []
    with database.reading() as connection:
        accounts = list(load_accounts(connection, only).values())
        work = _Run(connection, catalogue, rendered, due_days, accounts[0] if only else None)
    for first in range(0, len(accounts), _ACCOUNTS_A_COMMIT):
        chunk = accounts[first : first + _ACCOUNTS_A_COMMIT]
        with database.reading() as connection:
            bills = histories(connection, [account.number for account in chunk], -1)
            found = [each for a in chunk for each in work.render(connection, a, bills[a.number])]
        held = [each for each in found if isinstance(each, Hold)]
        with database.writing() as connection:
            outcome.bills += save_bills(connection, [e for e in found if not isinstance(e, Hold)])
            holds.replace_holds(connection, [account.number for account in chunk], held)
            rechecks.stop_watching(connection, work.settled)
            rechecks.watch(connection, work.to_watch)
            replace_looks(connection, work.looks)
        odd += [f"look at {look}" for look in work.looks if look.doubts]
        work.settled, work.to_watch, work.looks = [], [], []
        outcome.held += held
    outcome.warnings = (
        [outdated.problem for outdated in work.outdated]
        + odd
        + [
            f"account {account.number} has no more billing dates; import more"
            for account in accounts
            if _out_of_dates(account, rendered)
        ]
    )
    return outcome
