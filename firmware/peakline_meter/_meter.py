"""The meter: takes a pulse count each second, and carries out commands.

The caller's side of the bargain: call `count` once an elapsed second, and `store` after it.
`count` touches no storage and allocates nothing. When it returns True, `store` must run with
flash allowed before the next `count` or command. A command is durable when it returns.
"""

from peakline_meter import _layout as layout
from peakline_meter import _registers as registers
from peakline_meter._books import Books
from peakline_meter._registers import SLEW_LIMIT_S, RefusedError
from peakline_meter._restart import resume
from peakline_meter._vault import Vault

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
        self.vault = Vault(volume, fram, random_bits)
        self.ledger = self.vault.ledger
        self.tally = self.vault.tally
        self.tally.step_s = self.ledger.settings.step_s
        self.books = Books(self.ledger, self.tally)
        self._add = self.tally.add  # MicroPython looks a method up slowly, so do it once
        self.rtc = rtc
        self.test_left = 0
        self.test_pulses = 0
        self.slew_ms = 0
        self._step_credit = _STEPS_SAVED_UP * _QUARTERS_A_STEP
        self._input_fault = False
        self._input_fault_logged = False
        self._fastest = self.ledger.settings.fastest_rate()
        self._fram_failure_logged = False
        self._test_over = False
        self._cold_load_over = False
        self.ledger.had_fram |= fram is not None
        resume(self.vault, self.books, rtc.read() if rtc else None, reset_cause)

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
        vault, books = self.vault, self.books
        quarter_over = self.tally.second == layout.QUARTER_S
        vault.checkpoint(flash and not quarter_over)
        if not flash:
            return
        if vault.checkpoints.fram:
            self.ledger.had_fram = 1
        elif self.ledger.had_fram:
            self.ledger.had_fram = 0
            if not self._fram_failure_logged:
                self._fram_failure_logged = True
                books.log_event(layout.FRAM_FAILED)
        if self._test_over:
            self._test_over = False
            books.log_event(layout.TEST_ENDED, self.test_pulses)
        if quarter_over or self._cold_load_over:
            self._cold_load_over = False
            books.close_record()
            books.close_period_if_due(books.now())
            self._step_credit = min(self._step_credit + 1, _STEPS_SAVED_UP * _QUARTERS_A_STEP)
            vault.checkpoints.try_fram_again()
            vault.commit()
        elif self.tally.second % _COMMIT_RETRY_S == 0 if vault.failing else self.ledger.pending:
            vault.commit()

    def note_input(self, fault: bool) -> None:
        """Say, before each `count`, whether the input's wiring looks broken."""
        tally = self.tally
        # A chattering fault is logged once a record, or it would push other events out.
        if fault and not self._input_fault_logged and not tally.flags & layout.INPUT_FAULT:
            self._input_fault_logged = True
            self.books.log_event(layout.INPUT_FAILED)
        elif self._input_fault_logged and not fault:
            self._input_fault_logged = False
            self.books.log_event(layout.INPUT_RESTORED)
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
        if self.rtc and self.ledger.time_known:
            rtc_now, now = self.rtc.read(), self.books.now()
            if rtc_now is None or abs(rtc_now - now) > SLEW_LIMIT_S:
                self.rtc.write(now + self.slew_ms // 1000)
            elif abs(rtc_now - now) > 1:
                self.slew_ms = 1000 * (rtc_now - now)

    def status(self) -> int:
        return (
            self.books.conditions()
            | self.tally.flags & layout.OVERFLOW
            | (layout.INPUT_FAULT if self._input_fault else 0)
            | (layout.TEST if self.test_left else 0)
            | (layout.COLD_LOAD if self.tally.cold_load_left else 0)
            | (registers.FRAM if self.vault.checkpoints.fram else 0)
            | (registers.RTC if self.rtc else 0)
            | (registers.STORAGE_FAULT if self.vault.failing else 0)
        )

    def set_clock(self, now: int, unsealed: bool = False) -> None:
        if not 0 < now < _LATEST_TIME:
            raise RefusedError(registers.ILLEGAL_VALUE)
        ledger, books = self.ledger, self.books
        before = books.now()
        slew = ledger.time_known and abs(now - before) <= SLEW_LIMIT_S
        if not slew and ledger.time_known and not unsealed:
            if self._step_credit < _QUARTERS_A_STEP:
                raise RefusedError(registers.BUSY)
            self._step_credit -= _QUARTERS_A_STEP
        if self.rtc:
            self.rtc.write(now)
        self.slew_ms = 1000 * (now - before) if slew else 0
        if slew:
            return
        books.close_record()
        ledger.time_known = 1
        if ledger.last_reset:  # or a step would end the lockout
            ledger.last_reset = max(ledger.last_reset + now - before, 1)
        books.close_period_if_due(now)
        books.move_clock(now)
        self.tally.flags |= layout.CLOCK_SET
        books.log_event(layout.CLOCK_STEPPED, before, now)
        self.vault.commit()

    def schedule_closes(self, closes: list[int], unsealed: bool = False) -> None:
        """Replace the list. It reaches flash with the next record, so the bus cannot wear it."""
        ledger, apart_s = self.ledger, 1 if unsealed else _CLOSES_APART_S
        crowded = any(closes[i] - closes[i - 1] < apart_s for i in range(1, len(closes)))
        if crowded or any(close % layout.QUARTER_S for close in closes):
            raise RefusedError(registers.ILLEGAL_VALUE)
        now = self.books.now() if ledger.time_known else 0
        # A clock stepped back over a close must not bring that close round again.
        ledger.closes = [c for c in closes if c > now and abs(c - ledger.last_close) >= apart_s]

    def reset_demand(self, period: int) -> None:
        """Close the period with this number. If it is already closed, this is a retry."""
        ledger, now = self.ledger, self.books.now()
        if not 0 < period <= ledger.next[layout.PERIODS]:
            raise RefusedError(registers.ILLEGAL_VALUE)
        if period < ledger.next[layout.PERIODS]:
            return
        locked = (
            ledger.last_reset
            and 0 <= now - ledger.last_reset < 60 * ledger.settings.lockout_minutes
        )
        if locked or not self.books.close_period(layout.MANUAL):
            raise RefusedError(registers.BUSY)
        ledger.last_reset = now
        self.books.log_event(layout.DEMAND_RESET, period)
        self.vault.commit()

    def set_test(self, minutes: int) -> None:
        """Keep pulses out of the registers and the window for so long. Zero ends the test."""
        if minutes > _TEST_MINUTES_MAX:
            raise RefusedError(registers.ILLEGAL_VALUE)
        if minutes and not self.test_left:
            self.test_pulses = 0
            self.tally.flags |= layout.TEST
            self.books.log_event(layout.TEST_STARTED, minutes)
        self._test_over = bool(self.test_left and not minutes)
        self.test_left = 60 * minutes
        self.store()

    def configure(self, settings: "Settings") -> None:
        ledger, old = self.ledger, self.ledger.settings
        if settings.block == old.block:
            return
        if not settings.measures_like(old):
            self.books.close_period(layout.RECONFIGURED)
            if (settings.weight, settings.form) != (old.weight, old.form):
                self.tally.window.idle()
            ledger.earlier_mwh = ledger.energy_mwh(ledger.count)
            ledger.earlier_count = ledger.count
        ledger.settings = settings
        self.tally.step_s = settings.step_s
        self._fastest = settings.fastest_rate()
        for address, before, after in settings.changes_from(old):
            self.books.log_event(layout.SETTING_CHANGED + address, before, after)
        self.vault.commit()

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
