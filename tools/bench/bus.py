"""The gateway on a line that keeps the byte times of 19,200 baud."""

import time
from collections.abc import Iterator
from pathlib import Path

from bench.figures import Figure
from bench.servers import Mosquitto, until
from bench.substation import Tap, gateway_on, simulator_with_history
from peakline_sim._line import Line

_BAUD = 19200
_BYTE_S = 11 / _BAUD
_DAYS = 45
_WATCH_S = 120


def _catch_up(folder: Path, url: str) -> Figure:
    with simulator_with_history(folder, 1, _DAYS * 86400) as simulator:
        tap = Tap(simulator)
        with (
            Line(tap, folder / "bus", _BAUD) as line,
            gateway_on(simulator, line.port, url, _BAUD, 5),
        ):
            until(lambda: tap.records() >= _DAYS * 96, "the catch-up", 300)
    logs = [frame for frame in tap.frames if frame[1][1:3] == b"A\0"]
    # Each frame, and the 3.5 characters of silence that must follow it.
    wire_s = [(len(request) + len(reply) + 7) * _BYTE_S for _, request, reply in logs]
    took_s = logs[-1][0] - logs[0][0] + wire_s[-1]
    return Figure(
        f"Catch-up of {_DAYS} days of one meter",
        f"{took_s:.1f} s, {sum(wire_s) / took_s:.0%} of the line",
        f"{sum(wire_s):.1f} s on the wire",
        "90%",
        sum(wire_s) / took_s >= 0.9,
    )


def _polls_a_unit(folder: Path, url: str, dead: int) -> float:
    with simulator_with_history(folder, 32, 0) as simulator:
        tap = Tap(simulator)
        with (
            Line(tap, folder / "bus", _BAUD) as line,
            gateway_on(simulator, line.port, url, _BAUD, 2.5),
        ):
            until(lambda: tap.polls() > 96, "the first rounds")
            for unit in range(1, dead + 1):
                simulator.tell(unit, "power", False)
            began = time.monotonic()
            time.sleep(_WATCH_S)
            return tap.polls(began) / (32 - dead)


def measure(folder: Path) -> Iterator[Figure]:
    with Mosquitto() as broker:
        yield _catch_up(folder / "catch-up", broker.url)
        usual, found = (_polls_a_unit(folder / str(dead), broker.url, dead) for dead in (0, 4))
    yield Figure(
        f"Polls of a live unit in the {_WATCH_S} s after 4 of 32 die",
        f"{found:.1f}, {found / usual:.0%}",
        f"{usual:.1f} with none dead",
        "90%",
        found / usual >= 0.9,
    )
