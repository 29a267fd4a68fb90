"""Finds the interpreter that will run the firmware."""

import importlib.util
import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import peakline_meter

_ROOTS = [str(Path(peakline_meter.__file__).parents[1]), str(Path(__file__).parents[1])]


@dataclass(frozen=True)
class Interpreter:
    name: str
    command: tuple[str, ...]
    is_micropython: bool

    def running(self, code: str, heap_kb: int = 2048) -> list[str]:
        heap = ["-X", f"heapsize={heap_kb}K"] if self.is_micropython else []
        return [*self.command, *heap, "-c", code]

    def environment(self, *roots: str) -> dict[str, str]:
        path = os.pathsep.join([*_ROOTS, *roots])
        return os.environ | {"MICROPYPATH": path, "PYTHONPATH": path}


CPYTHON = Interpreter(
    "CPython, with plain files for flash (no MicroPython found)", (sys.executable, "-u"), False
)


def find_interpreter() -> Interpreter:
    if importlib.util.find_spec("micropython_unix"):
        return Interpreter("MicroPython", (sys.executable, "-m", "micropython_unix"), True)
    if path := shutil.which("micropython"):
        return Interpreter(f"MicroPython ({path})", (path,), True)
    return CPYTHON
