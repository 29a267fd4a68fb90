"""Closes records and billing periods: turns the tally into log entries in the ledger.

Invariants:
- A record covers at most 900 elapsed seconds of one unbroken clock, under one pulse weight.
- Each record's count is the previous record's count plus its own pulses.
- A period is a whole number of records.
"""

from peakline_meter import _layout as layout
from peakline_meter._layout import QUARTER_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from peakline_meter._ledger import Ledger
    from peakline_meter._tally import Tally


class Books:
    def __init__(self, ledger: "Ledger", tally: "Tally") -> None:
        self._ledger = ledger
        self._tally = tally

    def now(self) -> int:
        return self._ledger.quarter * QUARTER_S + self._tally.second

    def move_clock(self, now: int) -> None:
        """Only between records."""
        self._ledger.quarter, self._tally.second = divmod(now, QUARTER_S)

    def conditions(self) -> int:
        """The flags that hold for the whole of any record, because a change in one closes it."""
        return (0 if self._ledger.time_known else layout.TIME_UNKNOWN) | (
            0 if self._ledger.settings.weight[0] else layout.NO_WEIGHT
        )

    def log_event(self, code: int, first: int = 0, second: int = 0) -> None:
        record = self._ledger.next[layout.RECORDS]
        self._ledger.enter(
            layout.EVENTS, layout.pack_event(self.now(), code, record, first, second)
        )

    def close_record(self) -> None:
        """Log the open record. If it covers no time it stays open, flags and all."""
        ledger, tally = self._ledger, self._tally
        if not tally.seconds:
            return
        end = self.now()
        flags = tally.flags | self.conditions()
        if tally.seconds < QUARTER_S:
            flags |= layout.PARTIAL
        ledger.count += tally.pulses
        if ledger.count > layout.COUNT_MAX:
            ledger.count = layout.COUNT_MAX
            flags |= layout.OVERFLOW
        tally.finish(
            0 if flags & layout.COLD_LOAD else tally.pulses,
            ledger.count - ledger.period_start_count,
        )
        if tally.period_peak_second:
            ledger.period_peak_end = end - tally.second + tally.period_peak_second
        if ledger.period_first_record == ledger.next[layout.RECORDS]:
            ledger.period_start = end - tally.seconds
        ledger.period_flags |= flags
        entry = layout.pack_record(
            ledger.settings.weight,
            end,
            ledger.count,
            tally.pulses,
            tally.peak,
            flags,
            tally.seconds,
            tally.second - tally.peak_second if tally.peak else 0,
        )
        ledger.enter(layout.RECORDS, entry)
        tally.open_record()
        self.move_clock(end)

    def close_period(self, reason: int) -> bool:
        """Log the open period and reset the demand. False if it covers no time and stays open."""
        self.close_record()
        ledger, tally = self._ledger, self._tally
        following = ledger.next[layout.RECORDS]
        if following == ledger.period_first_record:
            return False
        total_w = ledger.cumulative_demand_w + ledger.watts(tally.period_peak)
        ledger.cumulative_demand_w = min(total_w, 0xFFFFFFFFFFFF)
        values = (
            ledger.settings.weight[0],
            ledger.settings.weight[1],
            ledger.period_start,
            self.now(),
            ledger.period_first_record,
            following - 1,
            ledger.count - ledger.period_start_count,
            tally.period_peak,
            ledger.period_peak_end,
            ledger.cumulative_demand_w,
            ledger.count,
            ledger.period_flags,
            reason,
        )
        ledger.enter(layout.PERIODS, layout.pack(layout.PERIOD_FIELDS, values))
        ledger.period_start, ledger.period_first_record = self.now(), following
        ledger.period_start_count = ledger.count
        ledger.period_peak_end = ledger.period_flags = 0
        tally.open_period()
        return True

    def close_period_if_due(self, by: int) -> None:
        """Close once for all the scheduled instants up to `by`, and forget them."""
        ledger = self._ledger
        if ledger.time_known and ledger.closes and ledger.closes[0] <= by:
            ledger.last_close = max(close for close in ledger.closes if close <= by)
            ledger.closes = [close for close in ledger.closes if close > by]
            self.close_period(layout.SCHEDULED)
