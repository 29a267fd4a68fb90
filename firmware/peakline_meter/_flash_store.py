"""The board's flash: two copies of the state, and the three logs.

Invariant: whenever the power fails, the newest whole copy of the state and the logs together
hold every entry ever numbered, and no number is given out twice within an epoch.

    state/ledger   the state's first copy: format version, tally, state, CRC-32
    spare/ledger   the same, in a folder of its own so that the two share no littlefs block
    state/tally    the checkpoint of a board with no FRAM
    log/<epoch>/   the logs' files; without this folder the log gets a new epoch
"""

import struct
from binascii import crc32

from peakline_meter import _layout as layout
from peakline_meter._checkpoint import Checkpoints
from peakline_meter._log import Log
from peakline_meter._state import State
from peakline_meter._tally import TALLY_SIZE, Tally

TYPE_CHECKING = False
if TYPE_CHECKING:
    from peakline_meter._parts import Fram
    from peakline_meter.boards._volume import Volume

FLASH_VERSION = 1
_COPIES = ("state/ledger", "spare/ledger")
_STATE_AT = 1 + TALLY_SIZE


class NewerFlashError(Exception):
    """Later firmware wrote this flash. Running on it could destroy what that firmware stored."""


def _with_crc(body: bytes) -> bytes:
    return body + struct.pack(">I", crc32(body))


class FlashStore:
    def __init__(self, volume: "Volume", fram: "Fram | None", random_bits: int) -> None:
        """Recover what was stored. `random_bits` become the epoch if the log needs a new one."""
        self._volume = volume
        self.state = State()
        self.tally = Tally()
        self.checkpoints = Checkpoints(volume, fram, self.tally)
        self.failing = False
        self.findings: list[int] = []  # event codes for what recovery came across
        for folder in ("state", "spare", "log"):
            volume.make_folder(folder)
        self._load()
        self.logs = self._open_logs(random_bits)
        self._catch_up_with_logs()

    def checkpoint(self, flash: bool) -> None:
        try:
            self.checkpoints.save(self.state, flash)
        except OSError:
            self.failing = True

    def commit(self) -> None:
        """Save the state, then write its entries. If flash fails they wait for the next time."""
        state = self.state
        state.generation += 1
        head = bytearray(_STATE_AT)
        head[0] = FLASH_VERSION
        self.tally.pack_into(head, 1)
        data = _with_crc(bytes(head) + state.pack())
        self.checkpoints.save_window()
        self.checkpoints.mark_saved()
        try:
            for name in _COPIES:
                self._volume.replace(name, data)
            while state.pending:
                log, number, entry = state.pending[0]
                self.logs[log].write(number, entry)
                del state.pending[0]
            self.failing = False
        except OSError:
            self.failing = True

    def _load(self) -> None:
        # littlefs creates a file empty before it takes its contents, so empty means unwritten.
        copies = [data for data in [self._volume.read(name) for name in _COPIES] if data]
        whole = [data for data in copies if len(data) > 4 and _with_crc(data[:-4]) == data]
        if len(whole) < len(copies):
            self.findings.append(layout.STATE_REPAIRED if whole else layout.SETTINGS_LOST)
        if any(data[0] > FLASH_VERSION for data in whole):
            raise NewerFlashError
        saved = bytes(TALLY_SIZE)
        if whole:
            generations = [struct.unpack_from(">I", data, _STATE_AT)[0] for data in whole]
            newest = whole[generations.index(max(generations))]
            # littlefs answers damage to a folder by going back to an earlier state of it. A power
            # cut alone leaves the copies one generation apart at most.
            if max(generations) - (min(generations) if len(copies) == 2 else 0) > 1:
                self.findings.append(layout.STATE_REPAIRED)
            self.state.unpack(newest[_STATE_AT:-4])
            saved = newest[1:_STATE_AT]
        self.checkpoints.restore(self.state, saved)

    def _open_logs(self, random_bits: int) -> list[Log]:
        state, volume = self.state, self._volume
        epochs = [int(name, 16) for name in volume.names("log")]
        if state.epoch not in epochs:
            # A folder that the state does not name is the log of a lost state, or an empty one
            # made just before a power cut. 30 bits keep the epoch a small integer.
            state.epoch = epochs[0] if epochs else random_bits & 0x3FFFFFFF or 1
            state.next, state.pending, state.period_first_record = [1, 1, 1], [], 1
            state.period_start_count = state.count
            self.tally.open_period()
            volume.make_folder(f"log/{state.epoch:08x}")
        names = volume.names(f"log/{state.epoch:08x}")
        if not names and not state.pending:
            self.findings.append(layout.LOG_CREATED)
        elif not state.generation and layout.SETTINGS_LOST not in self.findings:
            self.findings.append(layout.SETTINGS_LOST)
        return [Log(volume, state.epoch, kind, names) for kind in range(len(layout.LOG_NAMES))]

    def _catch_up_with_logs(self) -> None:
        """After damage the logs can be ahead of the state. Then the last record is the truth."""
        state, records = self.state, self.logs[layout.RECORDS]
        if records.next > state.next[layout.RECORDS]:
            newest = records.newest_good()
            if newest:
                end, state.count = layout.unpack_record(newest)[2:4]
                state.quarter, self.tally.second = divmod(end, layout.QUARTER_S)
            state.period_first_record, state.period_start_count = records.next, state.count
            self.tally.open_record()
            self.tally.open_period()
        state.next = [max(state.next[i], self.logs[i].next) for i in range(len(self.logs))]
