"""The delivery side of the gateway's database: what is still to be sent, as batches."""

import sqlite3
from collections import Counter

from peakline_base._api import entries, messages
from peakline_gateway._store.logs import Stream
from peakline_meter._api import layout

# `state > 0` lets SQLite use the partial index.
_TO_SEND = "state > 0 AND state = 1"
LOGS: tuple[messages.LogName, ...] = ("records", "periods", "events", "seals")


class Outbox:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def has_waiting(self, stream: Stream) -> bool:
        query = f"SELECT 1 FROM entries WHERE {_TO_SEND} AND stream = ? LIMIT 1"
        return self._db.execute(query, (stream.id,)).fetchone() is not None

    def next_batch(self, stream: Stream, most: int) -> messages.Batch | None:
        """The oldest unbroken run of entries to send."""
        rows = self._db.execute(
            "SELECT sequence, data, shift, lost_through, lost_reason FROM entries "
            f"INDEXED BY undelivered WHERE {_TO_SEND} AND stream = ? ORDER BY sequence LIMIT ?",
            (stream.id, most),
        ).fetchall()
        if not rows:
            return None
        batch = messages.Batch(
            meter=stream.meter,
            epoch=stream.epoch,
            channel=stream.channel,
            log=LOGS[stream.log],
            first=rows[0][0],
            last=rows[0][0] - 1,
        )
        for sequence, data, shift, lost_through, reason in rows:
            if sequence != batch.last + 1:
                break
            batch.last = lost_through or sequence
            if data is None:
                batch.missing.append(
                    messages.Missing(first=sequence, last=batch.last, reason=reason)
                )
            elif stream.log == layout.RECORDS:
                batch.records.append(entries.record(sequence, data, shift))
            elif stream.log == layout.PERIODS:
                batch.periods.append(entries.period(sequence, data))
            elif stream.log == layout.EVENTS:
                batch.events.append(entries.event(sequence, data))
            else:
                batch.seals.append(entries.seal(sequence, data))
        return batch

    def mark_delivered(self, runs: list[tuple[Stream, int, int]]) -> None:
        with self._db:
            self._db.executemany(
                "UPDATE entries SET state = 0 "
                "WHERE state = 1 AND stream = ? AND sequence BETWEEN ? AND ?",
                [(stream.id, first, last) for stream, first, last in runs],
            )

    def resend(self, streams: list[Stream], start: int, end: int) -> int:
        """Queue again what was logged after `start` and up to `end`. Returns how many entries."""
        queued = 0
        for stream in streams:  # one short transaction each: the gateway may be running
            with self._db:
                found = self._db.execute(
                    "UPDATE entries SET state = 1 "
                    "WHERE state < 2 AND stream = ? AND time > ? AND time <= ?",
                    (stream.id, start, end),
                ).rowcount
                if found:  # runs of lost entries have no time, so all of them go too
                    query = "UPDATE entries SET state = 1 WHERE stream = ? AND data IS NULL"
                    self._db.execute(query, (stream.id,))
            queued += found
        return queued

    def undelivered(self, streams: dict[int, Stream], state: int) -> Counter[str]:
        """By meter, how many entries are in this state."""
        counts: Counter[str] = Counter()
        query = "SELECT stream, count(*) FROM entries WHERE state > 0 AND state = ? GROUP BY stream"
        for stream, count in self._db.execute(query, (state,)):
            if stream in streams:
                counts[streams[stream].meter] += count
        return counts
