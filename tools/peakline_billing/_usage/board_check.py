"""A log's demand in a period, checked against the periods that the board closed itself."""

from fractions import Fraction

from peakline_base._api import messages, rounded
from peakline_billing._storage.stretches import Stretch, merged
from peakline_billing._usage.demand import demand_of
from peakline_billing._usage.true_log import TrueLog
from peakline_billing._usage.usage import Usage


def add_demand(usage: Usage, log: TrueLog, stretches: list[Stretch], start: int, end: int) -> None:
    demand = demand_of(stretches, start)
    span = (stretches[0].first, stretches[-1].last) if stretches else None
    for period in log.stored.board_periods(start, end):
        first, last = period.first_record, period.last_record
        # The board went by its own times and weight, so its figures are checked by those.
        same = span == (first, last) and not log.is_altered(start, end)
        own = stretches if same else merged(log.stored.numbered(first, last))
        board_kw = _borne_out(usage, log.meter, period, own)
        if same and board_kw is not None and period.peak_end and own[0].start >= start:
            # The board saw every window, so it settles what the records leave open.
            demand.observe(board_kw, int(period.peak_end.timestamp()))
            demand.at_most_kw = demand.kw
    usage.demand.merge(demand)


def _borne_out(
    usage: Usage, meter: str, period: messages.Period, own: list[Stretch]
) -> Fraction | None:
    """The board's demand for a period that it closed, if the records bear it out."""
    held = sum(stretch.last - stretch.first + 1 for stretch in own)
    if held != period.last_record - period.first_record + 1:
        return None
    pulses, demand = sum(stretch.pulses for stretch in own), demand_of(own, own[0].start)
    board_kw = Fraction(period.wh_per_pulse or 0) * period.peak_pulses * 4 / 1000
    if pulses == period.pulses and demand.kw <= board_kw <= demand.at_most_kw:
        usage.board_periods_agreed += 1
        return board_kw
    usage.doubt(
        "board_disagrees",
        meter=meter,
        until=own[-1].end,
        board_pulses=period.pulses,
        board_kw=str(rounded(board_kw, 3)),
        pulses=pulses,
        kw=str(rounded(demand.kw, 3)),
    )
    return None
