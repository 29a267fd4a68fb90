"""When the billing period closes, on a clock that anyone on the bus may step.

Invariants:
- For a while after a step, a close is due only if it is by the old time too. So a wrong time that
  is soon put right closes nothing.
- A close comes once, unless a leap of the clock brought it on and the clock then went back.
"""

from peakline_meter import _registers as registers
from peakline_meter._layout import QUARTER_S
from peakline_meter._registers import SLEW_LIMIT_S, RefusedError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from peakline_meter._state import State

_SETTLING_QUARTERS = 2  # so 15 to 30 minutes: longer than listen-only mode keeps a gateway away
_APART_S = 20 * 3600  # keeps the bus from flushing the log of periods
_LEAD_MAX_S = 0xFFFFFFFF


class Calendar:
    def __init__(self, state: "State") -> None:
        self._state = state

    def schedule(self, closes: list[int], now: int, unsealed: bool) -> None:
        """Replace the list. It reaches flash with the next record, so the bus cannot wear it."""
        state, apart_s = self._state, 1 if unsealed else _APART_S
        crowded = any(closes[i] - closes[i - 1] < apart_s for i in range(1, len(closes)))
        if crowded or any(close % QUARTER_S for close in closes):
            raise RefusedError(registers.ILLEGAL_VALUE)
        now = now if state.time_known else 0
        owed = [close for close in state.closes if close <= now][:1]  # by a step that is settling
        coming = [c for c in closes if c > now and abs(c - state.last_close) >= apart_s]
        state.closes = (owed + coming)[: registers.CLOSES_HELD]

    def note_step(self, before: int, now: int, unsealed: bool) -> None:
        """Of a clock that knew the time. A technician's is believed, unless it passes a close."""
        state, seconds = self._state, now - before
        self.note_leap(seconds)
        state.stepped_s += seconds
        state.settling = _SETTLING_QUARTERS
        passes = any(close <= now for close in state.closes)
        if abs(state.stepped_s) <= SLEW_LIMIT_S or (unsealed and not passes):
            self.believe()

    def note_leap(self, seconds: int) -> None:
        """An outage is one, since only the clock chip says how long it was."""
        self._state.lead_s = min(max(self._state.lead_s + seconds, 0), _LEAD_MAX_S)

    def believe(self) -> None:
        self._state.settling = self._state.stepped_s = 0

    def pass_quarter(self, now: int) -> None:
        state = self._state
        if state.settling > 1:
            state.settling -= 1
            return
        self.believe()
        if state.time_known and 0 < state.last_close - now <= state.close_lead_s:
            others = [close for close in state.closes if close != state.last_close]
            state.closes = sorted(others + [state.last_close])[: registers.CLOSES_HELD]
            state.last_close = state.close_lead_s = 0

    def take_due(self, now: int) -> bool:
        """Whether any close is due. All that are make one, and are forgotten."""
        state = self._state
        by = min(now, now - state.stepped_s)
        if not (state.time_known and state.closes and state.closes[0] <= by):
            return False
        state.last_close = max([close for close in state.closes if close <= by])
        state.closes = [close for close in state.closes if close > by]
        state.close_lead_s, state.lead_s = state.lead_s, 0
        return True
