"""The flash of a board that release 1 set up and filled, made by that release's own code."""

import subprocess
import sys

RECORDS = 39700
_PROGRAM = f"""
import sys
from peakline_meter import _layout as layout
from peakline_meter._meter import Meter
from peakline_meter._settings import Settings
from peakline_sim._firmware.build import compile_firmware
from peakline_sim._firmware.filesystem import Filesystem
from peakline_sim._rack import board_settings

files = Filesystem()
files.install(compile_firmware())
meter = Meter(files, None, None, 77)
meter.configure(Settings(board_settings(1, 20)))
log, ledger = meter.vault.logs[0], meter.ledger
for first in range(0, {RECORDS}, 584):
    data = b""
    for number in range(first + 1, min(first + 584, {RECORDS}) + 1):
        entry = layout.pack_record((20, 1), 900 * number, number, 1, 1, 0, 900, 0)
        data += entry + log._check(number, entry)
    files.replace(f"log/0000004d/r{{first // 584}}", data)
ledger.next[0], ledger.count, ledger.quarter = {RECORDS} + 1, {RECORDS}, {RECORDS}
meter.vault.commit()
sys.stdout.buffer.write(files.image())
"""


def full_board(released, folder):
    return subprocess.check_output([sys.executable, "-c", _PROGRAM], env=released, cwd=folder)
