"""What the `billing` commands do, and how they report it."""

import io
import signal
import sys
import time
from datetime import timedelta
from decimal import Decimal

import msgspec

from peakline_billing import _wording as wording
from peakline_billing._bill import Bill, MeterReading
from peakline_billing._exports import cmep, green_button, selection, spreadsheet
from peakline_billing._office import (
    accounts,
    bills,
    corrections,
    holds,
    importing,
    overview,
    payments,
)
from peakline_billing._office import review as annual
from peakline_billing._office import run as bill_run
from peakline_billing._office.sheets import Options, Sheet
from peakline_billing._page import page
from peakline_billing._rates.catalogue import Catalogue
from peakline_billing._rates.late import Lateness
from peakline_billing._rates.wording import dollars, lateness
from peakline_billing._server import Server
from peakline_billing._storage.database import Database
from peakline_cli._flags import Arguments
from peakline_cli._output import log_to_stderr, print_json, print_table, tell, warn
from peakline_gateway._broker import BrokerSettingError, BrokerSettings, validate
from peakline_gateway._cycles import midnight
from peakline_gateway._errors import PeaklineError


def serve(arguments: Arguments) -> None:
    given = vars(arguments)
    settings = BrokerSettings(
        **{n: given[n] for n in BrokerSettings.__struct_fields__ if n in given}
    )
    try:
        validate(settings)
    except BrokerSettingError as error:
        flag = "mqtt" if error.key == "url" else error.key.replace("_", "-")
        raise PeaklineError(f"--{flag}: {error.problem}") from None
    log_to_stderr()
    with Database(arguments.db, create=True) as database:
        server = Server(database, settings, arguments.client_id)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: server.stopping.set())
        server.run()


def import_(arguments: Arguments) -> None:
    options = Options(arguments.timezone, arguments.day_first, arguments.decimal, arguments.sheet)
    catalogue, sheet = Catalogue(arguments.tariffs), Sheet(arguments.file, options)
    with Database(arguments.db, create=True) as database:
        done = importing.import_sheet(database, sheet, catalogue)
    warn(f"column {name!r} means nothing here, and was left out" for name in done.ignored_columns)
    if arguments.json:
        print_json(done)
    else:
        print(
            f"{done.kind.capitalize()}: {done.added} added, {done.changed} "
            f"changed, {done.unchanged} unchanged."
        )


def _print_holds(held: list[holds.Hold]) -> None:
    for hold in held:
        print(f"Held: account {hold.account}, {hold.start:%Y-%m-%d} to {hold.end:%Y-%m-%d}")
        for reason in hold.reasons:
            print(f"  {reason}")


def run(arguments: Arguments) -> None:
    catalogue = Catalogue(arguments.tariffs)
    with Database(arguments.db) as database:
        outcome = bill_run.run(
            database, catalogue, arguments.date, arguments.due_days, arguments.account
        )
    warn(outcome.warnings)
    if arguments.json:
        print_json(outcome)
        return
    if outcome.bills:
        print_table(
            ("Account", "Schedule", "From", "To", "kWh", "kW", "Total"),
            [
                (
                    b.account,
                    b.schedule,
                    b.start.date(),
                    b.end.date(),
                    b.kwh,
                    b.demand_kw,
                    dollars(b.total),
                )
                for b in outcome.bills
            ],
        )
    _print_holds(outcome.held)
    total = sum((bill.total for bill in outcome.bills), Decimal(0))
    print(f"Rendered {len(outcome.bills)} for {dollars(total)}; held {len(outcome.held)}.")


def status(arguments: Arguments) -> None:
    with Database(arguments.db) as database, database.reading() as connection:
        found = overview.overview(connection)
    if arguments.json:
        print_json(found)
        return
    print(
        f"Accounts: {found.accounts}. Meters heard from: {found.meters}. "
        f"Messages set aside: {found.set_aside_count}."
    )
    _print_holds(found.held)
    for outdated in found.to_correct:
        print(f"To correct: {outdated.problem}")
    for meter in found.meters_without_account:
        print(f"No account: meter {meter}")
    for loss in found.losses:
        print(
            f"Lost by a gateway: meter {loss.meter}, {loss.log} "
            f"{loss.first} to {loss.last}, {loss.reason!r}"
        )
    for message in found.set_aside:
        print(f"Set aside {message.received:%Y-%m-%d %H:%M} on {message.topic!r}: {message.reason}")


def release(arguments: Arguments) -> None:
    reading = MeterReading(arguments.kwh, arguments.kw)
    with Database(arguments.db) as database, database.writing() as connection:
        done = holds.release(
            connection, arguments.account, arguments.period, arguments.by, arguments.reason, reading
        )
    if arguments.json:
        print_json(done)
    else:
        print("\n  ".join(["Released. The next run bills it despite:", *done.reasons]))


def _print_bill(arguments: Arguments, bill: Bill, late: Lateness | None = None) -> None:
    if arguments.json:
        print_json(msgspec.structs.asdict(bill) | {"late": late})
    else:
        print("\n".join([wording.bill_text(bill), *(lateness(late) if late else [])]))


def show(arguments: Arguments) -> None:
    with Database(arguments.db) as database, database.reading() as connection:
        account = accounts.load_account(connection, arguments.account)
        bill, tariff = bills.find_bill(connection, account, arguments.period, arguments.revision)
        late = payments.lateness(connection, bill, tariff, arguments.date)
        if arguments.html:
            arguments.html.write_text(page(connection, bill, late), "utf-8")
            tell(f"Wrote {arguments.html}.")
    _print_bill(arguments, bill, late)


def correct(arguments: Arguments) -> None:
    order = corrections.Order(
        by=arguments.by,
        reason=arguments.reason,
        today=arguments.date,
        reading=MeterReading(arguments.kwh, arguments.kw),
        from_records=arguments.from_records,
        release=arguments.release,
        void=arguments.void,
    )
    with Database(arguments.db) as database, database.writing() as connection:
        account = accounts.load_account(connection, arguments.account)
        old, _ = bills.find_bill(connection, account, arguments.period)
        bill = corrections.correct(connection, Catalogue(arguments.tariffs), account, old, order)
    _print_bill(arguments, bill)


def pay(arguments: Arguments) -> None:
    day, amount = arguments.date, arguments.amount
    with Database(arguments.db) as database, database.writing() as connection:
        account = accounts.load_account(connection, arguments.account)
        bill, tariff = bills.find_bill(connection, account, arguments.period)
        if tariff.late_charge and not arguments.period:
            payments.refuse_if_an_earlier_bill_is_unpaid(connection, bill)
        new = payments.record_payment(connection, bill, day, amount, arguments.reference)
        late = payments.lateness(connection, bill, tariff, day)
        balance = payments.balance(connection, bill)
    if arguments.json:
        print_json({"recorded": new, "start": bill.start, "balance": balance, "late": late})
        return
    said = "Recorded" if new else "Already recorded (give a --reference if it is a second one)"
    print(f"{said if amount else 'Cancelled'}, for {wording.period(bill)}.")
    print(
        "\n".join(
            [f"The bill less its payments: {dollars(balance)}.", *(lateness(late) if late else [])]
        )
    )


def review(arguments: Arguments) -> None:
    catalogue = Catalogue(arguments.tariffs)
    with Database(arguments.db) as database:
        findings = annual.review(
            database, catalogue, arguments.year, arguments.date, arguments.apply
        )
    if arguments.json:
        print_json({"year": arguments.year, "accounts": findings})
        return
    rows = []
    for f in findings:
        outcome = (
            f"{'moved' if f.applied else 'move'} to {f.to} from {f.effective}"
            if f.to
            else f.outcome
        )
        when = f.peak_end and f"{f.peak_end:%Y-%m-%d %H:%M}"
        rows.append(
            (
                f.account,
                f.schedule,
                f.peak_kw,
                when,
                "whole" if f.whole_year else "part",
                outcome,
                f.reason,
            )
        )
    print_table(("Account", "Schedule", "Peak kW", "Ending", "Year", "Outcome", "Why"), rows)
    if any(finding.to and not finding.applied for finding in findings) and not arguments.apply:
        print("Nothing has changed. --apply makes the moves.")


def move(arguments: Arguments) -> None:
    tariff = Catalogue(arguments.tariffs).newest(arguments.schedule).tariff
    with Database(arguments.db) as database, database.writing() as connection:
        account = accounts.load_account(connection, arguments.account)
        account.check_terms(tariff)
        reason = f"{arguments.by}: {arguments.reason}"
        accounts.move(connection, account.number, tariff.schedule, arguments.first, reason)
    print(
        f"Account {account.number} is on schedule {tariff.schedule} for periods that begin on or "
        f"after {arguments.first}. Bills already rendered change only by `billing correct`."
    )


def export(arguments: Arguments) -> None:
    first, last, zone = arguments.first, arguments.last, arguments.timezone
    if first and last and last < first:
        raise PeaklineError("--to is before --from; correct one")
    if arguments.bills and arguments.format != "csv":
        raise PeaklineError("bills export as CSV only; drop --format")
    chosen = selection.Selection(
        tuple(arguments.meter),
        midnight(first, zone) if first else selection.Selection.start,
        midnight(last + timedelta(1), zone) if last else selection.Selection.end,
    )
    out, now = sys.stdout, int(time.time())
    if isinstance(out, io.TextIOWrapper):
        out.reconfigure(encoding="utf-8", newline="")
    with Database(arguments.db) as database, database.reading() as connection:
        if arguments.bills:
            spreadsheet.write_bills(connection, chosen, out)
            return
        meters = selection.select(connection, chosen)
        if arguments.format == "cmep":
            cmep.write_cmep(meters, out, now, arguments.sender, arguments.receiver)
        elif arguments.format == "green-button":
            green_button.write_green_button(meters, out, now)
        else:
            spreadsheet.write_readings(meters, out)
