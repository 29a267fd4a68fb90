"""What a meter's second channel gives for a period. Its records have the first channel's numbers.

Invariant: reactive demand is from the very window that set the period's demand, or there is none.
"""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from peakline_billing._storage.readings import Log, logs_of
from peakline_billing._storage.stretches import Stretch
from peakline_billing._usage.sealing import check_second_seals
from peakline_billing._usage.true_log import TrueLog
from peakline_billing._usage.trust import check_senders
from peakline_billing._usage.usage import Usage

RECEIVED, KVARH = 1, 2


class _Pair(NamedTuple):
    first: Stretch
    second: Stretch
    times: Fraction  # for a wrong CT or PT ratio, which both channels share


def _was_on(log: Log, second: Log | None, channel: int, numbers: range) -> list[int]:
    """The numbers for which the channel was on: by the board's events, or else its records."""
    changes = [
        (event.record, event.details.get("after") == channel)
        for event in log.events()
        if event.details.get("setting") == "second_channel"
    ]
    earliest = second and second.next_after(0)
    if earliest and not any(number <= earliest.first for number, _ in changes):
        changes.insert(0, (earliest.first, True))
    on: set[int] = set()
    for number, turned_on in changes:
        since = range(max(number, numbers.start), numbers.stop)
        on = on.union(since) if turned_on else on.difference(since)
    return sorted(on)


def _pairs(usage: Usage, logs: list[TrueLog], channel: int) -> Iterator[_Pair]:
    for source in usage.sources:
        log = next(
            each for each in logs if (each.meter, each.epoch) == (source.meter, source.epoch)
        )
        seconds = logs_of(log.stored.connection, log.meter, channel)
        second = next((each for each in seconds if each.epoch == log.epoch), None)
        found = {r.first: r for r in second.numbered(source.first, source.last)} if second else {}
        wanted = _was_on(log.stored, second, channel, range(source.first, source.last + 1))
        if absent := [number for number in wanted if number not in found]:
            usage.doubt("second_missing", meter=log.meter, first=absent[0], last=absent[-1])
        if second and found:
            stored = log.stored.numbered(source.first, source.last)
            ends = [record.end for record in stored]
            check_senders(usage, second, min(ends) - 1, max(ends))
            times = Fraction(source.wh_per_pulse) / (stored[0].weight or 1)
            paired = [r for r in log.numbered(source.first, source.last) if r.first in found]
            check_second_seals(usage, log, second, paired)
            yield from (_Pair(record, found[record.first], times) for record in paired)


def add_received(usage: Usage, logs: list[TrueLog]) -> None:
    pulses: Counter[tuple[Fraction, Fraction]] = Counter()
    for _, record, times in _pairs(usage, logs, RECEIVED):
        pulses[record.weight, times] += record.pulses
    if pulses:
        wh = sum((count * weight * times for (weight, times), count in pulses.items()), Fraction(0))
        usage.received_kwh = wh / 1000


def add_reactive(usage: Usage, logs: list[TrueLog]) -> None:
    """As `demand_of` has it, the demand is a record's peak, or the pulses of the period's first."""
    pairs, demand = list(_pairs(usage, logs, KVARH)), usage.demand
    so_far_kw = so_far_kvar = Fraction(0)
    for first, second, times in pairs if demand.end else []:
        kw, kvar = first.weight / 250, second.weight * times / 250  # a pulse, in 15 minutes
        if first.peak_end == demand.end and first.peak * kw == demand.kw:
            usage.kvar = second.peak * kvar
        elif so_far_kw <= demand.kw:
            so_far_kw, so_far_kvar = (
                so_far_kw + first.pulses * kw,
                so_far_kvar + second.pulses * kvar,
            )
        if first.end == demand.end and usage.kvar is None:
            if so_far_kw == demand.kw:
                usage.kvar = so_far_kvar
            elif first.pulses * kw == demand.kw:
                usage.kvar = second.pulses * kvar
    if pairs and demand.end and usage.kvar is None:
        usage.doubt("power_factor_unknown", until=demand.end)
