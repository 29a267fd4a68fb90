"""Saves the tally between log entries: each second in FRAM, or else every 50 s in flash.

Invariant: a checkpoint names the generation of state that it continues, and is used with no other.
FRAM has two slots, written in turn, each with its serial number at both ends and a CRC. A torn
write spoils one slot at most. Window cells go first, so a whole slot always has its window.
"""

import struct

from peakline_meter._crc import crc16
from peakline_meter._layout import QUARTER_S
from peakline_meter._tally import TALLY_SIZE, Tally
from peakline_meter._window import RING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from peakline_meter._parts import Fram
    from peakline_meter._state import State
    from peakline_meter.boards._volume import Volume

# Under 60, so that a cut during the write itself still costs less than a minute.
FLASH_EVERY_S = 50
_FILE = "state/tally"
_HEAD = ">HII"  # the record's seconds as a serial number, epoch, generation
_HEAD_SIZE = 10
_SLOT_SIZE = _HEAD_SIZE + TALLY_SIZE + 4
_SLOT_ADDRESSES = (0, 64)
_CELLS_ADDRESS = 128


class Checkpoints:
    def __init__(self, volume: "Volume", fram: "Fram | None", tally: Tally) -> None:
        self._volume = volume
        self._fitted = fram
        self.fram = fram  # None while it is failing
        self._tally = tally
        self._slot = bytearray(_SLOT_SIZE)
        self._cell = bytearray(2)
        self._turn = 0
        self._saved_head = 0
        self._saved_seconds = 0
        # What a restart would find. The bus shows these, so no register ever runs backwards.
        self.pulses = 0
        self.period_peak = 0
        self.period_peak_second = 0

    def restore(self, state: "State", saved: bytes) -> None:
        """Take up the newest tally that continues the state, which was saved with `saved`."""
        tally = self._tally
        total = tally.unpack(saved)
        slots = [self._volume.read(_FILE)] + [self._read_slot(at) for at in _SLOT_ADDRESSES]
        for index, slot in enumerate(slots):
            if len(slot) != _SLOT_SIZE or crc16(slot, _SLOT_SIZE) or slot[:2] != slot[-4:-2]:
                continue
            seconds, epoch, generation = struct.unpack_from(_HEAD, slot)
            if (epoch, generation) == (state.epoch, state.generation) and seconds > tally.seconds:
                total = tally.unpack(slot[_HEAD_SIZE:-4])
                self._turn = index & 1  # the slot that this one is not in
        whole = self._restore_window(total)
        self._saved_head = (tally.window.head - (0 if whole else QUARTER_S)) % RING
        self.mark_saved()

    def save(self, state: "State", flash: bool) -> None:
        """Save the tally if it is time to. `flash` says whether flash may be written now."""
        unsaved = self._tally.seconds - self._saved_seconds
        if unsaved and self.save_window() and self._write(_SLOT_ADDRESSES[self._turn], state):
            self._turn ^= 1
            self.mark_saved()
        elif flash and unsaved >= FLASH_EVERY_S:
            self._volume.replace(_FILE, self._packed(state))
            self.mark_saved()

    def save_window(self) -> bool:
        """Copy the new cells to FRAM. False if there is none, or it has just failed."""
        if self.fram is None:
            return False
        window = self._tally.window
        unsaved = (window.head - self._saved_head) % RING
        try:
            if unsaved == 1:
                struct.pack_into("<H", self._cell, 0, window.cells[window.head])
                self.fram.write(_CELLS_ADDRESS + 2 * window.head, self._cell)
            elif unsaved:
                for start, stop in window.newest(min(unsaved, QUARTER_S)):
                    self.fram.write(_CELLS_ADDRESS + 2 * start, bytes(window.cells[start:stop]))
        except OSError:
            self.fram = None
            return False
        self._saved_head = window.head
        return True

    def try_fram_again(self) -> None:
        """Only just before the state is saved, which leaves the slots' old contents behind."""
        if self.fram is None and self._fitted:
            self.fram = self._fitted
            self._saved_head = (self._tally.window.head - QUARTER_S) % RING

    def mark_saved(self) -> None:
        tally = self._tally
        self._saved_seconds = tally.seconds
        self.pulses = tally.pulses
        self.period_peak = tally.period_peak
        self.period_peak_second = tally.period_peak_second

    def _packed(self, state: "State") -> bytearray:
        slot, seconds = self._slot, self._tally.seconds
        struct.pack_into(_HEAD, slot, 0, seconds, state.epoch, state.generation)
        self._tally.pack_into(slot, _HEAD_SIZE)
        struct.pack_into(">H", slot, _SLOT_SIZE - 4, seconds)
        struct.pack_into("<H", slot, _SLOT_SIZE - 2, crc16(slot, _SLOT_SIZE - 2))
        return slot

    def _write(self, address: int, state: "State") -> bool:
        try:
            if self.fram:
                self.fram.write(address, self._packed(state))
        except OSError:
            self.fram = None
        return self.fram is not None

    def _read_slot(self, address: int, size: int = _SLOT_SIZE) -> bytes:
        try:
            return self.fram.read(address, size) if self.fram else b""
        except OSError:
            self.fram = None
            return b""

    def _restore_window(self, total: int) -> bool:
        """Cells that do not add up to the saved total are not trusted: the window starts empty."""
        window = self._tally.window
        ranges = window.newest(QUARTER_S)
        data = b"".join([self._read_slot(_CELLS_ADDRESS + 2 * a, 2 * (b - a)) for a, b in ranges])
        if len(data) != 2 * QUARTER_S:
            return False
        cells = struct.unpack("<900H", data)
        if sum(cells) != total:
            return False
        for age in range(QUARTER_S):
            window.cells[(window.head - age) % RING] = cells[-1 - age]
        window.total = total
        return True
