"""Closes records and billing periods: turns the tally into log entries in the state.

Invariants:
- A record covers at most 900 elapsed seconds of one unbroken clock, under one pulse weight.
- Each record's count is the previous record's count plus its own pulses.
- A period is a whole number of records.
- On a board with a key, each entry since it was given is under one seal or will be under the next.
"""

import struct

from peakline_meter import _layout as layout
from peakline_meter import _seals as seals
from peakline_meter._calendar import Calendar
from peakline_meter._layout import QUARTER_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from peakline_meter._state import State
    from peakline_meter._tally import Tally

_RECORDS_A_SEAL = 96  # a day's


class Recorder:
    def __init__(self, state: "State", tally: "Tally") -> None:
        self._state = state
        self._tally = tally
        self.calendar = Calendar(state)

    def now(self) -> int:
        return self._state.quarter * QUARTER_S + self._tally.second

    def move_clock(self, now: int) -> None:
        """Only between records."""
        # Not divmod: its results stay long integers in MicroPython, so the next second allocates.
        self._state.quarter, self._tally.second = now // QUARTER_S, now % QUARTER_S

    def conditions(self) -> int:
        """The flags that hold for the whole of any record, because a change in one closes it."""
        return (0 if self._state.time_known else layout.TIME_UNKNOWN) | (
            0 if self._state.settings.weight[0] else layout.NO_WEIGHT
        )

    def log_event(self, code: int, first: int = 0, second: int = 0) -> None:
        record = self._state.next[layout.RECORDS]
        self._state.enter(layout.EVENTS, layout.pack_event(self.now(), code, record, first, second))

    def close_record(self) -> None:
        """Log the open record. If it covers no time it stays open, flags and all."""
        state, tally = self._state, self._tally
        if not tally.seconds:
            return
        end = self.now()
        flags = tally.flags | self.conditions()
        if tally.seconds < QUARTER_S:
            flags |= layout.PARTIAL
        state.count += tally.pulses
        if state.count > layout.COUNT_MAX:
            state.count = layout.COUNT_MAX
            flags |= layout.OVERFLOW
        tally.finish(
            0 if flags & layout.COLD_LOAD else tally.pulses,
            state.count - state.period_start_count,
        )
        if tally.period_peak_second:
            state.period_peak_end = end - tally.second + tally.period_peak_second
        if state.period_first_record == state.next[layout.RECORDS]:
            state.period_start = end - tally.seconds
        state.period_flags |= flags
        age = tally.second - tally.peak_second if tally.peak else 0
        entry = layout.pack_record(
            state.settings.weight,
            end,
            state.count,
            tally.pulses,
            tally.peak,
            flags,
            tally.seconds,
            age,
        )
        state.enter(layout.RECORDS, entry)
        if state.settings.aux_channel:
            state.aux_count = min(state.aux_count + tally.aux_pulses, layout.COUNT_MAX)
            counts = state.aux_count, tally.aux_pulses, tally.aux_at_peak
            entry = layout.pack_record(
                state.settings.aux_weight, end, *counts, flags, tally.seconds, age
            )
            state.enter(layout.AUX, entry)
        tally.open_record()
        self.move_clock(end)

    def close_period(self, reason: int) -> bool:
        """Log the open period and reset the demand. False if it covers no time and stays open."""
        self.close_record()
        state, tally = self._state, self._tally
        following = state.next[layout.RECORDS]
        if following == state.period_first_record:
            return False
        total_w = state.cumulative_demand_w + state.watts(tally.period_peak)
        state.cumulative_demand_w = min(total_w, 0xFFFFFFFFFFFF)
        values = (
            state.settings.weight[0],
            state.settings.weight[1],
            state.period_start,
            self.now(),
            state.period_first_record,
            following - 1,
            state.count - state.period_start_count,
            tally.period_peak,
            state.period_peak_end,
            state.cumulative_demand_w,
            state.count,
            state.period_flags,
            reason,
        )
        state.enter(layout.PERIODS, layout.pack(layout.PERIOD_FIELDS, values))
        state.period_start, state.period_first_record = self.now(), following
        state.period_start_count = state.count
        state.period_peak_end = state.period_flags = 0
        tally.open_period()
        self.seal()
        return True

    def close_period_if_due(self, by: int) -> None:
        if self.calendar.take_due(by):
            self.close_period(layout.SCHEDULED)

    def close_quarter(self) -> None:
        self.close_record()
        self.calendar.pass_quarter(self.now())
        self.close_period_if_due(self.now())
        if self._state.next[layout.RECORDS] - self._state.sealed_record >= _RECORDS_A_SEAL:
            self.seal()

    def seal(self) -> None:
        """Seal all that has been entered since the last seal, if there is a key."""
        state = self._state
        firsts = [state.sealed_record, state.sealed_period, state.sealed_event]
        nexts = state.next[: layout.SEALS]
        if any(state.key) and firsts != nexts:
            ranges = [number for pair in zip(firsts, nexts) for number in pair]
            about = [state.settings.aux_channel, seals.key_id(state.key)]
            head = struct.pack(layout.SEAL_HEAD_FORMAT, self.now(), *(ranges + about))
            message = seals.seal_message(state.epoch, state.next[layout.SEALS], head, state.digest)
            state.enter(layout.SEALS, head + seals.code(state.key, message))
        state.begin_seal()
