"""What an account used in a period, and every reason to doubt it.

Invariant: a pulse is billed once. A record belongs to the period in which it ends. Pulses in
missing records are known from the register, and belong to the period in which the gap ends.
"""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from msgspec import Struct

from peakline_base._api import messages, rounded
from peakline_billing._storage.flags import BITS, DOUBTS
from peakline_billing._storage.readings import Log, logs_of
from peakline_billing._storage.stretches import Stretch, merged
from peakline_billing._usage.demand import Demand, demand_of
from peakline_billing._usage.doubts import Doubt, doubt
from peakline_billing._usage.wording import worded

_DAY_S = 86400
_SWAP_S = 3600  # a technician's swap may leave this much uncounted, or counted by both boards
_OUTAGE_S = _DAY_S  # a board that was off for longer may have been off while the customer was on


class Placement(NamedTuple):
    meter: str
    start: int
    end: int | None


class Source(Struct, kw_only=True):
    """A run of records that a bill was made from."""

    meter: str
    epoch: int
    first: int
    last: int
    pulses: int
    wh_per_pulse: str


@dataclass
class Usage:
    kwh: Fraction = Fraction(0)
    demand: Demand = field(default_factory=Demand)
    sources: list[Source] = field(default_factory=list)
    board_periods_agreed: int = 0
    doubts: list[Doubt] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    flags: int = 0


class _Measurement:
    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self.usage = Usage()
        self._covered: list[tuple[int, int, Log]] = []
        self._overlaps: set[tuple[str, str, str]] = set()

    def _doubt(self, code: str, **figures: int | str) -> None:
        self.usage.doubts.append(Doubt(code, figures))

    def _note(self, harmless: Doubt, why: str = "") -> None:
        self.usage.notes.append(worded([harmless], self._zone)[0] + why)

    def add_meter(self, logs: list[Log], placed: int, start: int, end: int) -> None:
        for log in logs:
            stretches = log.stretches(start, end)
            self._add_records(log, stretches)
            self._add_demand(log, stretches, start, end)
            following = log.first_after(end)
            previous = None
            for stretch in [*stretches, *filter(None, [following])]:
                if previous is None or previous.last + 1 != stretch.first:
                    previous = log.last_before(stretch.first)
                if previous is None and start < stretch.start <= end:
                    self._add_first(log, logs, stretch, placed, start)
                elif previous:
                    self._add_between(log, previous, stretch, placed, start, end)
                previous = stretch
            if count := log.contradicted(start, end):
                self._doubt("records_disputed", meter=log.meter, count=count)

    def _add_records(self, log: Log, stretches: list[Stretch]) -> None:
        usage, source, wh = self.usage, None, Fraction(0)
        for stretch in stretches:
            wh += stretch.pulses * stretch.weight
            usage.flags |= stretch.flags
            self._covered.append((stretch.start, stretch.end, log))
            weight = str(stretch.weight)
            if source is None or (source.last + 1, source.wh_per_pulse) != (stretch.first, weight):
                source = Source(
                    meter=log.meter,
                    epoch=log.epoch,
                    first=stretch.first,
                    last=0,
                    pulses=0,
                    wh_per_pulse=weight,
                )
                usage.sources.append(source)
            source.last = stretch.last
            source.pulses += stretch.pulses
        usage.kwh += wh / 1000
        for flag in DOUBTS:
            marked = [stretch for stretch in stretches if stretch.flags & BITS[flag]]
            # Before its setup a new board logs records with no weight, and no pulses either.
            if marked and (flag != "no_weight" or any(stretch.pulses for stretch in marked)):
                since, until = marked[0].start, marked[-1].end
                self._doubt(flag, meter=log.meter, count=len(marked), since=since, until=until)

    def _add_demand(self, log: Log, stretches: list[Stretch], start: int, end: int) -> None:
        demand = demand_of(stretches, start)
        span = (stretches[0].first, stretches[-1].last) if stretches else None
        for period in log.board_periods(start, end):
            same = span == (period.first_record, period.last_record)
            own = (
                stretches if same else merged(log.numbered(period.first_record, period.last_record))
            )
            board_kw = self._check_board(log, period, own)
            if same and board_kw is not None and period.peak_end and own[0].start >= start:
                # The board saw every window, so it settles what the records leave open.
                demand.observe(board_kw, int(period.peak_end.timestamp()))
                demand.at_most_kw = demand.kw
        self.usage.demand.merge(demand)

    def _check_board(
        self, log: Log, period: messages.Period, own: list[Stretch]
    ) -> Fraction | None:
        """The board's demand for a period that it closed, if the records bear it out."""
        held = sum(stretch.last - stretch.first + 1 for stretch in own)
        if held != period.last_record - period.first_record + 1:
            return None
        pulses, demand = sum(stretch.pulses for stretch in own), demand_of(own, own[0].start)
        board_kw = Fraction(period.wh_per_pulse or 0) * period.peak_pulses * 4 / 1000
        if pulses == period.pulses and demand.kw <= board_kw <= demand.at_most_kw:
            self.usage.board_periods_agreed += 1
            return board_kw
        self._doubt(
            "board_disagrees",
            meter=log.meter,
            until=own[-1].end,
            board_pulses=period.pulses,
            board_kw=str(rounded(board_kw, 3)),
            pulses=pulses,
            kw=str(rounded(demand.kw, 3)),
        )
        return None

    def _add_between(
        self, log: Log, before: Stretch, after: Stretch, placed: int, start: int, end: int
    ) -> None:
        """Account for whatever lies between two records that are neighbours in the database."""
        unseen = after.register - after.pulses - before.register
        if before.last + 1 != after.first:
            if start < after.start <= end:
                gap = doubt("records_missing", first=before.last + 1, last=after.first - 1)
                self._add_gap(log, gap, before, after, placed, start)
            return
        if unseen and start < after.end <= end:
            self._doubt("register_out", meter=log.meter, pulses=unseen, record=after.first)
        # A board with no time logs from 1970, where no period will ever find its pulses.
        strayed = before.flags & BITS["time_unknown"] and before.end <= placed and before.pulses
        if strayed and max(start, placed) < after.end <= end:
            self._doubt("undated_pulses", meter=log.meter, record=after.first)
        off_from, off_to = max(before.end, start), min(after.start, end)
        if off_from < off_to:
            self._covered.append((off_from, off_to, log))
            if after.flags & BITS["outage"]:
                outage = doubt("long_outage", meter=log.meter, since=off_from, until=off_to)
                if off_to - off_from > _OUTAGE_S:
                    self.usage.doubts.append(outage)
                else:
                    self._note(outage)

    def _add_first(
        self, log: Log, logs: list[Log], after: Stretch, placed: int, start: int
    ) -> None:
        """Account for what came before the first record that we have of a log."""
        lasts = [other.last_before() for other in logs if other.id != log.id]
        earlier = [last for last in lasts if last and last.end <= after.start]
        before = max(earlier, key=lambda last: last.end, default=None)
        # The register outlives a wiped log. After a wiped flash it starts again and says nothing.
        if before and after.register - after.pulses > before.register:
            self._add_gap(log, doubt("log_wiped"), before, after, placed, start)
        elif after.first > 1:
            self._doubt("first_records_missing", meter=log.meter, last=after.first - 1)

    def _add_gap(
        self, log: Log, gap: Doubt, before: Stretch, after: Stretch, placed: int, start: int
    ) -> None:
        unseen = after.register - after.pulses - before.register
        figures = doubt(
            "", **gap.figures, meter=log.meter, since=before.end, until=after.start
        ).figures
        if unseen < 0 or before.end < placed or before.weight != after.weight:
            self._doubt(f"{gap.code}_unmetered", **figures)
            return
        kwh = unseen * after.weight / 1000
        self.usage.kwh += kwh
        self._covered.append((before.end, after.start, log))
        code = f"{gap.code}_across_start" if before.end < start else gap.code
        self._doubt(code, **figures, kwh=str(rounded(kwh, 3)))

    def check_coverage(self, start: int, end: int, service_start: int) -> None:
        reached, last = start, None
        for first, through, log in sorted(self._covered, key=lambda span: span[:2]):
            swap = last is not None and last.meter != log.meter
            if first > reached:
                hole = doubt("no_records", since=reached, until=first)
                if swap and first - reached <= _SWAP_S:
                    self._note(hole, ", while the board was replaced")
                elif reached == service_start and first - reached <= _DAY_S:
                    self._note(hole)  # the board was being installed
                else:
                    self.usage.doubts.append(hole)
            elif last and last.id != log.id and first < reached - _SWAP_S:
                self._doubt_overlap(last, log, first)
            if through > reached:
                reached, last = through, log
        if reached < end:
            self._doubt("no_records", since=reached, until=end)

    def _doubt_overlap(self, one: Log, other: Log, since: int) -> None:
        code = "logs_overlap" if one.meter == other.meter else "meters_overlap"
        if (code, one.meter, other.meter) not in self._overlaps:
            self._overlaps.add((code, one.meter, other.meter))
            self._doubt(code, meter=one.meter, other=other.meter, since=since)


def measure(
    connection: sa.Connection, placements: list[Placement], start: int, end: int, zone: ZoneInfo
) -> Usage:
    measurement = _Measurement(zone)
    for meter, placed, removed in placements:
        first, last = max(start, placed), min(end, removed or end)
        if first < last:
            measurement.add_meter(logs_of(connection, meter), placed, first, last)
    service_start = min(placement.start for placement in placements)
    service_end = max(placement.end or end for placement in placements)
    measurement.check_coverage(max(start, service_start), min(end, service_end), service_start)
    usage = measurement.usage
    if usage.demand.at_most_kw > usage.demand.kw:
        kw, most_kw = (str(rounded(kw, 3)) for kw in (usage.demand.kw, usage.demand.at_most_kw))
        usage.doubts.append(doubt("demand_bounded", kw=kw, most_kw=most_kw))
    return usage
