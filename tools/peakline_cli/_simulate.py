"""`demo`, `replay` and `sim`."""

import contextlib
from pathlib import Path
from zoneinfo import ZoneInfo

from peakline_billing import _api as billing
from peakline_cli import _flags as flags
from peakline_cli._flags import Arguments, Commands
from peakline_cli._load_flags import FORMATS, add_load_flags, read_load
from peakline_cli._output import Progress, print_json, tell, warn
from peakline_sim import _api as sim


def register(commands: Commands) -> None:
    job = "a month of a synthetic farm, shop and plant, from pulses to bills"
    demo = flags.command(commands, "demo", job, _demo, json=True)

    job = "your load file through the same chain"
    replay = flags.command(commands, "replay", job, _replay, json=True)
    replay.add_argument("file", type=Path, metavar="FILE", help=FORMATS)
    replay.add_argument("--schedule", required=True, metavar="ID", help="see `peakline tariffs`")
    replay.add_argument(
        "--wh-per-pulse", required=True, type=flags.ratio, metavar="N", help="like 1, 0.3 or 5/6"
    )
    add_load_flags(replay)
    flags.add_riders(replay)
    for parser in (demo, replay):
        parser.add_argument("--html", type=Path, metavar="DIR", help="write each bill as a page")
        parser.set_defaults(extra="sim")
        flags.add_tariffs(parser)

    live = flags.command(commands, "sim", "boards on a pseudo-terminal, in real time", _sim)
    live.add_argument(
        "--meters", type=flags.whole(1, 247), default=1, metavar="N", help="units 1 to N"
    )
    where = live.add_mutually_exclusive_group(required=True)
    where.add_argument("--link", type=Path, metavar="PATH", help="link the pseudo-terminal here")
    where.add_argument(
        "--tcp-port", type=flags.whole(0, 65535), metavar="N", help="be a converter on loopback"
    )
    live.add_argument(
        "--history-days",
        type=flags.whole(0, 1000),
        default=0,
        metavar="N",
        help="of log, ending now",
    )
    live.add_argument(
        "--wh-per-pulse", type=flags.ratio, default="1", metavar="N", help="the pulse weight (1)"
    )
    live.add_argument(
        "--baud",
        type=flags.whole(1200, 115200),
        default=0,
        metavar="N",
        help="keep real byte times",
    )
    live.add_argument("--jumper", action="store_true", help="fit the program jumpers")
    live.add_argument(
        "--dead", type=flags.units, default=[], metavar="UNITS", help="leave these off, like 2,5-7"
    )
    live.add_argument(
        "--fault", action="append", choices=sim.FAULTS, default=[], help="may be repeated"
    )
    live.add_argument(
        "--fault-seconds",
        type=flags.whole(2, 86400),
        default=20,
        metavar="N",
        help="between faults (20)",
    )
    live.add_argument(
        "--second-channel", choices=("received", "kvarh"), help="with half of each load on it"
    )
    live.add_argument(
        "--seed", type=flags.whole(0, 10**9), default=1, metavar="N", help="for loads and faults"
    )
    live.add_argument(
        "--load", dest="file", type=Path, metavar="FILE", help="play this load file, over and over"
    )
    add_load_flags(live)


def _bill(
    arguments: Arguments, customers: list["sim.Customer"], zone: ZoneInfo, warnings: list[str]
) -> None:
    with Progress() as progress:
        bills, doubts = sim.run_chain(customers, zone, progress, arguments.html)
    if arguments.json:
        print_json({"periods": bills, "warnings": warnings + doubts})
    else:
        print("\n" + "\n\n".join(map(billing.bill_text, bills)), flush=True)
    warn(doubts)
    if arguments.html:
        tell(f"The pages are in {arguments.html}.")


def _demo(arguments: Arguments) -> None:
    tell("Three synthetic loads: boards, Modbus, gateway, MQTT, back end, bills.")
    _bill(arguments, sim.demo_customers(billing.Catalogue(arguments.tariffs)), sim.DEMO_ZONE, [])


def _replay(arguments: Arguments) -> None:
    tariff = billing.Catalogue(arguments.tariffs).newest(arguments.schedule).tariff
    service = flags.service(arguments)
    billing.check_riders(tariff, service)
    load, warnings = read_load(arguments)
    weight, fuel = arguments.wh_per_pulse, arguments.fuel_adjustment
    name = arguments.file.name.encode(errors="replace").decode()
    terms = billing.Trial("replay", name, tariff, service, fuel, load.caveats)
    _bill(arguments, [sim.Customer(terms, load, weight)], arguments.timezone, warnings)


def _sim(arguments: Arguments) -> None:
    plan = sim.Plan(
        meters=arguments.meters,
        link=arguments.link,
        tcp_port=arguments.tcp_port or 0,
        history_days=arguments.history_days,
        wh_per_pulse=arguments.wh_per_pulse,
        load=read_load(arguments)[0] if arguments.file else None,
        zone=arguments.timezone,
        baud=arguments.baud,
        jumper=arguments.jumper,
        second_channel=arguments.second_channel,
        dead=arguments.dead,
        faults=arguments.fault,
        fault_seconds=arguments.fault_seconds,
        seed=arguments.seed,
    )
    with contextlib.suppress(KeyboardInterrupt):
        sim.simulate(plan, lambda text: print(text, flush=True))
