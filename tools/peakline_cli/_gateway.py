"""`gateway run`, `check`, `status` and `resend`."""

from datetime import date, timedelta
from pathlib import Path

from peakline_cli import _flags as flags
from peakline_cli._flags import Arguments, Commands
from peakline_cli._output import log_to_stderr, print_json, print_table
from peakline_gateway._errors import PeaklineError


def register(commands: Commands) -> None:
    actions = flags.family(commands, "gateway", "read boards over Modbus, and publish over MQTT")
    run = flags.command(actions, "run", "run until stopped", _run)
    check = flags.command(
        actions, "check", "try the configuration, ports, units and broker", _check
    )
    status = flags.command(
        actions, "status", "each meter's demand, clock and backlog", _status, json=True
    )
    resend = flags.command(actions, "resend", "publish stored entries again", _resend)
    resend.add_argument(
        "--from",
        dest="first",
        required=True,
        type=flags.day,
        metavar="DATE",
        help="the first local day",
    )
    resend.add_argument(
        "--to", dest="last", type=flags.day, metavar="DATE", help="the last local day (no end)"
    )
    resend.add_argument("--meter", type=str.lower, metavar="SERIAL", help="only this board's")
    for parser in (run, check, status, resend):
        parser.add_argument(
            "--config", required=True, type=Path, metavar="FILE", help="see docs/gateway.md"
        )


def _run(arguments: Arguments) -> None:
    from peakline_gateway import _config, _daemon
    from peakline_gateway._clock import SystemClock

    config = _config.load(arguments.config)
    log_to_stderr()
    _daemon.run(config, SystemClock(config.set_clocks))


def _check(arguments: Arguments) -> int:
    import asyncio
    import logging

    from peakline_gateway import _config
    from peakline_gateway._check import check

    logging.getLogger("peakline").addHandler(logging.NullHandler())  # the findings say it all

    async def failures() -> int:
        count = 0
        async for verdict, text in check(_config.load(arguments.config)):
            print(f"{verdict:8}{text}", flush=True)
            count += verdict == "failed"
        return count

    if count := asyncio.run(failures()):
        raise PeaklineError(f"{count} of the checks failed")
    return 0


def _status(arguments: Arguments) -> None:
    from peakline_gateway import _config, _status

    report = _status.ask(_config.load(arguments.config, secrets=False))
    if arguments.json:
        print_json(report)
        return
    print(f"Gateway {report.gateway}: {report.backlog:,} entries have yet to reach the back end.")
    print_table(
        (
            "Port",
            "Unit",
            "Meter",
            "Online",
            "kW",
            "Peak kW",
            "Last contact",
            "Clock",
            "Backlog",
            "Flags",
        ),
        [
            (m.port, m.unit, m.meter, "yes" if m.online else "no", m.demand_kw, m.period_peak_kw)
            + (m.last_contact and f"{m.last_contact:%Y-%m-%d %H:%M:%S} UTC",)
            + (
                None if m.clock_error_s is None else f"{m.clock_error_s:+} s",
                m.backlog,
                " ".join(m.flags),
            )
            for m in report.meters
        ],
    )
    for label, texts in (("problem", report.problems), ("warning", report.warnings)):
        for text in texts:
            print(f"{label}: {text}")
    for notice in report.notices:
        print(f"{notice.time:%Y-%m-%d %H:%M} meter {notice.meter}: {notice.text}")


def _resend(arguments: Arguments) -> None:
    from peakline_gateway import _config, _database
    from peakline_gateway._clock import SystemClock
    from peakline_gateway._cycles import midnight, time_zone
    from peakline_gateway._outbox import Outbox
    from peakline_gateway._store import Store

    config = _config.load(arguments.config, secrets=False)
    first, last = arguments.first, arguments.last or date(2200, 1, 1)
    if last < first:
        raise PeaklineError("--to is before --from; correct one")
    if not Path(config.database).exists():
        raise PeaklineError(f"{config.database}: there is no database yet; run the gateway first")
    zone = time_zone(config.timezone)
    with _database.opened(config.database) as connection:
        known = Store(connection, SystemClock("never")).streams.values()
        streams = [stream for stream in known if arguments.meter in (None, stream.meter)]
        span = midnight(first, zone), midnight(last + timedelta(1), zone)
        count = Outbox(connection).resend(streams, *span)
    if not count:
        raise PeaklineError(
            f"the database holds nothing for that meter and those "
            f"days (it keeps {config.keep_days} "
            "days); see `gateway status` for the meters"
        )
    print(f"{count:,} entries are queued. The gateway sends them while it runs.")
