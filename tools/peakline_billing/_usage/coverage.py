"""Whether each moment of a period is accounted for by exactly one log."""

from typing import NamedTuple

from peakline_billing._usage.doubts import Doubt, doubt
from peakline_billing._usage.limits import Limits

_INSTALLING_S = 86400  # an account's first day may begin before its board is fitted


class Span(NamedTuple):
    """A time that a log has records for, or knows itself to have been off for."""

    start: int
    end: int
    meter: str
    epoch: int


def check_coverage(
    spans: list[Span], start: int, end: int, service_start: int, limits: Limits
) -> list[tuple[Doubt, str | None]]:
    """Each hole and overlap. One that does no harm comes with the words to add to its note."""
    found: list[tuple[Doubt, str | None]] = []
    reached, last = start, None
    overlapping = set()
    for span in sorted(spans):
        hole_s, hole = span.start - reached, doubt("no_records", since=reached, until=span.start)
        swapped = last is not None and last.meter != span.meter
        if hole_s > limits.clock_seconds:
            if swapped and hole_s <= 60 * limits.swap_minutes:
                found.append((hole, ", while the board was replaced"))
            else:
                installing = reached == service_start and hole_s <= _INSTALLING_S
                found.append((hole, "" if installing else None))
        elif last and last[2:] != span[2:]:
            # Two boards' clocks may differ a little. One board's cannot differ from itself.
            overlap_s = min(reached, span.end) - span.start
            pair = frozenset((last[2:], span[2:]))
            if overlap_s > limits.clock_seconds * swapped and pair not in overlapping:
                overlapping.add(pair)
                found.append((_overlap(last, span), None))
        if span.end > reached:
            reached, last = span.end, span
    if reached < end:
        found.append((doubt("no_records", since=reached, until=end), None))
    return found


def _overlap(one: Span, other: Span) -> Doubt:
    if one.meter != other.meter:
        return doubt("meters_overlap", meter=one.meter, other=other.meter, since=other.start)
    epoch, other_epoch = sorted((one.epoch, other.epoch))
    return doubt("logs_overlap", meter=one.meter, epoch=epoch, other=other_epoch, since=other.start)
