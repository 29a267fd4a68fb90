"""The `billing` commands: each hands its flags to the office, and prints the answer."""

import io
import signal
import sys
from decimal import Decimal

import msgspec

from peakline_base._api import (
    BrokerSettingError,
    BrokerSettings,
    PeaklineError,
    span_of_days,
    validate,
)
from peakline_billing._api import (
    Bill,
    Hold,
    ImportOptions,
    Lateness,
    Limits,
    MeterReading,
    Office,
    Order,
    Selection,
    Signature,
    bill_text,
    dollars,
    lateness,
    period_text,
)
from peakline_cli._flags import Arguments
from peakline_cli._output import log_to_stderr, print_json, print_table, tell, warn


def _office(arguments: Arguments, create: bool = False) -> Office:
    return Office(arguments.db, getattr(arguments, "tariffs", None), create=create)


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
    with _office(arguments, create=True) as office:
        server = office.subscriber(settings, arguments.client_id)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: server.stopping.set())
        server.run()


def import_(arguments: Arguments) -> None:
    options = ImportOptions(
        arguments.timezone, arguments.day_first, arguments.decimal, arguments.sheet
    )
    with _office(arguments, create=True) as office:
        done = office.import_file(arguments.file, options)
    warn(f"column {name!r} means nothing here, and was left out" for name in done.ignored_columns)
    warn(done.warnings)
    if arguments.json:
        print_json(done)
    else:
        print(
            f"{done.kind.capitalize()}: {done.added} added, {done.changed} "
            f"changed, {done.unchanged} unchanged."
        )


def _print_holds(held: list[Hold]) -> None:
    for hold in held:
        print(f"Held: account {hold.account}, {hold.start:%Y-%m-%d} to {hold.end:%Y-%m-%d}")
        for reason in hold.reasons:
            print(f"  {reason}")


def run(arguments: Arguments) -> None:
    with _office(arguments) as office:
        outcome = office.run(arguments.date, arguments.due_days, arguments.account)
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
    with _office(arguments) as office:
        found = office.status()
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
    for meter in found.to_decide:
        print(f"To decide: meter {meter} has records that are not believed; see `billing sources`")
    for look in found.to_look_at:
        print(f"To look at: {look}")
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
    with _office(arguments) as office:
        done = office.release(
            arguments.account, arguments.period, arguments.by, arguments.reason, reading
        )
    if arguments.json:
        print_json(done)
    else:
        print("\n  ".join(["Released. The next run bills it despite:", *done.reasons]))


def _print_bill(arguments: Arguments, bill: Bill, late: Lateness | None = None) -> None:
    if arguments.json:
        print_json(msgspec.structs.asdict(bill) | {"late": late})
    else:
        print("\n".join([bill_text(bill), *(lateness(late) if late else [])]))


def show(arguments: Arguments) -> None:
    with _office(arguments) as office:
        bill, late = office.bill(
            arguments.account, arguments.period, arguments.revision, arguments.date
        )
        if arguments.html:
            arguments.html.write_text(office.page(bill, late), "utf-8")
            tell(f"Wrote {arguments.html}.")
    _print_bill(arguments, bill, late)


def correct(arguments: Arguments) -> None:
    order = Order(
        by=arguments.by,
        reason=arguments.reason,
        today=arguments.date,
        reading=MeterReading(arguments.kwh, arguments.kw),
        from_records=arguments.from_records,
        release=arguments.release,
        void=arguments.void,
    )
    with _office(arguments) as office:
        bill = office.correct(arguments.account, arguments.period, order)
    _print_bill(arguments, bill)


def pay(arguments: Arguments) -> None:
    with _office(arguments) as office:
        paid = office.pay(
            arguments.account,
            arguments.period,
            arguments.date,
            arguments.amount,
            arguments.reference,
        )
    if arguments.json:
        print_json(
            {
                "recorded": paid.recorded,
                "start": paid.bill.start,
                "balance": paid.balance,
                "late": paid.late,
            }
        )
        return
    said = (
        "Recorded"
        if paid.recorded
        else "Already recorded (give a --reference if it is a second one)"
    )
    print(f"{said if arguments.amount else 'Cancelled'}, for {period_text(paid.bill)}.")
    print(f"The bill less its payments: {dollars(paid.balance)}.")
    if paid.late:
        print("\n".join(lateness(paid.late)))


def review(arguments: Arguments) -> None:
    with _office(arguments) as office:
        findings = office.review(arguments.year, arguments.date, arguments.apply)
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
    with _office(arguments) as office:
        schedule = office.move(
            arguments.account, arguments.schedule, arguments.first, arguments.by, arguments.reason
        )
    print(
        f"Account {arguments.account} is on schedule {schedule} for periods that begin on or "
        f"after {arguments.first}. Bills already rendered change only by `billing correct`."
    )


def export(arguments: Arguments) -> None:
    span = span_of_days(arguments.first, arguments.last, arguments.timezone)
    chosen, out = Selection(tuple(arguments.meter), *span), sys.stdout
    if isinstance(out, io.TextIOWrapper):
        out.reconfigure(encoding="utf-8", newline="")
    with _office(arguments) as office:
        if arguments.bills:
            office.export_bills(chosen, arguments.format, out)
        else:
            office.export_readings(
                chosen, arguments.format, out, arguments.sender, arguments.receiver
            )


def settings(arguments: Arguments) -> None:
    given = {name: getattr(arguments, name) for name in Limits.__struct_fields__}
    with _office(arguments) as office:
        now = office.settings({name: value for name, value in given.items() if value is not None})
    if arguments.json:
        print_json(now)
    else:
        values = msgspec.structs.asdict(now).items()
        print_table(("Setting", "Value"), [(f"--{n.replace('_', '-')}", v) for n, v in values])


def sources(arguments: Arguments) -> None:
    with _office(arguments) as office:
        found = office.sources(arguments.meter)
    if arguments.json:
        print_json(found)
        return
    for header, rows in (
        (("Gateway", "Standing", "Records waiting"), found.gateways),
        (("Epoch", "Records", "First", "Last"), found.logs),
        (
            ("Epoch", "Record", "Version", "Gateway", "End", "kWh", "Peak kW", "Register"),
            found.disputed,
        ),
        (("Decided", "What", "By", "Why"), found.decisions),
    ):
        if rows:
            print_table(header, map(msgspec.structs.astuple, rows))
            print()


def _signature(arguments: Arguments) -> Signature:
    return Signature(arguments.by, arguments.reason)


def _print_decision(arguments: Arguments, decision: str) -> None:
    if arguments.json:
        print_json({"meter": arguments.meter, "decision": decision})
    else:
        print(f"Meter {arguments.meter}: {decision}. The next run goes by that.")


def accept(arguments: Arguments) -> None:
    meter, signature = arguments.meter, _signature(arguments)
    with _office(arguments) as office:
        if arguments.epoch is None:
            decision = office.accept_gateway(meter, arguments.gateway, signature)
        else:
            decision = office.judge_log(meter, arguments.epoch, False, signature)
    _print_decision(arguments, decision)


def reject(arguments: Arguments) -> None:
    meter, signature = arguments.meter, _signature(arguments)
    with _office(arguments) as office:
        if arguments.epoch is None:
            decision = office.reject_gateway(meter, arguments.gateway, arguments.all, signature)
        else:
            decision = office.judge_log(meter, arguments.epoch, True, signature)
    _print_decision(arguments, decision)


def choose(arguments: Arguments) -> None:
    with _office(arguments) as office:
        decision = office.choose(
            arguments.meter, arguments.version, arguments.gateway, _signature(arguments)
        )
    _print_decision(arguments, decision)
