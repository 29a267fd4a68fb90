"""What the `meter` commands do at the board."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterator
from datetime import datetime
from typing import Any

import msgspec

from peakline_cli._flags import Arguments
from peakline_cli._output import print_json, print_table, tell
from peakline_gateway import _decode as decode
from peakline_gateway import _nameplate as nameplate
from peakline_gateway._board import Board
from peakline_gateway._bus import Bus, NoAnswerError, UnitRefusedError
from peakline_gateway._clock import SystemClock
from peakline_gateway._errors import PeaklineError
from peakline_gateway._exact import decimal_text
from peakline_meter import _layout as layout
from peakline_meter import _registers as registers
from peakline_meter._settings import Settings

_TIMEOUT_S = 2  # a command that writes flash answers only afterwards
_SCAN_TIMEOUT_S = 0.01  # on top of the longest frame's own time
_SEALED = "the board is sealed; fit its program jumper, or connect to it with --usb"
_SETUP_FLAGS = (
    "wh_per_pulse",
    "ct",
    "pt",
    "form",
    "debounce_ms",
    "step_s",
    "cold_load_minutes",
    "lockout_minutes",
)


def visit(job: Callable[[Board, Arguments], Awaitable[None]], arguments: Arguments) -> None:
    if job is not scan and not arguments.usb and arguments.unit is None:
        raise PeaklineError("give --unit; `peakline meter scan` finds it, and a new board is 247")
    timeout_s = _SCAN_TIMEOUT_S if job is scan else _TIMEOUT_S
    bus = Bus(arguments.port, arguments.baud, arguments.parity, timeout_s, usb=arguments.usb)

    async def work() -> None:
        await bus.open()
        try:
            await job(Board(bus, getattr(arguments, "unit", None) or 247), arguments)
        finally:
            bus.close()

    asyncio.run(work())


@contextlib.contextmanager
def _refusals(meanings: dict[int, str]) -> Iterator[None]:
    try:
        yield
    except UnitRefusedError as error:
        meanings = {registers.DEVICE_FAILURE: "its flash takes no writes; replace it"} | meanings
        raise PeaklineError(meanings.get(error.code, str(error))) from None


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


async def scan(board: Board, arguments: Arguments) -> None:
    found = []
    tell(
        f"Trying {len(arguments.units)} addresses at {arguments.baud} "
        f"baud, parity {arguments.parity}."
    )
    for unit in arguments.units[:1] if arguments.usb else arguments.units:
        with contextlib.suppress(NoAnswerError, UnitRefusedError):
            live = decode.live(await Board(board.bus, unit, tries=1).inputs())
            if arguments.usb:
                unit = Settings(await board.settings()).unit
            keys = ("meter", "wh_per_pulse", "demand_kw")
            found.append({"unit": unit} | {key: getattr(live, key) for key in keys})
    if not found:
        raise PeaklineError("no board answered; check the A and B wires, --baud and --parity")
    if arguments.json:
        print_json({"meters": found})
    else:
        print_table(("Unit", "Meter", "Wh a pulse", "kW"), [list(row.values()) for row in found])


async def show(board: Board, arguments: Arguments) -> None:
    inputs = await board.inputs()
    facts = msgspec.structs.asdict(decode.live(inputs))
    del facts["wh_per_pulse"]  # the settings give it both before and after CT and PT
    facts |= {
        "cumulative_demand_kw": decimal_text(inputs.cumulative_demand_w, 1000, 3),
        "test_pulses": inputs.test_pulses,
        "open_period": inputs.next_period,
        "next_close": decode.utc(inputs.next_close) if inputs.next_close else None,
        "epoch": inputs.epoch,
        "records": inputs.next_record - 1,
    }
    _print_facts(facts | nameplate.describe(await board.settings()), arguments)


def _wanted(arguments: Arguments) -> dict[str, Any]:
    given = vars(arguments)
    wanted = {name: given[name] for name in _SETUP_FLAGS}
    wanted |= {name: given[f"new_{name}"] for name in ("unit", "baud", "parity")}
    if arguments.pulses_per_kwh:
        wanted["wh_per_pulse"] = 1000 / arguments.pulses_per_kwh
    return {name: value for name, value in wanted.items() if value is not None}


async def setup(board: Board, arguments: Arguments) -> None:
    wanted = _wanted(arguments)
    if not (wanted or arguments.set_clock):
        raise PeaklineError("there is nothing to set; see `peakline meter setup --help`")
    meter, before = (await board.inputs()).meter, await board.settings()
    old = Settings(before)
    try:
        new = Settings(nameplate.changed(before, wanted))
    except ValueError as error:
        raise PeaklineError(str(error)) from None
    if new.weight[0] and not old.weight[0] and "form" not in wanted:
        raise PeaklineError("give --form too: the wrong one doubles or halves the bill")
    if new.unit != old.unit and not arguments.usb:
        with contextlib.suppress(NoAnswerError):
            other = await Board(board.bus, new.unit, tries=1).inputs()
            raise PeaklineError(f"unit {new.unit} is already meter {other.meter}; choose another")
    if arguments.set_clock:
        clock = SystemClock("always")
        if doubt := clock.doubt():
            raise PeaklineError(doubt)
        with _refusals({registers.BUSY: "its clock has been stepped too often; fit the jumper"}):
            await board.set_clock(int(clock.now()))
    if new.block != before:
        # If the reply is lost the board may already be at its new address. Reading back tells.
        with _refusals({registers.ILLEGAL_FUNCTION: _SEALED}), contextlib.suppress(NoAnswerError):
            await board.configure(new.block)
    bus = board.bus
    if not arguments.usb and (new.baud, new.parity) != (old.baud, old.parity):
        bus.close()
        bus = Bus(bus.port, new.baud, registers.PARITIES[new.parity], _TIMEOUT_S)
        await bus.open()
    try:
        read_back = await Board(bus, new.unit).settings()
    finally:
        bus.close()
    if read_back != new.block:
        raise PeaklineError("the board holds other settings than were sent; try again")
    _print_facts({"meter": meter} | nameplate.describe(read_back), arguments)


async def close_period(board: Board, arguments: Arguments) -> None:
    number = arguments.period or (await board.inputs()).next_period
    with _refusals(
        {
            registers.BUSY: "the demand was reset a short while ago; wait for the lockout to end",
            registers.ILLEGAL_VALUE: f"period {number} has not begun; see `peakline meter show`",
        }
    ):
        await board.close_period(number)
    page = await board.read_log(layout.PERIODS, number)
    if not page.entries:
        raise PeaklineError(f"period {number} is closed, but its entry is {page.reason}")
    _print_facts(msgspec.structs.asdict(decode.period(number, page.entries[0])), arguments)


async def test(board: Board, arguments: Arguments) -> None:
    with _refusals({registers.ILLEGAL_FUNCTION: _SEALED}):
        await board.set_test(arguments.minutes)
    inputs = await board.inputs()
    _print_facts({"test_minutes": arguments.minutes, "test_pulses": inputs.test_pulses}, arguments)


async def events(board: Board, arguments: Arguments) -> None:
    head = (await board.inputs()).next_event
    number, found = max(head - arguments.last, 1), []
    while number < head:
        page = await board.read_log(layout.EVENTS, number)
        found += [decode.event(n, data) for n, data in enumerate(page.entries, number)]
        if page.reason == "damaged":
            tell(f"warning: events {number} to {number + page.lost - 1} are damaged")
        number += page.lost or len(page.entries) or head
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
