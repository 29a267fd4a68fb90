"""Everything that changes only when a log entry is made, with the entries still to be written.

The state is saved before its entries go to the logs. A change and the entries that tell of it
are therefore one atomic write, and a restart finishes whatever a power cut interrupted.
"""

import struct

from peakline_meter._layout import ENTRY_SIZES
from peakline_meter._registers import CLOSES_HELD, SETTINGS_COUNT
from peakline_meter._settings import FACTORY, Settings

_FORMAT = ">IIIBQIIQIHQQQIIBIII"
CLOSES_FORMAT = ">" + "I" * CLOSES_HELD
# Entries wait here only while the flash refuses them. The bound keeps the heap from filling.
_PENDING_MAX = 96


class State:
    def __init__(self) -> None:
        self.settings = Settings(FACTORY)
        self.generation = 0  # how often it has been saved
        self.epoch = 0
        self.quarter = 0  # Unix time // 900: the time itself is too large for a small integer
        self.time_known = 0
        self.count = 0  # the cumulative register at the start of the open record
        self.period_start = 0
        self.period_first_record = 1
        self.period_start_count = 0
        self.period_peak_end = 0
        self.period_flags = 0
        self.cumulative_demand_w = 0
        self.earlier_mwh = 0  # energy counted under earlier pulse weights
        self.earlier_count = 0
        self.last_reset = 0
        self.last_close = 0  # the latest scheduled instant that has been acted on
        self.had_fram = 0
        self.next = [1, 1, 1]  # by log
        self.closes: list[int] = []
        self.pending: list[tuple[int, int, bytes]] = []

    def enter(self, log: int, entry: bytes) -> None:
        self.pending.append((log, self.next[log], entry))
        self.next[log] += 1
        del self.pending[:-_PENDING_MAX]

    def energy_mwh(self, count: int) -> int:
        numerator, denominator = self.settings.weight
        return self.earlier_mwh + (count - self.earlier_count) * numerator * 1000 // denominator

    def watts(self, window_pulses: int) -> int:
        """Demand, to the nearest watt."""
        numerator, denominator = self.settings.weight
        return (8 * window_pulses * numerator + denominator) // (2 * denominator)

    def closes_block(self) -> bytes:
        return struct.pack(CLOSES_FORMAT, *(self.closes + [0] * (CLOSES_HELD - len(self.closes))))

    def pack(self) -> bytes:
        fixed = struct.pack(
            _FORMAT,
            self.generation,
            self.epoch,
            self.quarter,
            self.time_known,
            self.count,
            self.period_start,
            self.period_first_record,
            self.period_start_count,
            self.period_peak_end,
            self.period_flags,
            self.cumulative_demand_w,
            self.earlier_mwh,
            self.earlier_count,
            self.last_reset,
            self.last_close,
            self.had_fram,
            *self.next,
        )
        entries = [struct.pack(">BI", log, number) + entry for log, number, entry in self.pending]
        return fixed + self.settings.block + self.closes_block() + b"".join(entries)

    def unpack(self, data: bytes) -> None:
        values: tuple[int, ...] = struct.unpack_from(_FORMAT, data)
        self.generation, self.epoch, self.quarter, self.time_known, self.count = values[:5]
        self.period_start, self.period_first_record, self.period_start_count = values[5:8]
        self.period_peak_end, self.period_flags, self.cumulative_demand_w = values[8:11]
        self.earlier_mwh, self.earlier_count, self.last_reset = values[11:14]
        self.last_close, self.had_fram = values[14:16]
        self.next = list(values[16:])
        offset = struct.calcsize(_FORMAT)
        self.settings = Settings(data[offset : offset + 2 * SETTINGS_COUNT])
        offset += 2 * SETTINGS_COUNT
        self.closes = [close for close in struct.unpack_from(CLOSES_FORMAT, data, offset) if close]
        offset += 4 * CLOSES_HELD
        while offset < len(data):
            log, number = struct.unpack_from(">BI", data, offset)
            offset += 5 + ENTRY_SIZES[log]
            self.pending.append((log, number, data[offset - ENTRY_SIZES[log] : offset]))
