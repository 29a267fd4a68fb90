"""A period's demand from its records. Pure.

Invariant: only pulses counted inside the period make its demand, and nothing is estimated.

A record holds the highest window that ended in it. In the period's first 15 minutes those windows
reach back before the period, so there the period's own pulses so far stand in. When the first
record is a whole quarter hour, that is exact. When a clock step or a reset cut it short, the next
record's peak may straddle the start and hide a lower one that does not: `at_most_kw` says so.
"""

from dataclasses import dataclass
from fractions import Fraction

from peakline_billing._storage.flags import BITS
from peakline_billing._storage.stretches import WINDOW_S, Stretch

_KW_A_WH = Fraction(4, 1000)


@dataclass
class Demand:
    kw: Fraction = Fraction(0)
    end: int | None = None
    at_most_kw: Fraction = Fraction(0)
    fixed_kw: Fraction = Fraction(0)  # what a meter with fixed quarter hours would read

    def observe(self, kw: Fraction, end: int | None) -> None:
        if kw > self.kw:
            self.kw, self.end = kw, end
        self.at_most_kw = max(self.at_most_kw, kw)

    def merge(self, other: "Demand") -> None:
        self.observe(other.kw, other.end)
        self.at_most_kw = max(self.at_most_kw, other.at_most_kw)
        self.fixed_kw = max(self.fixed_kw, other.fixed_kw)


def demand_of(stretches: list[Stretch], period_start: int) -> Demand:
    """The stretches are of one log, in its order."""
    demand = Demand()
    previous = None
    elapsed_s, so_far_kw = 0, Fraction(0)
    for stretch in stretches:
        stepped = stretch.flags & BITS["clock_set"]
        if previous is None or stretch.first != previous.last + 1:
            elapsed_s, so_far_kw = stretch.start - period_start, Fraction(0)
            if stepped and not stretch.flags & BITS["restart"]:
                elapsed_s = min(elapsed_s, 0)  # the clock jumped here: no time has passed
        elif not stepped:
            elapsed_s += max(stretch.start - previous.end, 0)  # an outage
        previous = stretch
        kw_a_pulse = stretch.weight * _KW_A_WH
        peak_kw = stretch.peak * kw_a_pulse
        own_kw = stretch.pulses * kw_a_pulse if elapsed_s >= 0 else Fraction(0)
        so_far_kw += own_kw
        elapsed_s += stretch.seconds
        # The peak caps what stands in for it, since it leaves out cold-load pickup.
        if elapsed_s - (stretch.end - stretch.peak_end) >= WINDOW_S:
            demand.observe(peak_kw, stretch.peak_end)
        elif elapsed_s <= WINDOW_S:
            demand.observe(min(so_far_kw, peak_kw), stretch.end)
        else:
            demand.observe(min(own_kw, peak_kw), stretch.end)
            demand.at_most_kw = max(demand.at_most_kw, peak_kw)
        demand.fixed_kw = max(demand.fixed_kw, min(stretch.fullest * kw_a_pulse, peak_kw))
    return demand
