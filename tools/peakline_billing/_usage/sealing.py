"""Whether good seals cover every entry that a bill rests on, once its meter has a key.

Besides the period's records, those are the board's own periods and the clock's steps, since they
can settle a demand or move records in time.
"""

from collections.abc import Iterator

from peakline_base._api import Key
from peakline_billing._storage.flags import BITS
from peakline_billing._storage.seals import good_ranges
from peakline_billing._storage.stretches import Stretch
from peakline_billing._usage.timeline import LONGEST_ERROR_S
from peakline_billing._usage.true_log import TrueLog
from peakline_billing._usage.usage import Usage


def check_seals(
    usage: Usage, log: TrueLog, key: Key, records: list[Stretch], start: int, end: int
) -> None:
    """`key` is the meter's first. `records` are the span's, and any other that it depends on."""
    if not records:
        return
    if log.epoch == key.epoch:
        keyless = key.record  # the last that need have no seal
    else:
        earlier = log.stored.last_before()
        keyless = earlier.last if earlier and earlier.end <= key.since else 0
    runs = [range(each.first, each.last + 1) for each in records]
    reach = log.stored.first_after(start - LONGEST_ERROR_S)
    since = min(records[0].first, reach.first if reach else records[0].first)
    steps = [b.number for b in log.stored.breaks() if b.flags & BITS["clock_set"]]
    runs += [range(number, number + 1) for number in steps if number >= since]
    wanted = [
        range(max(run.start, keyless + 1), run.stop) for run in runs if run.stop > keyless + 1
    ]
    first, last = min(run.start for run in runs), max(run.stop for run in runs)
    good = good_ranges(log.stored.connection, log.stored.id, first, last)
    bare = sorted(number for run in wanted for number in _outside(run, good))
    bare += [p.last_record for p in log.stored.board_periods(start, end, unsealed=True)]
    bare += [
        event.record
        for event in log.stored.events(unsealed=True)
        if event.record >= since and (event.name == "clock_stepped" or event.record in steps)
    ]
    if bare := [number for number in bare if number > keyless]:
        usage.doubt("unsealed", meter=log.meter, first=min(bare), last=max(bare))
    own = range(records[0].first, records[-1].last + 1)
    usage.seals += sum(run.start < own.stop and own.start < run.stop for run in good)
    usage.before_key |= own.start < keyless


def _outside(run: range, covered: list[range]) -> Iterator[int]:
    """The ends of each part of a run that no range covers. The ranges are in order."""
    reached = run.start
    for each in [*covered, range(run.stop, run.stop)]:
        if reached < min(each.start, run.stop):
            yield from (reached, min(each.start, run.stop) - 1)
        reached = max(reached, each.stop)
