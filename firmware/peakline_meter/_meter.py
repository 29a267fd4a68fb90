"""The meter: takes a pulse count each second, and carries out commands.

The caller's side of the bargain: call `count` once an elapsed second, and `store` after it.
`count` touches no storage and allocates nothing. When it returns True, `store` must run with
flash allowed before the next `count` or command. A command is durable when it returns.
"""

from peakline_meter import _layout as layout
from peakline_meter import _registers as registers
from peakline_meter._flash_store import FlashStore
from peakline_meter._recorder import Recorder
from peakline_meter._registers import SLEW_LIMIT_S, RefusedError
from peakline_meter._restart import resume

TYPE_CHECKING = False
if TYPE_CHECKING:
    from peakline_meter._parts import Fram, Rtc
    from peakline_meter._settings import Settings
    from peakline_meter.boards._volume import Volume

_MOST_A_SECOND = 16383  # 900 of these fit a record's 24 bits; the input cannot count so fast
_TEST_MINUTES_MAX = 240
_LATEST_TIME = 0xF0000000  # 2097: leaves the 32-bit clock years to run
# Each step of the clock costs a record. Rationing them keeps the bus from flushing the log.
_STEPS_SAVED_UP = 3
_QUARTERS_A_STEP = 4
_CLOSES_APART_S = 20 * 3600  # likewise for the log of periods
_COMMIT_RETRY_S = 5


class Meter:
    def __init__(
        self,
        volume: "Volume",
        fram: "Fram | None",
        rtc: "Rtc | None",
        random_bits: int,
        reset_cause: int = 0,
    ) -> None:
        self.flash_store = FlashStore(volume, fram, random_bits)
        self.state = self.flash_store.state
        self.tally = self.flash_store.tally
        self.tally.step_s = self.state.settings.step_s
        self.recorder = Recorder(self.state, self.tally)
        self._add = self.tally.add  # MicroPython looks a method up slowly, so do it once
        self.rtc = rtc
        self.test_left = 0
        self.test_pulses = 0
        self.slew_ms = 0
        self._step_credit = _STEPS_SAVED_UP * _QUARTERS_A_STEP
        self._input_fault = False
        self._input_fault_logged = False
        self._fastest = self.state.settings.fastest_rate()
        self._fram_failure_logged = False
        self._test_over = False
        self._cold_load_over = False
        self.state.had_fram |= fram is not None
        resume(self.flash_store, self.recorder, rtc.read() if rtc else None, reset_cause)

    def count(self, pulses: int) -> bool:
        """Count one second's pulses. True if there is now something to log."""
        tally = self.tally
        if pulses > self._fastest:
            tally.flags |= layout.OVERFLOW
            pulses = min(pulses, _MOST_A_SECOND)
        if self.test_left or tally.cold_load_left:
            return self._count_outside_demand(pulses)
        return self._add(pulses, pulses)

    def store(self, flash: bool = True) -> None:
        """Make the count durable. With `flash` false, only as far as FRAM can."""
        flash_store, recorder = self.flash_store, self.recorder
        quarter_over = self.tally.second == layout.QUARTER_S
        flash_store.checkpoint(flash and not quarter_over)
        if not flash:
            return
        if flash_store.checkpoints.fram:
            self.state.had_fram = 1
        elif self.state.had_fram:
            self.state.had_fram = 0
            if not self._fram_failure_logged:
                self._fram_failure_logged = True
                recorder.log_event(layout.FRAM_FAILED)
        if self._test_over:
            self._test_over = False
            recorder.log_event(layout.TEST_ENDED, self.test_pulses)
        retry_due = self.tally.second % _COMMIT_RETRY_S == 0
        commit_due = retry_due if flash_store.failing else self.state.pending
        if quarter_over or self._cold_load_over:
            self._cold_load_over = False
            recorder.close_record()
            recorder.close_period_if_due(recorder.now())
            self._step_credit = min(self._step_credit + 1, _STEPS_SAVED_UP * _QUARTERS_A_STEP)
            flash_store.checkpoints.try_fram_again()
            flash_store.commit()
        elif commit_due:
            flash_store.commit()

    def note_input(self, fault: bool) -> None:
        """Say, before each `count`, whether the input's wiring looks broken."""
        tally = self.tally
        # A chattering fault is logged once a record, or it would push other events out.
        if fault and not self._input_fault_logged and not tally.flags & layout.INPUT_FAULT:
            self._input_fault_logged = True
            self.recorder.log_event(layout.INPUT_FAILED)
        elif self._input_fault_logged and not fault:
            self._input_fault_logged = False
            self.recorder.log_event(layout.INPUT_RESTORED)
        if fault:
            tally.flags |= layout.INPUT_FAULT
        self._input_fault = fault

    def next_second_ms(self) -> int:
        """How long the coming second should last. Slewing trims every fifth by 1 ms: 200 ppm."""
        if not self.slew_ms or self.tally.second % 5:
            return 1000
        trim = 1 if self.slew_ms > 0 else -1
        self.slew_ms -= trim
        return 1000 - trim

    def follow_rtc(self) -> None:
        """Slew towards the RTC, which drifts less. One that is far out has failed: reset it."""
        if self.rtc and self.state.time_known:
            rtc_now, now = self.rtc.read(), self.recorder.now()
            if rtc_now is None or abs(rtc_now - now) > SLEW_LIMIT_S:
                self.rtc.write(now + self.slew_ms // 1000)
            elif abs(rtc_now - now) > 1:
                self.slew_ms = 1000 * (rtc_now - now)

    def status(self) -> int:
        return (
            self.recorder.conditions()
            | self.tally.flags & layout.OVERFLOW
            | (layout.INPUT_FAULT if self._input_fault else 0)
            | (layout.TEST if self.test_left else 0)
            | (layout.COLD_LOAD if self.tally.cold_load_left else 0)
            | (registers.FRAM if self.flash_store.checkpoints.fram else 0)
            | (registers.RTC if self.rtc else 0)
            | (registers.STORAGE_FAULT if self.flash_store.failing else 0)
        )

    def set_clock(self, now: int, unsealed: bool = False) -> None:
        if not 0 < now < _LATEST_TIME:
            raise RefusedError(registers.ILLEGAL_VALUE)
        state, recorder = self.state, self.recorder
        before = recorder.now()
        slew = state.time_known and abs(now - before) <= SLEW_LIMIT_S
        if not slew and state.time_known and not unsealed:
            if self._step_credit < _QUARTERS_A_STEP:
                raise RefusedError(registers.BUSY)
            self._step_credit -= _QUARTERS_A_STEP
        if self.rtc:
            self.rtc.write(now)
        self.slew_ms = 1000 * (now - before) if slew else 0
        if slew:
            return
        recorder.close_record()
        state.time_known = 1
        if state.last_reset:  # or a step would end the lockout
            state.last_reset = max(state.last_reset + now - before, 1)
        recorder.close_period_if_due(now)
        recorder.move_clock(now)
        self.tally.flags |= layout.CLOCK_SET
        recorder.log_event(layout.CLOCK_STEPPED, before, now)
        self.flash_store.commit()

    def schedule_closes(self, closes: list[int], unsealed: bool = False) -> None:
        """Replace the list. It reaches flash with the next record, so the bus cannot wear it."""
        state, apart_s = self.state, 1 if unsealed else _CLOSES_APART_S
        crowded = any(closes[i] - closes[i - 1] < apart_s for i in range(1, len(closes)))
        if crowded or any(close % layout.QUARTER_S for close in closes):
            raise RefusedError(registers.ILLEGAL_VALUE)
        now = self.recorder.now() if state.time_known else 0
        # A clock stepped back over a close must not bring that close round again.
        state.closes = [c for c in closes if c > now and abs(c - state.last_close) >= apart_s]

    def reset_demand(self, period: int) -> None:
        """Close the period with this number. If it is already closed, this is a retry."""
        state, now = self.state, self.recorder.now()
        if not 0 < period <= state.next[layout.PERIODS]:
            raise RefusedError(registers.ILLEGAL_VALUE)
        if period < state.next[layout.PERIODS]:
            return
        locked = (
            state.last_reset and 0 <= now - state.last_reset < 60 * state.settings.lockout_minutes
        )
        if locked or not self.recorder.close_period(layout.MANUAL):
            raise RefusedError(registers.BUSY)
        state.last_reset = now
        self.recorder.log_event(layout.DEMAND_RESET, period)
        self.flash_store.commit()

    def set_test(self, minutes: int) -> None:
        """Keep pulses out of the registers and the window for so long. Zero ends the test."""
        if minutes > _TEST_MINUTES_MAX:
            raise RefusedError(registers.ILLEGAL_VALUE)
        if minutes and not self.test_left:
            self.test_pulses = 0
            self.tally.flags |= layout.TEST
            self.recorder.log_event(layout.TEST_STARTED, minutes)
        self._test_over = bool(self.test_left and not minutes)
        self.test_left = 60 * minutes
        self.store()

    def configure(self, settings: "Settings") -> None:
        state, old = self.state, self.state.settings
        if settings.block == old.block:
            return
        if not settings.measures_like(old):
            self.recorder.close_period(layout.RECONFIGURED)
            if (settings.weight, settings.form) != (old.weight, old.form):
                self.tally.window.idle()
            state.earlier_mwh = state.energy_mwh(state.count)
            state.earlier_count = state.count
        state.settings = settings
        self.tally.step_s = settings.step_s
        self._fastest = settings.fastest_rate()
        for address, before, after in settings.changes_from(old):
            self.recorder.log_event(layout.SETTING_CHANGED + address, before, after)
        self.flash_store.commit()

    def _count_outside_demand(self, pulses: int) -> bool:
        tally = self.tally
        if self.test_left:
            tally.flags |= layout.TEST
            self.test_pulses = min(self.test_pulses + pulses, 0x3FFF0000)
            self.test_left -= 1
            self._test_over = not self.test_left
            pulses = 0
        if tally.cold_load_left:
            tally.flags |= layout.COLD_LOAD
            tally.cold_load_left -= 1
            self._cold_load_over = not tally.cold_load_left
        return tally.add(pulses, 0) or self._test_over or self._cold_load_over
