"""Whether good seals cover every entry that a bill rests on, once its meter has a key.

Besides the period's records, those are the board's own periods and the clock's steps, since they
can settle a demand or move records in time.
"""

from collections.abc import Iterator

from peakline_base._api import Key
from peakline_billing._storage.flags import BITS
from peakline_billing._storage.readings import Log
from peakline_billing._storage.seals import good_ranges, keys_of
from peakline_billing._storage.stretches import WINDOW_S, Stretch
from peakline_billing._usage.timeline import LONGEST_ERROR_S
from peakline_billing._usage.true_log import TrueLog
from peakline_billing._usage.usage import Usage


def _keyless(log: TrueLog, key: Key, records: list[Stretch]) -> int:
    """The last record that needs no seal. Its number and its time must both be before the key's."""
    last = key.record if log.epoch == key.epoch else records[-1].last
    since = key.since + WINDOW_S
    later = [each.first for each in records if each.start >= since]
    if records[0].first <= last and any(each.start < since < each.end for each in records):
        later += [each.first for each in log.stretches(since, max(r.end for r in records))]
    return min([last, *(first - 1 for first in later)])


def check_second_seals(usage: Usage, log: TrueLog, second: Log, records: list[Stretch]) -> None:
    """`records` are the first channel's, for the numbers that the second is billed on."""
    connection = log.stored.connection
    if records and (keys := keys_of(connection, log.meter)):
        run = range(
            max(records[0].first, _keyless(log, keys[0], records) + 1), records[-1].last + 1
        )
        span = records[0].start, records[-1].end
        good = good_ranges(connection, log.stored.id, run, span, second.id)
        if (bare := list(_outside(run, good))) and all(d.code != "unsealed" for d in usage.doubts):
            usage.doubt("unsealed", meter=log.meter, first=bare[0], last=bare[-1])
            usage.notes[:] = [note for note in usage.notes if "are confirmed by" not in note]


def check_seals(
    usage: Usage, log: TrueLog, key: Key, records: list[Stretch], start: int, end: int
) -> None:
    """`key` is the meter's first. `records` are the span's, and any other that it depends on."""
    if not records:
        return
    keyless = _keyless(log, key, records)
    runs = [range(each.first, each.last + 1) for each in records]
    # Only the record before can show that the board was off as the span began.
    if records[0].start > start and records[0].first > 1:
        runs.append(range(records[0].first - 1, records[0].first))
    steps = [b.number for b in log.stored.breaks() if b.flags & BITS["clock_set"]]
    told = [
        event.record
        for event in log.stored.events(unsealed=True)
        if event.name == "clock_stepped" or event.record in steps
    ]
    reach = log.stored.first_after(start - LONGEST_ERROR_S) if steps or told else None
    since = min(records[0].first, reach.first if reach else records[0].first)
    runs += [range(number, number + 1) for number in steps if number >= since]
    wanted = [
        range(max(run.start, keyless + 1), run.stop) for run in runs if run.stop > keyless + 1
    ]
    first, last = min(run.start for run in runs), max(run.stop for run in runs)
    good = good_ranges(log.stored.connection, log.stored.id, range(first, last), (start, end))
    bare = sorted(number for run in wanted for number in _outside(run, good))
    bare += [p.last_record for p in log.stored.board_periods(start, end, unsealed=True)]
    bare += [number for number in told if number >= since]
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
