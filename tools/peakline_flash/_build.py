"""Compiles the firmware to .mpy files, which load faster and in less memory than source."""

import subprocess
import tempfile
from pathlib import Path

import mpy_cross

import peakline_meter
from peakline_base._api import PeaklineError

# firmware/main.py, which is in no package and so in no wheel. A test keeps the two alike.
_MAIN = b'''"""MicroPython runs this file at power-up."""

from peakline_meter.boards import pico

pico.run()
'''
_HOST_ONLY = {"_api.py", "_geometry.py", "_parts.py"}


def compile_firmware() -> dict[str, bytes]:
    """The board's files, by their paths there."""
    package = Path(peakline_meter.__file__).parent
    files = {}
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "out.mpy")
        for source in sorted(package.rglob("*.py")):
            if source.name in _HOST_ONLY:
                continue
            name = source.relative_to(package.parent)
            arguments = ("-march=armv6m", "-s", str(name), "-o", str(output), str(source))
            process = mpy_cross.run(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
            if complaint := process.communicate()[0] or process.returncode:
                raise PeaklineError(f"mpy-cross failed on {name}: {complaint!r}")
            files[str(name.with_suffix(".mpy"))] = output.read_bytes()
    return files | {"main.py": _MAIN}


def write_files(files: dict[str, bytes], folder: Path) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
