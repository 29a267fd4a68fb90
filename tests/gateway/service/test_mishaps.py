"""Damage, mistakes and strangers that must not stop a gateway or harm anything else."""

import socket
import threading

import pytest
from pymodbus.framer import FramerRTU

from bench.servers import until
from peakline_base._api import PeaklineError
from peakline_gateway import _config
from peakline_gateway._clock import SystemClock
from peakline_gateway._store import database
from peakline_gateway._store.logs import Store
from tests.boards import T0


def use(path):
    with database.opened(str(path)) as connection:
        Store(connection, SystemClock("never")).notice("-", "x")


@pytest.mark.parametrize("place", [18, 47, 61, 69, b"wiped INTEGER"])
def test_a_flipped_bit_in_the_header_or_the_schema_counts_as_damage(tmp_path, place):
    use(path := tmp_path / "gateway.db")
    data = bytearray(path.read_bytes())
    data[place if type(place) is int else data.index(place)] ^= 0x10
    path.write_bytes(data)
    with pytest.raises(database.DamagedError):
        use(path)


def test_a_users_file_is_not_set_aside(tmp_path):
    (path := tmp_path / "keys.csv").write_text("meter,key\n")
    with pytest.raises(PeaklineError, match="name another file"):
        database.set_aside(str(path))
    assert path.exists()


def test_a_host_that_cannot_be_is_refused():
    with pytest.raises(ValueError, match="no proper host"):
        _config.host_and_port("127.0.0..1:5020")


@pytest.mark.parametrize("command", ["test --minutes 5", "close-period --period 3"])
def test_no_meter_command_writes_to_a_device_that_only_answers_reads(cli, command):
    functions = []

    def drive(server):
        with server.accept()[0] as connection:
            while request := connection.recv(300):
                functions.append(request[1])
                if request[1] == 4:
                    reply = request[:2] + bytes([2 * request[5]]) + b"\0\1" * request[5]
                    connection.sendall(reply + FramerRTU.compute_CRC(reply).to_bytes(2, "big"))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=drive, args=(server,), daemon=True).start()
        port = f"--port tcp://127.0.0.1:{server.getsockname()[1]} --unit 1"
        assert "not a Peakline board" in cli.refuses("meter", command, port)
    assert set(functions) == {4, 43}


def test_a_board_that_left_long_ago_is_not_announced_again(site):
    site.board()
    first = site.gateway()
    first.polled()
    first.stop()
    with database.opened(str(site.folder / "gateway.db")) as connection, connection:
        connection.execute("UPDATE units SET contact = ?", (T0 - 90 * 86400,))
    site.simulator.tell(1, "power", False)
    again = site.gateway()
    until(lambda: not again.call(lambda gateway: gateway.store.announced()), "the tidying")
    until(lambda: again.call(lambda gateway: gateway.units[0].problem), "a poll")
    assert not again.call(lambda gateway: gateway.store.announced())
