"""Records as billing computes with them: singly, or as a run that needs no closer look."""

from fractions import Fraction
from typing import NamedTuple

WINDOW_S = 900


class Stretch(NamedTuple):
    """One record, or a run of whole, unflagged records under one pulse weight."""

    first: int
    last: int
    end: int
    seconds: int
    pulses: int
    register: int
    peak: int
    peak_end: int
    fullest: int  # the most pulses in one record
    weight: Fraction
    flags: int
    has_empty: bool  # whether any of its records has no pulses

    @property
    def start(self) -> int:
        return self.end - self.seconds

    def shifted(self, seconds: int) -> "Stretch":
        return self._replace(end=self.end + seconds, peak_end=self.peak_end + seconds)


def merged(records: list[Stretch]) -> list[Stretch]:
    """The same records with each plain run as one stretch, since exact fractions are slow.

    A run's first two stay apart, so that no window of the rest can reach back past its start.
    """
    runs: list[list[Stretch]] = []
    last = None
    for record in records:
        plain = not record.flags and record.seconds == WINDOW_S
        if (
            plain
            and last
            and (record.first, record.end) == (last.last + 1, last.end + WINDOW_S)
            and (record.register, record.weight) == (last.register + record.pulses, last.weight)
        ):
            runs[-1].append(record)
        else:
            runs.append([record])
        last = record if plain else None
    stretches = []
    for run in runs:
        stretches += run[:2]
        if rest := run[2:]:
            top = max(rest, key=lambda record: record.peak)
            stretches.append(
                rest[-1]._replace(
                    first=rest[0].first,
                    seconds=len(rest) * WINDOW_S,
                    pulses=rest[-1].register - run[1].register,
                    peak=top.peak,
                    peak_end=top.peak_end,
                    fullest=max(record.pulses for record in rest),
                    has_empty=any(record.has_empty for record in rest),
                )
            )
    return stretches
