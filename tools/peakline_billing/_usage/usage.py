"""What a measurement takes and gives."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from msgspec import Struct

from peakline_billing._usage.demand import Demand
from peakline_billing._usage.doubts import Doubt

NO_BOARD = "none"  # in place of a serial, for a meter that is read by hand


class Placement(NamedTuple):
    meter: str
    start: int
    end: int | None

    def within(self, start: int, end: int) -> tuple[int, int]:
        """The part of a span for which the meter is on the account. It may be empty."""
        return max(self.start, start), min(self.end or end, end)


class Multiplier(NamedTuple):
    """For a meter's records that end in a span, and have a weight that proved wrong."""

    meter: str
    start: int
    end: int
    weight: Fraction
    times: Fraction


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
    seals: int = 0  # good ones, over its records
    before_key: bool = False  # some of its records are from before their board had one
    received_kwh: Fraction | None = None
    kvar: Fraction | None = None  # in the window that set the demand
    doubts: list[Doubt] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    flags: int = 0
    # Of a gap that began before the period: when, and the energy that the register gives for it.
    carried: list[tuple[int, Fraction]] = field(default_factory=list)
    has_empty_records: bool = False
    clock_moved: bool = False  # so an earlier period may hold other records than it did

    def doubt(self, code: str, **figures: int | str) -> None:
        if Doubt(code, figures) not in self.doubts:
            self.doubts.append(Doubt(code, figures))
