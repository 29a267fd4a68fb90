import asyncio
import time
from fractions import Fraction

import pytest

from peakline_gateway._bus import decode
from peakline_gateway._bus.board import Board
from peakline_gateway._bus.master import Bus, NoAnswerError, PortError
from peakline_sim._chip.board import frame
from peakline_sim._line import Line
from peakline_sim._simulator import Simulator
from tests.boards import T0, steady


@pytest.fixture
def simulator(tmp_path):
    with Simulator(tmp_path, T0) as simulator:
        simulator.add(1, steady(3600), Fraction(1))
        simulator.run(40 * 900)
        yield simulator


def on(line, work, baud=115200):
    async def main():
        bus = Bus(line.port, baud, "even", 0.15)
        await bus.open()
        try:
            return await work(bus)
        finally:
            bus.close()

    with line:
        return asyncio.run(main())


def test_a_late_reply_is_not_taken_for_the_next_requests(simulator, tmp_path):
    line = Line(simulator.exchange, tmp_path / "bus")

    async def work(bus):
        line.faults["late"] = 1
        with pytest.raises(NoAnswerError):
            await Board(bus, 1, tries=1).read_log(0, 1)
        return await Board(bus, 1).read_log(0, 13), bus.failures

    page, failures = on(line, work)
    assert (decode.record(13, page.entries[0]).count, failures) == (13 * 900, 2)


@pytest.mark.parametrize(
    "reply", ["03 02 0001", "04 02 0001", "41 00", "10 0000 0001", "2b 0e 01 81 00 00 00"]
)
def test_a_reply_of_the_wrong_function_or_size_is_refused(reply, tmp_path):
    async def work(bus):
        board = Board(bus, 1, tries=1)
        for request in (board.inputs, lambda: board.read_log(0, 1), lambda: board.set_clock(T0)):
            with pytest.raises(NoAnswerError):
                await request()

    on(Line(lambda _: frame(1, bytes.fromhex(reply)), tmp_path / "bus"), work)


@pytest.mark.parametrize("baud", [0, 115200])
def test_an_echoing_adapter_works_and_its_echo_is_no_answer(simulator, tmp_path, baud):
    line = Line(simulator.exchange, tmp_path / "bus", baud)
    line.echo = True

    async def work(bus):
        await Board(bus, 1).schedule_closes([T0 + 90000])
        with pytest.raises(NoAnswerError):
            await Board(bus, 2, tries=1).set_test(0)
        return (await Board(bus, 1).inputs()).next_close

    assert on(line, work) == T0 + 90000


def test_the_gap_between_frames_is_kept(simulator, tmp_path):
    times = []

    def exchange(request):
        asked = time.monotonic()
        reply = simulator.exchange(request)
        times.append((asked, time.monotonic()))
        return reply

    async def work(bus):
        for _ in range(10):
            await Board(bus, 1).inputs()

    on(Line(exchange, tmp_path / "bus"), work, 9600)
    assert min(times[i + 1][0] - times[i][1] for i in range(9)) >= 3.5 * 11 / 9600


def test_time_outs_on_one_unit_leave_a_converters_connection_open(simulator):
    async def work(bus):
        for _ in range(8):
            with pytest.raises(NoAnswerError):
                await Board(bus, 2, tries=1).inputs()
        return (await Board(bus, 1).inputs()).register

    assert on(Line(simulator.exchange, None), work) == 36000


def test_the_port_is_held_exclusively(simulator, tmp_path):
    async def work(bus):
        with pytest.raises(PortError, match="held by another program"):
            await Bus(bus.port, 19200, "none", 0.1).open()

    on(Line(simulator.exchange, tmp_path / "bus"), work)
