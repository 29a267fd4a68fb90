"""Records a second through Mosquitto, from the first publish to the last receipt."""

import contextlib
import sqlite3
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec
import psycopg

from bench.figures import T0, Figure
from bench.servers import PEAKLINE, Mosquitto, Postgres, Process, until
from peakline_base._broker import Broker, BrokerSettings
from peakline_billing._storage.database import Database
from peakline_billing._storage.validation import check
from peakline_gateway import messages
from peakline_gateway._bus import decode
from peakline_meter._layout import pack_record

_METERS = 100
_BYTES = "SELECT pg_total_relation_size('records') + pg_total_relation_size('record_days')"
_Messages = list[tuple[str, bytes]]


def _batches(each: int, size: int) -> _Messages:
    """As gateways send them: a batch of each meter in turn."""
    records = [
        decode.record(n, pack_record((5, 6), T0 + 900 * n, 700 * n, 700, 800, 0, 900, n % 900))
        for n in range(1, each + 1)
    ]
    made = []
    for first in range(0, each, size):
        for meter in (f"{n:016x}" for n in range(_METERS)):
            batch = messages.Batch(
                meter=meter, epoch=1, channel=0, log="records", first=first + 1, last=first + size
            )
            batch.records = records[first : first + size]
            made.append(
                (messages.topic("bench", "meters", meter, "records"), msgspec.json.encode(batch))
            )
    return made


def _seconds(url: str, workers: int, batches: _Messages, in_flight: int) -> float:
    room, subscribed = threading.Semaphore(in_flight), threading.Event()
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto())
        serve = [*PEAKLINE, "billing", "serve", "--db", url, "--mqtt", broker.url]
        started = [stack.enter_context(Process(serve)) for _ in range(workers)]
        until(lambda: all("waiting for readings" in worker.output() for worker in started))
        receipts = messages.topic("bench", "receipts")
        link = Broker(
            BrokerSettings(url=broker.url), "bench", lambda: link.client.subscribe(receipts, 1)
        )
        link.client.on_subscribe = lambda *_: subscribed.set()
        link.client.on_message = lambda *_: room.release()
        link.start()
        stack.callback(link.stop)
        until(subscribed.is_set)
        began = time.perf_counter()
        for message in [*batches, *[None] * in_flight]:
            if not room.acquire(timeout=60):
                raise RuntimeError("a receipt never came")
            if message:
                link.client.publish(*message, qos=1)
        return time.perf_counter() - began


def _bare_seconds(path: Path, batches: _Messages) -> float:
    rows = [
        (n % _METERS, *row, 1) for n, batch in enumerate(batches) for row in check(*batch).records
    ]
    with Database(str(path), create=True), contextlib.closing(sqlite3.connect(path)) as connection:
        began = time.perf_counter()
        with connection:
            connection.executemany(f"INSERT INTO records VALUES ({', '.join('?' * 12)})", rows)
        return time.perf_counter() - began


def measure(folder: Path) -> Iterator[Figure]:
    batches, count = _batches(4000, 400), 4000 * _METERS
    rate = count / _seconds(str(folder / "billing.db"), 1, batches, 16)
    bare = count / _bare_seconds(folder / "bare.db", batches)
    yield Figure(
        "SQLite, 400 records a message",
        f"{rate:,.0f} a second",
        f"bare `executemany`, with the days' sums: {bare:,.0f}",
        "30,000",
        rate >= 30_000,
    )
    singles = _batches(200, 1)
    rate = len(singles) / _seconds(str(folder / "singles.db"), 1, singles, 200)
    yield Figure("SQLite, one record a message", f"{rate:,.0f} a second")
    with Postgres() as server:
        for workers, name in ((1, "one worker"), (2, "two workers")):
            url = server.new_database()
            rate = count / _seconds(url, workers, batches, 16)
            with psycopg.connect(url) as connection:
                (size,) = connection.execute(_BYTES).fetchall()[0]
            yield Figure(
                f"PostgreSQL, {name}", f"{rate:,.0f} a second, {size / count:.0f} bytes a record"
            )
