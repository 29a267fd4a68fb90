"""Copies the firmware to a board over USB. It leaves /data, the settings and log, alone."""

import ast
import re
import tempfile
from pathlib import Path

from peakline_flash._build import Pins, board_files, on_board, write_files
from peakline_flash._usb import remote


def flash(port: str, image: bytes, pins: Pins | None) -> None:
    """With no `pins`, the board keeps the table that it has."""
    found = re.search(r"^PINS = (.*)", remote(port, ("run", str(on_board("clear.py")))), re.M)
    files = board_files(image, pins or (found and ast.literal_eval(found[1])))
    del files["firmware/spare"]  # the firmware makes that itself, far more quickly
    with tempfile.TemporaryDirectory() as folder:
        write_files(files, Path(folder))
        remote(port, *(("cp", name, f":/{name}") for name in files), ("reset",), folder=folder)
