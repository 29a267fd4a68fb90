"""A meter-month through the whole chain, as a whole command."""

from collections.abc import Iterator
from pathlib import Path
from zoneinfo import ZoneInfo

from bench.figures import T0, Figure, seconds_to_run
from bench.servers import PEAKLINE
from peakline_gateway._bus.decode import utc
from peakline_sim._interpreter import find_interpreter
from peakline_sim._synthetic import synthetic_load

_BARE_WINDOW = """
def month(cells=[0] * 900, total=0):
    for second in range(31 * 86400):
        place = second % 900
        total += 1 - cells[place]
        cells[place] = 1
month()
"""


def measure(folder: Path) -> Iterator[Figure]:
    load = synthetic_load("farm", T0, T0 + 31 * 86400, ZoneInfo("UTC"), 1)
    rows = [
        f"{utc(T0 + 60 * n)},{microwatts // 10**6}\n"
        for n, (_, microwatts) in enumerate(load.spans)
    ]
    (folder / "month.csv").write_text("timestamp,w\n" + "".join(rows))
    options = "--schedule 1 --wh-per-pulse 1 --timezone UTC".split()
    replay = [*PEAKLINE, "replay", folder / "month.csv", *options]
    least_s, month_s, most_s = sorted(seconds_to_run(replay)[0] for _ in range(3))
    bare_s = seconds_to_run(find_interpreter().running(_BARE_WINDOW))[0]
    yield Figure(
        "A meter-month of one-minute rows",
        f"{month_s:.1f} s, of three runs from {least_s:.1f} to {most_s:.1f} s",
        f"a bare window loop: {bare_s:.1f} s",
        "8 s, each run",
        most_s <= 8,
    )
    demo_s = seconds_to_run([*PEAKLINE, "demo"])[0]
    yield Figure("The demo", f"{demo_s:.1f} s", "", "30 s", demo_s <= 30)
