"""Reads stored records back, as stretches."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import sqlalchemy as sa

from peakline_base._api import messages
from peakline_billing._storage.schema import (
    BREAK,
    RECORD_COLUMNS,
    board_entries,
    records,
    senders,
    streams,
)
from peakline_billing._storage.senders import FORMER, OWN
from peakline_billing._storage.stretches import WINDOW_S, Stretch, merged

_PERIOD = msgspec.json.Decoder(messages.Period)
_EVENT = msgspec.json.Decoder(messages.Event)
_R = records.c
_OF_STREAM = _R.stream == sa.bindparam("stream")
_IN_TIME = sa.and_(_OF_STREAM, _R.end_s > sa.bindparam("start"), _R.end_s <= sa.bindparam("end"))
_ALL = sa.select(*(_R[name] for name in RECORD_COLUMNS))
_BY_TIME = _ALL.where(_IN_TIME).order_by(_R.end_s, _R.sequence)
_FIRST_BY_TIME = _BY_TIME.limit(1)
_FIRST_TWO_BY_TIME = _BY_TIME.limit(2)
_LAST_BY_TIME = _ALL.where(_IN_TIME).order_by(_R.end_s.desc(), _R.sequence.desc()).limit(1)
_BY_NUMBER = _ALL.where(
    _OF_STREAM, _R.sequence.between(sa.bindparam("first"), sa.bindparam("last"))
).order_by(_R.sequence)
_LAST_BY_NUMBER = _BY_NUMBER.order_by(None).order_by(_R.sequence.desc()).limit(1)
_FIRST_BY_NUMBER = _BY_NUMBER.limit(1)
_SPAN = 1 << 32
# One pass in the database, since a month of rows costs far more to fetch than to add up.
_TOTALS = sa.select(
    sa.func.count(),
    sa.func.sum(_R.pulses),
    sa.func.max(_R.pulses),
    sa.func.min(_R.pulses),
    # The highest peak, and of equal ones the earliest, as one number.
    sa.func.max(sa.cast(_R.peak, sa.BigInteger) * _SPAN - (_R.end_s - _R.peak_age_s)),
    # Any record that is not the plain successor of the first.
    sa.func.count().filter(
        sa.or_(
            _R.flags != 0,
            _R.seconds != WINDOW_S,
            _R.end_s - WINDOW_S * _R.sequence != sa.bindparam("phase", type_=sa.BigInteger),
            _R.wh_numerator != sa.bindparam("numerator"),
            _R.wh_denominator != sa.bindparam("denominator"),
        )
    ),
).where(_IN_TIME)
_STREAMS = sa.select(streams.c.id, streams.c.meter, streams.c.epoch).where(
    streams.c.meter == sa.bindparam("meter"),
    streams.c.channel == sa.bindparam("channel"),
    ~streams.c.rejected,
)
_E = board_entries.c
_RIVAL = board_entries.alias("rival").c
_OUTDONE = sa.exists().where(
    _RIVAL.stream == _E.stream, _RIVAL.log == _E.log, _RIVAL.sequence == _E.sequence, _RIVAL.sealed
)
_BELIEVED_ENTRIES = (
    sa.select(_E.sequence, _E.body)
    .join(senders, senders.c.id == _E.sender)
    .where(_E.stream == sa.bindparam("stream"))
    .where(_E.sealed | (senders.c.standing.in_((OWN, FORMER)) & ~_OUTDONE))
    .distinct()
    .order_by(_E.sequence)
)
_PERIODS = _BELIEVED_ENTRIES.where(
    _E.log == "periods", _E.time_s > sa.bindparam("start"), _E.time_s <= sa.bindparam("end")
)
_EVENTS = _BELIEVED_ENTRIES.where(_E.log == "events")
_BEFORE = records.alias("earlier").c
_BREAKS = (
    sa.select(_R.sequence, _R.flags, _R.end_s - _R.seconds, _R.end_s, _BEFORE.end_s, _BEFORE.flags)
    .outerjoin_from(
        records,
        _BEFORE.stream.table,
        sa.and_(_BEFORE.stream == _R.stream, _BEFORE.sequence == _R.sequence - 1),
    )
    .where(_OF_STREAM, BREAK)
    .order_by(_R.sequence)
)
_EMPTY_SECONDS = sa.select(sa.func.sum(_R.seconds)).where(_IN_TIME, _R.pulses == 0)
_ANY_PULSES = sa.select(sa.exists().where(_IN_TIME, _R.pulses > 0))
_weight = lru_cache(maxsize=1024)(Fraction)


def _stretch(row: Sequence[int]) -> Stretch:
    end, number, seconds, pulses, register, peak, age, numerator, denominator, flags = row
    weight = _weight(numerator, denominator)
    return Stretch(
        number,
        number,
        end,
        seconds,
        pulses,
        register,
        peak,
        end - age,
        pulses,
        weight,
        flags,
        pulses == 0,
    )


class Break(NamedTuple):
    """A record that the board's clock did not simply run into: it restarted, or was stepped."""

    number: int
    flags: int
    start: int
    end: int
    earlier_end: int | None  # of the record before, if that is stored
    earlier_flags: int | None


class Log(NamedTuple):
    """The records of one board in one epoch. A span of time holds those that end in it."""

    connection: sa.Connection
    id: int
    meter: str
    epoch: int

    def stretches(self, start: int, end: int) -> list[Stretch]:
        """In the log's order. If every record is plain, only the first and last are fetched."""
        opening = self._stretches(_FIRST_TWO_BY_TIME, start=start, end=end)
        if not opening:
            return []
        first = opening[0]
        count, pulses, fullest, emptiest, top, odd = self.connection.execute(
            _TOTALS,
            {
                "stream": self.id,
                "start": first.end,
                "end": end,
                "phase": first.end - WINDOW_S * first.first,
                "numerator": first.weight.numerator,
                "denominator": first.weight.denominator,
            },
        ).one()
        (last,) = self._stretches(_LAST_BY_TIME, start=start, end=end)
        plain = (
            opening[-1].end > first.end
            and not odd
            and (first.seconds, first.flags) == (WINDOW_S, 0)
            and first.start >= start
            and (last.first - first.first, last.register - first.register) == (count, pulses)
        )
        if not plain:
            return merged(sorted(self.dated(start, end)))
        peak = -(-top // _SPAN)
        rest = last._replace(
            first=first.first + 1,
            seconds=count * WINDOW_S,
            pulses=pulses,
            peak=peak,
            peak_end=peak * _SPAN - top,
            fullest=fullest,
            has_empty=emptiest == 0,
        )
        return [first, rest]

    def dated(self, start: int, end: int) -> list[Stretch]:
        return self._stretches(_BY_TIME, start=start, end=end)

    def numbered(self, first: int, last: int) -> list[Stretch]:
        return self._stretches(_BY_NUMBER, first=first, last=last)

    def first_after(self, start: int, end: int = _SPAN) -> Stretch | None:
        return next(iter(self._stretches(_FIRST_BY_TIME, start=start, end=end)), None)

    def last_before(self, number: int = _SPAN) -> Stretch | None:
        return next(iter(self._stretches(_LAST_BY_NUMBER, first=0, last=number - 1)), None)

    def next_after(self, number: int) -> Stretch | None:
        return next(iter(self._stretches(_FIRST_BY_NUMBER, first=number + 1, last=_SPAN)), None)

    def board_periods(self, start: int, end: int, unsealed: bool = False) -> list[messages.Period]:
        query = _PERIODS.where(~_E.sealed) if unsealed else _PERIODS
        return [_PERIOD.decode(body) for _, body in self._rows(query, start=start, end=end)]

    def events(self, unsealed: bool = False) -> list[messages.Event]:
        query = _EVENTS.where(~_E.sealed) if unsealed else _EVENTS
        return [_EVENT.decode(body) for _, body in self._rows(query)]

    def breaks(self) -> list[Break]:
        return [Break(*row) for row in self._rows(_BREAKS)]

    def empty_seconds(self, start: int, end: int) -> int:
        return self._rows(_EMPTY_SECONDS, start=start, end=end).scalar() or 0

    def has_pulses(self, start: int, end: int) -> bool:
        return bool(self._rows(_ANY_PULSES, start=start, end=end).scalar())

    def _rows(self, query: sa.Executable, **values: int) -> sa.CursorResult[*tuple[Any, ...]]:
        return self.connection.execute(query, {"stream": self.id, **values})

    def _stretches(self, query: sa.Executable, **values: int) -> list[Stretch]:
        return [_stretch(row) for row in self._rows(query, **values)]


def logs_of(connection: sa.Connection, meter: str, channel: int = 0) -> list[Log]:
    rows = connection.execute(_STREAMS, {"meter": meter, "channel": channel})
    return [Log(connection, *row) for row in rows]
