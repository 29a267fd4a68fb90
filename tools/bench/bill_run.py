"""`billing run` on SQLite, as a whole command. Every board's own period is there to be checked."""

import contextlib
import os
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from bench.district_database import EDGES, period_body
from bench.figures import Figure, seconds_to_run
from bench.servers import PEAKLINE
from peakline_gateway._bus import decode

_RUN = [*PEAKLINE, "billing", "run", "--db"]
_TURNS = 5
# 100 and 300 pulses by turns, so that any two quarter hours hold 400.
_RECORDS = """
    WITH RECURSIVE quarters(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM quarters WHERE n < :count)
    INSERT INTO records SELECT :stream, :start + 900 * n, n, 900, 300 - n % 2 * 200,
        200 * n - n % 2 * 100, 300, 0, 1, 1, 0, :stream FROM quarters
"""


def _fill(path: Path, accounts: int, edges: list[int]) -> None:
    since = decode.utc(edges[0]).date()
    table = path.with_suffix(".csv")
    table.write_text(
        "account,schedule,meter,from\n"
        + "".join(f"{n:06},1,a{n:015},{since}\n" for n in range(accounts))
    )
    seconds_to_run([*PEAKLINE, "billing", "import", "--db", path, table])
    periods = [(n, edges[n], period_body(n, edges)) for n in range(1, len(edges))]
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        for n in range(accounts):
            meter = n, f"a{n:015}"
            connection.execute("INSERT INTO streams VALUES (?, ?, 1, 0, 'bench', false)", meter)
            connection.execute("INSERT INTO senders VALUES (?, ?, 'bench', 'own', false)", meter)
            connection.execute(
                _RECORDS, {"stream": n, "start": edges[0], "count": (edges[-1] - edges[0]) // 900}
            )
            connection.executemany(
                f"INSERT INTO board_entries VALUES ({n}, 'periods', ?, {n}, ?, ?, false)", periods
            )


def _office(path: Path, accounts: int, history: bool = False, outage: bool = False) -> Path:
    _fill(path, accounts, EDGES if history else EDGES[-2:])
    if outage:
        with contextlib.closing(sqlite3.connect(path)) as connection, connection:
            connection.execute("UPDATE records SET flags = 6 WHERE sequence = 1000")
    seconds_to_run([*_RUN, path, "--date", "2027-01-01"])
    return path


def _month_seconds(path: Path, accounts: int) -> float:
    copy = shutil.copy(path, path.with_name("copy.db"))
    os.sync()  # or the run's first commit would wait for the whole copy to be written
    seconds, output = seconds_to_run([*_RUN, copy, "--date", "2027-02-01"])
    if f"Rendered {accounts} " not in output:
        raise RuntimeError(output[-500:])
    return seconds


def measure(folder: Path) -> Iterator[Figure]:
    offices = [
        (_office(folder / "small.db", 250), 250),
        (_office(folder / "aged.db", 250, history=True), 250),
        (_office(folder / "stormy.db", 250, outage=True), 250),
        (_office(folder / "large.db", 2500), 2500),
    ]
    turns = [[_month_seconds(*office) for office in offices] for _ in range(_TURNS)]
    small, aged, stormy, large = map(min, zip(*turns, strict=True))
    size = (folder / "large.db").stat().st_size / (2500 * 31 * 96)
    yield Figure(
        "A month for 2,500 accounts",
        f"{large:.1f} s, {large / small:.1f} times as long; {size:.0f} bytes a record",
        f"250 accounts: {small:.2f} s",
        "15 s, 12 times",
        large <= 15 and large <= 12 * small,
    )
    yield Figure(
        "250 accounts, with a year of records and bills stored",
        f"{aged:.2f} s",
        f"{small:.2f} s without",
        "no slower, within 10%",
        aged <= 1.1 * small,
    )
    yield Figure("250 accounts, each with an outage", f"{stormy:.2f} s", f"{small:.2f} s without")
