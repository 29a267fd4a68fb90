"""A program written against release 1 keeps working."""

import argparse
import inspect
import struct
from fractions import Fraction

import msgspec
import pytest

from peakline_cli._main import _parser
from peakline_files._loads.load import Load
from peakline_gateway import messages
from peakline_sim._chip.board import frame
from tests.boards import T0
from tests.end_to_end.test_commands import LOAD
from tests.peers import Listener
from tests.released import office_history
from tests.released.pins import assert_kept, breaks

STEPPED = Load(0, [(1000, 3600 * 10**6), (600, 9000 * 10**6)])


def flags_of(parser):
    """What is needed is a list, so that nothing can join it. The rest may grow."""
    found = {"needed": [], "flags": {}, "commands": {}}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            found["commands"] = {name: flags_of(sub) for name, sub in action.choices.items()}
            continue
        for name in action.option_strings or [action.metavar]:
            found["needed"] += [name] * action.required
            found["flags"]["flag " + name] = {
                "takes a value": action.nargs != 0,
                "repeats": isinstance(action, argparse._AppendAction) or None,
                "choices": dict.fromkeys(map(str, action.choices or []), True),
                "default": action.default if type(action.default) in (int, str) else None,
            }
    for facts in found["flags"].values():
        for unset in [key for key, value in facts.items() if value is None]:
            del facts[unset]
    return found


def rates_and_replay(cli, folder):
    (folder / "load.csv").write_text(LOAD)
    commands = [
        "quote --schedule 8 --rendered 2024-08-20 --kwh 88400.5 --kw 312.48 --installed-kva 500 "
        "--primary --in-city --municipal-percent 12 --fuel-adjustment 0.002",
        "quote --schedule K7 --rendered 2025-01-20 --kwh 1 --kw 1 --contract-minimum 900 --in-city",
        "late-charge --amount 600 --due 2025-02-10 --paid 2025-04-25 --payment 2025-03-10=200",
        "tariffs",
        "tariffs list",
        *(f"tariffs show {schedule}" for schedule in ("1", "5", "8", "K7")),
        "tariffs available --rendered 2025-07-01 --use commercial --phases 3 --peak-kw 180",
    ]
    replayed = cli.json("replay --schedule 1 --wh-per-pulse 1/3", folder / "load.csv")
    return {command: cli.json(command) for command in commands} | {"replay": replayed}


def message_types():
    found = {"topic": [str(inspect.signature(messages.topic)), messages.topic("g", "a", "+")]}
    for name in messages.__all__:
        kind = getattr(messages, name)
        if isinstance(kind, type):
            schema = msgspec.json.schema(kind)["$defs"][name]
            found[name] = {
                "bases": [base.__name__ for base in kind.__bases__],
                "properties": schema["properties"],
                "required": schema["required"],
            }
    return found


def registers(site):
    """Replies in hexadecimal, with the board's random epoch taken out."""
    site.simulator.add(1, STEPPED, Fraction(5, 6))
    site.simulator.run(2000)
    requests = [
        "04 0000 0030",
        "03 0000 0014",
        "06 0005 003c",
        "10 0064 0002 04" + struct.pack(">I", T0 + 2100).hex(),
        "03 0064 0002",
        "10 006e 0002 04 00000001",
        "03 006e 0002",
        "10 006e 0002 04 00000002",
        "03 0078 0001",
        "10 00c8 0020 40" + struct.pack(">I", T0 + 90000).hex().ljust(128, "0"),
        "03 00c8 0020",
        "41 00 00 00000001",
        "41 01 00 00000001",
        "41 02 00 00000001",
        "41 00 00 00000099",
        "08 0000 1234",
        "08 0002 0000",
        "08 000b 0000",
        "2b 0e 04 00",
        "04 0000 0000",
        "04 7000 0001",
        "01 0000 0001",
    ]
    replies = {pdu: site.simulator.exchange(frame(1, bytes.fromhex(pdu)))[1:-2] for pdu in requests}
    epoch = replies[requests[0]][62:66]
    return {pdu: reply.replace(epoch, b"\xee" * 4).hex() for pdu, reply in replies.items()}


def substation(site, cli):
    """The `meter` commands, and then a gateway's payloads and status."""
    site.simulator.add(1, STEPPED, Fraction(5, 6))
    site.simulator.tell(1, "jumper", True)
    found = {}
    for command in (
        "scan --units 1-2",
        "setup --unit 1 --ct 200:5 --form s0 --lockout-minutes 5",
        "test --unit 1 --minutes 1",
        "close-period --unit 1",
        "show --unit 1",
        "events --unit 1",
    ):
        site.simulator.run(1000)
        found[command] = cli.json("meter", command, "--baud 115200 --port", site.line.port)
    site.back_end()
    with Listener(site.broker) as listener:
        gateway = site.gateway(mqtt="home_assistant = true")
        gateway.caught_up()
        gateway.stop()
        topics = {topic for topic, _ in listener.heard if not topic.endswith("receipts")}
        found["topics"] = {topic: listener.on(topic)[0] for topic in sorted(topics)}
    for log in ("records", "periods", "events"):  # where the batches break is a matter of timing
        batches = listener.on(log)
        entries = {entry["sequence"]: entry for batch in batches for entry in batch[log]}
        topic = messages.topic("hickman", "meters", batches[0]["meter"], log)
        found["topics"][topic] |= {log: list(entries.values()), "last": max(entries)}
    site.configure(top='set_clocks = "never"')
    return found | {"status": cli.json("gateway status --config", site.file)}


@pytest.mark.parametrize("release", [1, 2])
def test_every_flag(release):
    assert_kept("flags", flags_of(_parser()), release)


def test_the_message_types():
    assert_kept("messages", message_types())


def test_the_rates_commands_and_replay(cli, tmp_path):
    assert_kept("rates", rates_and_replay(cli, tmp_path))


def test_the_registers(site):
    assert_kept("registers", registers(site))


def test_the_meter_commands_the_payloads_and_the_gateways_status(site, cli):
    assert_kept("substation", substation(site, cli))


def test_the_billing_commands(cli, db_url, tmp_path, mosquitto):
    assert_kept("office", office_history.fill(cli, db_url, tmp_path, mosquitto))
    assert_kept("office-later", office_history.carry_on(cli, db_url))


@pytest.mark.parametrize(
    "new", [{}, {"a": [1]}, {"a": [1, {"b": "2.0"}]}, {"a": [True, {"b": "2"}]}, {"a": None}]
)
def test_a_break_is_noticed_and_an_addition_is_not(new):
    old = {"a": [1, {"b": "2"}]}
    assert list(breaks(old, new)) and not list(breaks(old, {"a": [1, {"b": "2", "c": 3}], "d": 4}))
