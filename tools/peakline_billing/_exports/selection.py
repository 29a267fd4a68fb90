"""Which readings an export covers, fetched a few thousand at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import sqlalchemy as sa

from peakline_base._api import FOR_EVER, PeaklineError
from peakline_billing._storage.schema import RECORD_COLUMNS, placements, records, streams

_R = records.c


class Reading(NamedTuple):
    epoch: int
    account: str  # empty if the meter was on none
    end: int
    sequence: int
    seconds: int
    pulses: int
    register: int
    peak: int
    peak_age_s: int
    wh_numerator: int
    wh_denominator: int
    flags: int

    @property
    def wh(self) -> Fraction:
        return Fraction(self.pulses * self.wh_numerator, self.wh_denominator)


@dataclass(frozen=True)
class Selection:
    meters: tuple[str, ...] = ()  # none means all
    start: int = -1  # records that end after this
    end: int = FOR_EVER  # and by this
    channel: int = 0


class Rounder:
    """Rounds a series to whole units and carries what is left over, so its total stays true."""

    def __init__(self) -> None:
        self._rest = Fraction(0)

    def __call__(self, value: Fraction) -> int:
        whole = round(value + self._rest)
        self._rest += value - whole
        return whole


Meters = Iterable[tuple[str, Iterator[Reading]]]


def select(connection: sa.Connection, selection: Selection) -> Meters:
    """Each meter with its readings, epoch by epoch and in order of time."""
    logs = defaultdict(list)
    began = sa.select(sa.func.min(_R.end_s)).where(_R.stream == streams.c.id).scalar_subquery()
    query = sa.select(streams.c.meter, streams.c.id, streams.c.epoch)
    query = query.where(streams.c.channel == selection.channel, ~streams.c.rejected)
    for meter, stream, epoch in connection.execute(query.order_by(began)):
        logs[meter].append((stream, epoch))
    for meter in selection.meters:
        if meter not in logs:
            raise PeaklineError(
                f"there are no readings from meter {meter!r}; check its serial and the channel"
            )

    def readings(meter: str) -> Iterator[Reading]:
        for stream, epoch in logs[meter]:
            query = (
                sa.select(*(_R[name] for name in RECORD_COLUMNS))
                .where(_R.stream == stream, _R.end_s > selection.start, _R.end_s <= selection.end)
                .order_by(_R.end_s, _R.sequence)
                .execution_options(yield_per=5000)
            )
            for row in connection.execute(query):
                end = row[0]
                on = (p for p in placed[meter] if p.start_s < end <= (p.end_s or end))
                yield Reading(epoch, next((p.account for p in on), ""), *row)

    placed = defaultdict(list)
    for placement in connection.execute(sa.select(placements)):
        placed[placement.meter].append(placement)
    return ((meter, readings(meter)) for meter in sorted(set(selection.meters) or logs))
