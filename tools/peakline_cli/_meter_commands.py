"""The `meter` commands: each hands its flags to the gateway's package, and prints the answer."""

import asyncio
from datetime import datetime
from typing import Any

from peakline_cli._flags import Arguments
from peakline_cli._output import print_json, print_table, tell, warn
from peakline_gateway._api import Technician

_SETUP_FLAGS = (
    "wh_per_pulse ct pt form debounce_ms step_s cold_load_minutes lockout_minutes".split()
)


def _technician(arguments: Arguments) -> Technician:
    unit = getattr(arguments, "unit", None)
    return Technician(arguments.port, arguments.baud, arguments.parity, arguments.usb, unit)


def _print_facts(facts: dict[str, Any], arguments: Arguments) -> None:
    if arguments.json:
        print_json(facts)
        return
    for name, value in facts.items():
        if isinstance(value, datetime):
            value = f"{value:%Y-%m-%d %H:%M:%S} UTC"
        elif isinstance(value, list):
            value = " ".join(value)
        print(f"{name:22}{'-' if value is None else value}")


def scan(arguments: Arguments) -> None:
    line = f"{arguments.baud} baud, parity {arguments.parity}"
    tell(f"Trying {len(arguments.units)} addresses at {line}.")
    found = asyncio.run(_technician(arguments).scan(arguments.units))
    if arguments.json:
        print_json({"meters": found})
    else:
        print_table(("Unit", "Meter", "Wh a pulse", "kW"), [list(row.values()) for row in found])


def show(arguments: Arguments) -> None:
    _print_facts(asyncio.run(_technician(arguments).show()), arguments)


def setup(arguments: Arguments) -> None:
    given = vars(arguments)
    wanted = {name: given[name] for name in _SETUP_FLAGS}
    wanted |= {name: given[f"new_{name}"] for name in ("unit", "baud", "parity")}
    if arguments.pulses_per_kwh:
        wanted["wh_per_pulse"] = 1000 / arguments.pulses_per_kwh
    wanted = {name: value for name, value in wanted.items() if value is not None}
    _print_facts(asyncio.run(_technician(arguments).set_up(wanted, arguments.set_clock)), arguments)


def close_period(arguments: Arguments) -> None:
    _print_facts(asyncio.run(_technician(arguments).close_period(arguments.period)), arguments)


def test(arguments: Arguments) -> None:
    _print_facts(asyncio.run(_technician(arguments).test(arguments.minutes)), arguments)


def events(arguments: Arguments) -> None:
    found, warnings = asyncio.run(_technician(arguments).events(arguments.last))
    warn(warnings)
    if arguments.json:
        print_json({"events": found})
        return
    print_table(
        ("Event", "Time (UTC)", "What", "Details"),
        [
            (
                e.sequence,
                f"{e.time:%Y-%m-%d %H:%M:%S}",
                e.name,
                " ".join(f"{k}={v}" for k, v in e.details.items()),
            )
            for e in found
        ],
    )
