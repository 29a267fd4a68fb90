"""Checks one MQTT message and turns it into rows. Pure."""

import re
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from math import gcd

import msgspec

from peakline_base._api import messages
from peakline_billing._storage import flags

PAYLOAD_BYTES_MAX = 1 << 20
_BATCH = msgspec.json.Decoder(messages.Batch)
_TOPIC = re.compile(re.escape(messages.topic("")) + r"([^/]+)/meters/([^/]+)/([^/]+)")

# In the order of `schema.RECORD_COLUMNS`.
RecordRow = tuple[int, int, int, int, int, int, int, int, int, int]


@dataclass(frozen=True)
class Checked:
    gateway: str
    batch: messages.Batch
    records: list[RecordRow]


@lru_cache(maxsize=1024)
def _weight(text: str | None) -> tuple[int, int]:
    if text is None:
        return 0, 1
    match = re.fullmatch(r"([1-9][0-9]{0,7})(?:/([1-9][0-9]{0,7}))?", text)
    if not match:
        raise ValueError(f"wh_per_pulse {text!r} is not a whole number or a fraction")
    numerator, denominator = int(match[1]), int(match[2] or 1)
    divisor = gcd(numerator, denominator)
    return numerator // divisor, denominator // divisor


def unix(moment: datetime) -> int:
    seconds = int(moment.timestamp())
    if moment.microsecond or not 0 <= seconds < 1 << 32:
        raise ValueError(f"{moment.isoformat()} is not a time that a board can give")
    return seconds


def _row(record: messages.Record) -> RecordRow:
    end = unix(record.end)
    age = end - unix(record.peak_end)
    if not 0 <= age < record.seconds:
        raise ValueError(f"record {record.sequence} has a peak that ends outside it")
    if record.pulses > record.count:
        raise ValueError(f"record {record.sequence} has more pulses than its register")
    numerator, denominator = _weight(record.wh_per_pulse)
    bits = flags.to_bits(record.flags) if record.flags else 0
    if not numerator:
        bits |= flags.BITS["no_weight"]
    return (
        end,
        record.sequence,
        record.seconds,
        record.pulses,
        record.count,
        record.peak_pulses,
        age,
        numerator,
        denominator,
        bits,
    )


def check(topic: str, payload: bytes) -> Checked:
    """Raises ValueError with the reason to set the message aside."""
    if len(payload) > PAYLOAD_BYTES_MAX:
        raise ValueError(f"oversized: {len(payload):,} bytes, over {PAYLOAD_BYTES_MAX:,}")
    try:
        batch = _BATCH.decode(payload)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise ValueError(f"malformed: {error}") from None
    names = _TOPIC.fullmatch(topic)
    if not names or (names[2], names[3]) != (batch.meter, batch.log):
        raise ValueError("its topic names another meter or log than its payload")
    entries = getattr(batch, batch.log)
    if len(entries) != len(batch.records) + len(batch.periods) + len(batch.events) + len(
        batch.seals
    ):
        raise ValueError(f"it holds entries that are not {batch.log}")
    # A receipt will cover first to last, so the message must account for each of them once.
    runs = [(entry.sequence, entry.sequence) for entry in entries]
    expected = batch.first
    for first, last in sorted(runs + [(lost.first, lost.last) for lost in batch.missing]):
        expected = last + 1 if expected == first <= last else 0
    if expected != batch.last + 1 or batch.last < batch.first:
        raise ValueError(f"its entries are not exactly {batch.first} to {batch.last}")
    for period in batch.periods:
        _weight(period.wh_per_pulse)
        unix(period.end)
        if period.last_record < period.first_record:
            raise ValueError(f"period {period.sequence} ends before its first record")
    for event in batch.events:
        unix(event.time)
    for seal in batch.seals:
        unix(seal.time)
        if max(seal.last_record, seal.last_period, seal.last_event) == 0xFFFFFFFF:
            raise ValueError(f"seal {seal.sequence} covers more than a board can number")
    return Checked(names[1], batch, [_row(record) for record in batch.records])
