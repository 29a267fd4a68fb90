import os
import sqlite3
import struct
from types import SimpleNamespace

import pytest

from bench.servers import until
from peakline_gateway import _clock
from peakline_sim._line import Line
from tests import boards, peers
from tests.boards import T0, at


def test_it_survives_a_bad_line_and_an_unplugged_adapter(site):
    site.board()
    site.simulator.run(86400)
    site.back_end()
    site.line.faults.update(noise=3, corrupt=3, late=2)
    running = site.gateway()
    running.caught_up()
    site.line.unplug()
    until(lambda: any(str(site.folder) in problem for problem in running.status().problems))
    site.simulator.run(86400)
    site.line.echo = True
    site.line.plug()
    running.caught_up()
    site.assert_whole(192)
    assert not site.line.faults.total() and not running.status().problems


def test_a_serial_port_and_a_converter_at_once(site):
    site.board()
    folder = site.folder / "second"
    folder.mkdir()
    other = site.stack.enter_context(type(site.simulator)(folder, T0))
    other.add(1, boards.steady(7200), 1, number=2)
    converter = site.stack.enter_context(Line(other.exchange, None))
    site.simulator.run(9000)
    other.run(9000)
    site.back_end()
    running = site.gateway(
        bus=f'[[bus]]\nport = "{converter.port}"\nunits = [1]\npoll_seconds = 0.05'
    )
    converter.unplug()
    converter.plug()
    until(lambda: all(meter.online for meter in running.status().meters))
    running.caught_up()
    assert site.rows("SELECT sum(pulses) FROM records GROUP BY stream ORDER BY 1") == [
        (9000,),
        (18000,),
    ]


def test_with_its_database_lost_it_refills_and_nothing_doubles(site):
    site.board()
    site.back_end()
    for _ in range(2):
        site.simulator.run(86400)
        running = site.gateway()
        running.caught_up()
        running.stop()
        for path in site.folder.glob("gateway.db*"):
            path.unlink()
    site.assert_whole(192)


def test_a_swapped_board_is_noticed_even_across_a_restart(site):
    old = site.board()
    site.simulator.run(9000)
    running = site.gateway()
    running.polled()
    running.stop()
    new = site.board(number=77)
    running = site.gateway()
    running.polled(4)
    (notice,) = running.status().notices
    assert notice.meter == old and f"replaced by {new}" in notice.text
    assert "from 11 on are unread" in notice.text and "2027-01-01 02:30" in notice.text


def test_a_wiped_log_is_noticed_with_what_was_left_unread(site):
    site.board()
    site.simulator.run(40 * 900)
    site.back_end()

    def one_page_only(request):
        return (
            b""
            if request[1:3] == b"\x41\0" and request[7] > 1
            else site.simulator.exchange(request)
        )

    site.line._exchange = one_page_only
    running = site.gateway()
    until(lambda: len(site.rows("SELECT * FROM records")) == 12)
    site.simulator.tell(1, "wipe")
    site.simulator.run(900)
    running.caught_up()
    assert site.rows("SELECT log, first_sequence, last_sequence, reason FROM losses") == [
        ("records", 13, 40, "wiped")
    ]
    assert "from 41 on are missing; the last one held is 12" in running.status().notices[-1].text
    assert len(site.rows("SELECT DISTINCT stream FROM records")) == 2


def test_a_log_that_wrapped_or_is_damaged_is_reported_exactly(site):
    peers.micropython()
    meter = site.board()
    site.simulator.tell(1, "jumper", True)
    for number in range(800):  # the event log keeps four files of 190
        boards.write(site.simulator, 1, 7, struct.pack(">H", 1 + number % 2))
    site.simulator.run(30 * 900)
    with open(site.folder / f"{meter}.flash", "r+b") as flash:
        marker = (T0 + 20 * 900).to_bytes(4, "big") + (20 * 900).to_bytes(5, "big") + b"\0\x03\x84"
        image = flash.read()
        for offset in range(len(image)):
            if image.startswith(marker + b"\0\x03\x84", offset) and offset % 4096 == 19 * 28 + 6:
                os.pwrite(flash.fileno(), b"\x55", offset)
    site.back_end()
    running = site.gateway()
    running.caught_up()
    lost = site.rows("SELECT log, first_sequence, last_sequence, reason FROM losses ORDER BY 1")
    assert lost == [("events", 1, 190, "overwritten"), ("records", 20, 20, "damaged")]
    assert len(site.rows("SELECT * FROM records")) == 29
    assert any("events 1 to 190" in notice.text for notice in running.status().notices)


def test_records_taken_with_no_time_are_dated_back_to_the_last_restart(site):
    site.board(rtc=False, knows_time=False)
    site.simulator.run(1000)
    site.simulator.tell(1, "power", False)
    site.simulator.run(333)
    site.simulator.tell(1, "power", True)
    site.simulator.run(2000)
    site.back_end()
    running = site.gateway()
    running.polled()
    assert running.status().meters[0].undated == 3
    site.simulator.run(267)
    running.caught_up()
    found = site.rows(
        "SELECT end_s, seconds, flags & 16, flags & 1024 FROM records ORDER BY sequence"
    )
    assert found == [
        (900, 900, 16, 0),
        (1000, 100, 16, 0),
        (T0 + 2133, 800, 0, 1024),
        (T0 + 3033, 900, 0, 1024),
        (T0 + 3333, 300, 0, 1024),
        (T0 + 3600, 267, 0, 0),
    ]


def test_a_doubtful_computer_clock_sets_no_board(site):
    site.board()
    running = site.gateway(SimpleNamespace(now=lambda: T0 + 5000, doubt=lambda: "not synchronised"))
    running.polled()
    assert boards.inputs(site.simulator, 1).clock == T0
    assert running.status().meters[0].clock_error_s == -5000
    assert "not synchronised" in running.status().warnings[0]


@pytest.mark.parametrize(
    ("setting", "now", "synchronised", "doubt"),
    [
        ("synchronised", T0, True, ""),
        ("synchronised", T0, False, "not synchronised"),
        ("always", T0, False, ""),
        ("always", 86400, True, "plainly wrong"),
        ("synchronised", 4 * 10**9, True, "plainly wrong"),
        ("never", T0, True, "never"),
    ],
)
def test_when_the_computer_clock_is_trusted(monkeypatch, setting, now, synchronised, doubt):
    monkeypatch.setattr(_clock, "time", SimpleNamespace(time=lambda: now))
    monkeypatch.setattr(_clock, "_kernel_synchronised", lambda: synchronised)
    found = _clock.SystemClock(setting).doubt()
    assert doubt in found and bool(found) == bool(doubt)


def test_each_meter_gets_its_own_cycle_and_closes_with_the_gateway_away(site):
    for unit in (1, 2, 3):
        site.board(unit)
    running = site.gateway(
        top="cycle = 31", bus='cycles = { 2 = "yearly 10-01", 3 = [2027-01-02] }'
    )
    running.polled()
    running.stop()
    closes = [boards.inputs(site.simulator, unit).next_close for unit in (1, 2, 3)]
    assert closes == [at("2027-01-31"), at("2027-10-01"), at("2027-01-02")]
    site.simulator.run(2 * 86400)
    assert [period.end.timestamp() for period in boards.entries(site.simulator, 3, 1)] == closes[2:]


def test_retention_drops_only_what_was_delivered(site):
    site.board()
    site.simulator.run(9000)
    stop = site.back_end()
    running = site.gateway(top="keep_days = 1")
    running.caught_up()
    stop()
    site.simulator.run(9000)
    running.polled()
    running.stop()
    site.simulator.run(2 * 86400)
    for _ in range(2):  # it prunes as it starts
        (running := site.gateway(top="keep_days = 1")).polled()
        running.stop()
    with sqlite3.connect(site.folder / "gateway.db") as connection:
        query = (
            "SELECT min(sequence), count(*) FROM entries JOIN streams ON id = stream WHERE log = 0"
        )
        assert connection.execute(query).fetchone() == (11, 10 + 192)


def test_a_row_of_dead_units_on_a_converter_does_not_hide_the_live_one(site, monkeypatch):
    monkeypatch.setattr("peakline_gateway._bus.master._SILENT_S_BEFORE_REOPENING", 0)
    site.line = site.stack.enter_context(Line(site.simulator.exchange, None))
    for unit in (1, 2, 3, 4):
        site.board(unit)
        site.simulator.tell(unit, "power", unit == 4)
    running = site.gateway(top='cycle = ["2020-01-01"]')
    until(lambda: running.status().meters[3].online)
    assert "no more billing dates" in running.status().warnings[3]
    site.simulator.tell(4, "power", False)
    until(lambda: "no unit on tcp" in " ".join(running.status().problems))
