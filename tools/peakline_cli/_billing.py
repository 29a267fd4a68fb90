"""The flags of the `billing` commands."""

from decimal import Decimal
from pathlib import Path

from peakline_cli import _flags as flags
from peakline_cli._flags import Commands, Parser


def _action(
    actions: Commands, name: str, job: str, json: bool = True, tariffs: bool = False
) -> Parser:
    run = flags.deferred("_billing_commands", name.replace("import", "import_"))
    parser = flags.command(actions, name, job, run, json)
    parser.add_argument(
        "--db", required=True, metavar="PATH_OR_URL", help="an SQLite file, or postgresql://..."
    )
    if tariffs:
        flags.add_tariffs(parser)
    return parser


def _add_period(parser: Parser) -> None:
    parser.add_argument("account", metavar="ACCOUNT")
    parser.add_argument(
        "--period", type=flags.day, metavar="DATE", help="any day in it (the latest)"
    )


def _add_today(parser: Parser, meaning: str) -> None:
    parser.add_argument("--date", type=flags.day, default=flags.today(), help=f"{meaning} (today)")


def _add_signature(parser: Parser) -> None:
    parser.add_argument("--by", required=True, type=flags.words, metavar="NAME", help="who decides")
    parser.add_argument("--reason", required=True, type=flags.words, metavar="TEXT", help="and why")


def _add_broker(serve: Parser) -> None:
    serve.add_argument(
        "--mqtt", dest="url", required=True, metavar="URL", help="mqtt://HOST or mqtts://HOST"
    )
    serve.add_argument(
        "--protocol", choices=("5", "3.1.1"), default="5", help="5 lets workers share the load"
    )
    serve.add_argument(
        "--client-id",
        type=flags.words,
        metavar="NAME",
        help="have the broker queue for this worker",
    )
    serve.add_argument("--username", metavar="NAME")
    serve.add_argument("--password-file", metavar="FILE")
    serve.add_argument("--password-env", metavar="VARIABLE")
    serve.add_argument("--ca-file", metavar="FILE", help="who signed the broker's certificate")
    serve.add_argument("--cert-file", metavar="FILE", help="a client certificate")
    serve.add_argument("--key-file", metavar="FILE", help="and its key")


def _register_decisions(actions: Commands) -> None:
    sources = _action(actions, "sources", "a meter's gateways, logs and disputed records")
    accept = _action(actions, "accept", "believe a meter's new gateway, or a rejected log")
    reject = _action(actions, "reject", "leave out a gateway's records of a meter, or a log")
    choose = _action(actions, "choose", "settle which version of a record is right")
    for parser in (sources, accept, reject, choose):
        parser.add_argument("meter", type=str.lower, metavar="SERIAL")
    for parser in (accept, reject, choose):
        which = parser.add_mutually_exclusive_group(required=True)
        which.add_argument("--gateway", metavar="ID", help="as `billing sources` names it")
        if parser is choose:
            which.add_argument(
                "--version", action="append", default=[], metavar="NAME", help="may be repeated"
            )
        else:
            which.add_argument(
                "--epoch", type=flags.whole(0, 2**32 - 1), metavar="N", help="a whole log"
            )
        _add_signature(parser)
    reject.add_argument(
        "--all", action="store_true", help="also what it sent as the meter's own gateway"
    )


def _register_settings(actions: Commands) -> None:
    parser = _action(actions, "settings", "show or change what holds for all accounts")
    for flag, kind, meaning in (
        ("--idle-days", flags.whole(0, 366), "hold for so many days with no pulse; 0 is never"),
        ("--kva-times", _times, "hold for a demand of over so many times the kVA; 0 is never"),
        ("--history-times", _times, "list figures so many times beyond earlier bills'; 0 is never"),
        ("--clock-seconds", flags.whole(10, 900), "how far a period's edge may be out"),
        ("--swap-minutes", flags.whole(0, 1440), "how long replacing a board may go uncounted"),
        ("--outage-hours", flags.whole(0, 9000), "hold for a longer outage"),
    ):
        parser.add_argument(flag, type=kind, metavar="N", help=meaning)


def _times(text: str) -> Decimal:
    if 0 < (times := flags.quantity(text)) < 1:
        raise flags.Refusal(f"{text!r} is under 1; give a multiple like 3, or 0 for never")
    return times


def register(commands: Commands) -> None:
    actions = flags.family(commands, "billing", "store readings, and bill them")
    _add_broker(_action(actions, "serve", "take in readings until stopped", json=False))

    load = _action(actions, "import", "load accounts or fuel adjustments", tariffs=True)
    load.add_argument("file", type=Path, metavar="FILE", help="CSV, TSV or .xlsx")
    flags.add_timezone(load, "for accounts that name none")
    flags.add_table_flags(load)

    run = _action(actions, "run", "render every bill that is due", tariffs=True)
    _add_today(run, "the date of rendering")
    run.add_argument(
        "--due-days",
        type=flags.whole(0, 365),
        default=20,
        metavar="N",
        help="until a bill is due (20)",
    )
    run.add_argument("--account", help="only this one")

    _action(actions, "status", "holds, meters with no account, losses and refused messages")

    release = _action(actions, "release", "let the next run bill a held period as it stands")
    _add_period(release)
    _add_signature(release)

    show = _action(actions, "show", "one bill")
    _add_period(show)
    _add_today(show, "count any late charge up to this day")
    show.add_argument("--revision", type=flags.whole(1, 10000), metavar="N", help="an earlier one")
    show.add_argument("--html", type=Path, metavar="FILE", help="write it as a printable page")

    correct = _action(actions, "correct", "bill a period again, as a new revision", tariffs=True)
    _add_period(correct)
    _add_signature(correct)
    _add_today(correct, "the correction's date")
    for parser in (release, correct):
        for flag in ("--kwh", "--kw"):
            parser.add_argument(
                flag, type=flags.quantity, metavar="N", help="as read from the revenue meter"
            )
    correct.add_argument(
        "--from-records", action="store_true", help="drop figures read from the meter earlier"
    )
    correct.add_argument("--void", action="store_true", help="cancel the bill")
    correct.add_argument("--release", action="store_true", help="even if the period is in doubt")

    pay = _action(actions, "pay", "record a payment, and show any late charge")
    _add_period(pay)
    _add_today(pay, "the day of payment")
    pay.add_argument(
        "--amount", required=True, type=flags.money, metavar="N", help="0 cancels --reference"
    )
    pay.add_argument("--reference", type=flags.words, metavar="TEXT", help="like a cheque number")

    review = _action(actions, "review", "annual peaks and reclassification", tariffs=True)
    review.add_argument(
        "--year",
        required=True,
        type=flags.whole(1972, 2199),
        help="in which the reviewed year ends",
    )
    review.add_argument("--apply", action="store_true", help="make the moves")
    _add_today(review, "the review's date")

    move = _action(actions, "move", "put an account on another schedule", json=False, tariffs=True)
    move.add_argument("account", metavar="ACCOUNT")
    move.add_argument("--schedule", required=True, metavar="ID")
    move.add_argument(
        "--from",
        dest="first",
        required=True,
        type=flags.day,
        metavar="DATE",
        help="periods that begin on or after",
    )
    _add_signature(move)

    export = _action(actions, "export", "readings or bills, to standard output", json=False)
    export.add_argument("--format", choices=("csv", "cmep", "green-button"), default="csv")
    export.add_argument("--bills", action="store_true", help="bills as CSV, and not readings")
    export.add_argument(
        "--meter",
        action="append",
        default=[],
        type=str.lower,
        metavar="SERIAL",
        help="may be repeated",
    )
    export.add_argument(
        "--from", dest="first", type=flags.day, metavar="DATE", help="the first day"
    )
    export.add_argument("--to", dest="last", type=flags.day, metavar="DATE", help="the last day")
    flags.add_timezone(export, "the zone of those days")
    export.add_argument("--sender", default="", metavar="ID", help="for CMEP")
    export.add_argument("--receiver", default="", metavar="ID", help="for CMEP")
    _register_decisions(actions)
    _register_settings(actions)
