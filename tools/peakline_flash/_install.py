"""Copies the firmware to a board with mpremote. It leaves /data, the settings and log, alone."""

import subprocess
import sys
import tempfile
from pathlib import Path

import mpremote  # noqa: F401 (it runs as a program; this reports a missing extra in the usual way)

from peakline_base._api import PeaklineError
from peakline_flash._build import write_files

_PATIENCE_S = 600
# main.py goes first and comes back last, so a board never starts half of each release. Files of
# earlier releases go too: MicroPython would prefer a stale .py to the new .mpy.
_PREPARE = """
import os, sys
if sys.platform != "rp2" or sys.implementation.version < (1, 25):
    raise OSError("this is not a Pico with MicroPython 1.25 or later")
if "main.py" in os.listdir("/"):
    os.remove("/main.py")
for folder in ("/peakline_meter", "/peakline_meter/boards"):
    try:
        os.mkdir(folder)
    except OSError:
        for name in os.listdir(folder):
            if name.endswith("py") and folder[1:] + "/" + name not in {keep!r}:
                os.remove(folder + "/" + name)
"""


def flash(port: str, files: dict[str, bytes]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_files(files, Path(folder))
        command = [sys.executable, "-m", "mpremote", "connect", f"port:{Path(port).absolute()}"]
        command += ["exec", _PREPARE.format(keep=[*files]), "+"]
        for name in sorted(files, key=lambda name: name == "main.py"):
            command += ["cp", name, f":/{name}", "+"]
        try:
            done = subprocess.run(
                [*command, "reset"], cwd=folder, capture_output=True, text=True, timeout=_PATIENCE_S
            )
        except subprocess.TimeoutExpired:
            raise PeaklineError(f"{port}: the board stopped answering; run this again") from None
    if done.returncode:
        cause = (done.stderr.strip() or done.stdout.strip()).rpartition("\n")[2]
        raise PeaklineError(
            f"{port}: {cause}; check the cable and the port, and run this again: a board that was "
            "interrupted does not meter until then"
        )
