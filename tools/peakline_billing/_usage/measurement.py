"""What an account used in a period, and every reason to doubt it.

Invariant: a pulse is billed once. A record belongs to the period in which it really ended. Every
number between a period's first record and its last is that period's too, or raises a doubt. Pulses
in missing records are known from the register, and belong to the period in which the gap ends.
"""

from collections.abc import Sequence
from fractions import Fraction
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from peakline_base._api import Key, rounded
from peakline_billing._storage.flags import BITS, DOUBTS, UNDATED
from peakline_billing._storage.seals import keys_of
from peakline_billing._storage.stretches import Stretch
from peakline_billing._usage.board_check import add_demand
from peakline_billing._usage.coverage import Span, check_coverage
from peakline_billing._usage.doubts import Doubt, doubt
from peakline_billing._usage.limits import Limits
from peakline_billing._usage.sealing import check_seals
from peakline_billing._usage.true_log import TrueLog, true_logs
from peakline_billing._usage.trust import check_clock, check_senders
from peakline_billing._usage.usage import NO_BOARD, Multiplier, Placement, Source, Usage
from peakline_billing._usage.wording import worded

_BROKEN = BITS["clock_set"] | BITS["restart"]  # the timeline judges these


class _Measurement:
    """Of one meter, for the part of a period in which it is on the account."""

    def __init__(
        self,
        usage: Usage,
        placement: Placement,
        period: tuple[int, int],
        limits: Limits,
        keys: list[Key],
    ) -> None:
        self._usage, self._keys = usage, keys
        self._placed = placement.start
        self._start, self._end = placement.within(*period)
        self._ends_period = self._end == period[1]
        self._limits = limits
        self.covered: list[Span] = []
        self.harmless: list[Doubt] = []

    def add_log(self, log: TrueLog, logs: list[TrueLog]) -> None:
        usage, start, end = self._usage, self._start, self._end
        stretches = log.stretches(start, end)
        self._add_records(log, stretches)
        add_demand(usage, log, stretches, start, end)
        following = log.following(stretches, end)
        onwards = [*stretches, following] if following else stretches
        previous = None
        for stretch in onwards:
            before = previous
            if previous is None or previous.last + 1 != stretch.first:
                before = log.last_before(stretch.first)
            if previous and before and before.last != previous.last:
                self._doubt_records_elsewhere(log, previous, before)
            if before:
                self._add_between(log, before, stretch)
            elif start < stretch.start <= end:
                self._add_first(log, logs, stretch)
            previous = stretch
        if following and following.start < end and self._ends_period:
            self._cover(log, following.start, end)
            self.harmless.append(
                doubt("record_runs_on", since=following.start, until=following.end)
            )
        for each in log.multipliers(start, end):
            if each.times != 1 and any(s.weight == each.weight * each.times for s in stretches):
                weights = {"weight": str(each.weight), "times": str(each.times)}
                self.harmless.append(doubt("multiplied", meter=log.meter, **weights))
        check_clock(usage, log, onwards, start, end, self._limits)
        check_senders(usage, log.stored, start, end)
        if self._keys:
            # The record after the period's tells of it only if they leave some of it open.
            closed = bool(stretches) and stretches[-1].end >= end
            check_seals(usage, log, self._keys[0], stretches if closed else onwards, start, end)

    def _cover(self, log: TrueLog, start: int, end: int) -> None:
        self.covered.append(Span(start, end, log.meter, log.epoch))

    def _add_records(self, log: TrueLog, stretches: list[Stretch]) -> None:
        usage, source, wh = self._usage, None, Fraction(0)
        for stretch in stretches:
            wh += stretch.pulses * stretch.weight
            usage.flags |= stretch.flags
            usage.has_empty_records |= stretch.has_empty
            self._cover(log, stretch.start, stretch.end)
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
                usage.doubt(flag, meter=log.meter, count=len(marked), since=since, until=until)

    def _doubt_records_elsewhere(self, log: TrueLog, previous: Stretch, last: Stretch) -> None:
        kwh = str(rounded((last.register - previous.register) * last.weight / 1000, 3))
        self._usage.doubt(
            "records_elsewhere", meter=log.meter, first=previous.last + 1, last=last.last, kwh=kwh
        )

    def _add_between(self, log: TrueLog, before: Stretch, after: Stretch) -> None:
        """Account for whatever lies between two records that are neighbours in the database."""
        usage, start, end = self._usage, self._start, self._end
        explained = (before.flags & UNDATED) | (after.flags & (UNDATED | _BROKEN))
        backwards = before.end - after.start > self._limits.clock_seconds
        if backwards and not explained and start < after.end <= end:
            usage.doubt("records_overlap", meter=log.meter, record=after.first, since=after.start)
        if before.last + 1 != after.first:
            if start < after.start <= end:
                numbers = {"first": before.last + 1, "last": after.first - 1}
                self._add_gap(log, "records_missing", before, after, **numbers)
            return
        unseen = after.register - after.pulses - before.register
        if unseen and start < after.end <= end:
            usage.doubt("register_out", meter=log.meter, pulses=unseen, record=after.first)
        # A board with no time logs on from the last that it knew, or from 1970.
        strayed = before.flags & BITS["time_unknown"] and before.end <= start
        may_count = before.pulses or before.end > self._placed
        if strayed and may_count and start < after.end <= end:
            usage.doubt("undated_pulses", meter=log.meter, record=after.first)
        self._add_time_off(log, before, after)

    def _add_time_off(self, log: TrueLog, before: Stretch, after: Stretch) -> None:
        since, until = max(before.end, self._start), min(after.start, self._end)
        if since >= until:
            return
        self._cover(log, since, until)
        if after.flags & BITS["outage"]:
            long = until - since > 3600 * self._limits.outage_hours
            outage = doubt("long_outage", meter=log.meter, since=since, until=until)
            (self._usage.doubts if long else self.harmless).append(outage)

    def _add_first(self, log: TrueLog, logs: list[TrueLog], after: Stretch) -> None:
        """Account for what came before the first record that we have of a log."""
        lasts = [other.newest() for other in logs if other is not log]
        earlier = [last for last in lasts if last and last.end <= after.start]
        before = max(earlier, key=lambda last: last.end, default=None)
        # The register outlives a wiped log. After a wiped flash it starts again and says nothing.
        unseen = after.register - after.pulses - before.register if before else -1
        if before and unseen > 0:
            self._add_gap(log, "log_wiped", before, after)
        elif after.first > 1:
            self._usage.doubt("first_records_missing", meter=log.meter, last=after.first - 1)
        elif before and before.register and not (unseen or after.flags & BITS["clock_set"]):
            self._add_time_off(log, before, after)

    def _add_gap(
        self, log: TrueLog, code: str, before: Stretch, after: Stretch, **figures: int | str
    ) -> None:
        unseen = after.register - after.pulses - before.register
        figures |= {"meter": log.meter, "since": before.end, "until": after.start}
        if unseen < 0 or before.end < self._placed or before.weight != after.weight:
            self._usage.doubt(f"{code}_unmetered", **figures)
            return
        kwh = unseen * after.weight / 1000
        self._usage.kwh += kwh
        self._cover(log, before.end, after.start)
        if before.end < self._start:
            code += "_across_start"
            self._usage.carried.append((before.end, kwh))
        self._usage.doubt(code, **figures, kwh=str(rounded(kwh, 3)))


def measure(
    connection: sa.Connection,
    placements: list[Placement],
    period: tuple[int, int],
    zone: ZoneInfo,
    limits: Limits,
    multipliers: Sequence[Multiplier] = (),
) -> Usage:
    service_start = min(placement.start for placement in placements)
    service_end = max(placement.end or period[1] for placement in placements)
    start, end = max(period[0], service_start), min(period[1], service_end)
    usage, covered = Usage(), []
    for placement in placements:
        first, last = placement.within(start, end)
        if first < last and placement.meter == NO_BOARD:
            covered.append(Span(first, last, NO_BOARD, 0))
            usage.doubt("no_board")
        elif first < last:
            keys = keys_of(connection, placement.meter)
            measurement = _Measurement(usage, placement, (start, end), limits, keys)
            logs = true_logs(connection, placement.meter, limits.clock_seconds, multipliers)
            for log in logs:
                measurement.add_log(log, logs)
            covered += measurement.covered
            usage.notes += worded(measurement.harmless, zone)
    for found, excuse in check_coverage(covered, start, end, service_start, limits):
        if excuse is None:
            usage.doubts.append(found)
        else:
            usage.notes.append(worded([found], zone)[0] + excuse)
    if usage.seals and all(each.code != "unsealed" for each in usage.doubts):
        which = (
            "the readings since the board was given its key" if usage.before_key else "all readings"
        )
        usage.notes.append(f"{which} are confirmed by the board's {usage.seals} seals")
    if usage.demand.at_most_kw > usage.demand.kw:
        kw, most_kw = (str(rounded(kw, 3)) for kw in (usage.demand.kw, usage.demand.at_most_kw))
        usage.doubt("demand_bounded", kw=kw, most_kw=most_kw)
    return usage
