import pytest

from peakline_sim._line import Line
from peakline_sim._simulator import Simulator
from tests.boards import T0, steady


@pytest.fixture
def bus(tmp_path):
    with Simulator(tmp_path, T0) as simulator, Line(simulator.exchange, tmp_path / "bus") as line:
        for unit in (1, 3):
            simulator.add(unit, steady(3600), 1)
        simulator.run(1000)
        yield simulator, f"--port {line.port} --baud 115200"


def test_scan_and_show(cli, bus):
    _, port = bus
    assert [meter["unit"] for meter in cli.json("meter scan --units 1-4", port)["meters"]] == [1, 3]
    shown = cli.json("meter show --unit 3", port)
    assert (shown["meter"], shown["demand_kw"], shown["register_kwh"]) == (
        "51d0000000000003",
        "3.600000",
        "1.000",
    )
    assert "give --unit" in cli.refuses("meter show", port)


def test_setup_takes_the_nameplate_and_reads_it_back(cli, bus):
    simulator, port = bus
    plate = "meter setup --unit 1 --pulses-per-kwh 1200 --ct 200:5 --pt 2.5 --form s0 --new-unit 9"
    assert "fit its program jumper" in cli.refuses(plate, port)
    simulator.tell(1, "jumper", True)
    assert "already meter" in cli.refuses("meter setup --unit 1 --new-unit 3", port)
    assert "must divide 900" in cli.refuses("meter setup --unit 1 --step-seconds 7", port)
    read_back = cli.json(plate, port)
    keys = ("pulses_per_kwh", "ct", "primary_wh_per_pulse", "form", "debounce_ms", "unit")
    assert [read_back[key] for key in keys] == ["1200", "40", "250/3", "s0", "10.000", 9]
    events = cli.json("meter events --unit 9", port)["events"]
    assert {"setting": "ct_numerator", "before": 1, "after": 40} in [
        event["details"] for event in events
    ]


def test_close_period_can_be_repeated_and_then_locks_out(cli, bus):
    simulator, port = bus
    closed = cli.json("meter close-period --unit 1", port)
    assert (closed["kwh"], closed["peak_kw"], closed["reason"]) == (
        "1.000000",
        "3.600000",
        "manual",
    )
    simulator.run(60)
    assert cli.json("meter close-period --unit 1 --period 1", port) == closed
    assert "lockout" in cli.refuses("meter close-period --unit 1", port)
    assert "demand_reset" in cli("meter events --unit 1 --last 1", port)


def test_test_mode(cli, bus):
    simulator, port = bus
    simulator.tell(1, "jumper", True)
    cli("meter test --unit 1 --minutes 5", port)
    simulator.run(42)
    assert cli.json("meter test --unit 1 --minutes 0", port)["test_pulses"] == 42
