"""Simulated boards: a MicroPython process that runs their firmware, and the time that they keep."""

import json
import struct
import subprocess
import threading
from fractions import Fraction
from pathlib import Path
from typing import Self

from peakline_gateway._errors import PeaklineError
from peakline_meter._registers import SETTINGS_FORMAT
from peakline_meter._settings import FACTORY, Settings
from peakline_sim._interpreter import Interpreter, find_interpreter
from peakline_sim._loads import Load

SERIAL_BASE = 0x51D0000000000000  # a simulated board's serial is this plus its number


def board_settings(unit: int, wh_per_pulse: Fraction, step_s: int = 1) -> bytes:
    values = list(struct.unpack(SETTINGS_FORMAT, FACTORY))
    values[4] = 300  # microseconds of debounce, as for 1,000 pulses a second
    values[0], values[5], values[8:10] = unit, step_s, wh_per_pulse.as_integer_ratio()
    try:
        return Settings(struct.pack(SETTINGS_FORMAT, *values)).block
    except (ValueError, struct.error):
        raise PeaklineError(
            f"a board cannot hold {wh_per_pulse} Wh a pulse; give fewer digits, or a fraction"
        ) from None


class Rack:
    """It is also a clock for the gateway: virtual time moves only through `run`."""

    def __init__(
        self, folder: Path, now: int, interpreter: Interpreter | None = None, boards: int = 32
    ) -> None:
        self.interpreter = interpreter or find_interpreter()
        self.folder = folder
        self.time = now
        self.serials: dict[int, int] = {}  # by unit
        self._running = False
        self._lock = threading.Lock()
        heap_kb = 1024 + 48 * boards  # no more than needed: a collection sweeps all of it
        # In its own session, so that Ctrl-C reaches only us. It ends when its input closes.
        self._process = subprocess.Popen(
            self.interpreter.running("from peakline_sim._board.host import main; main()", heap_kb),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=self.interpreter.environment(),
            cwd=folder,
            start_new_session=True,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.__exit__(None, None, None)

    def now(self) -> float:
        return self.time

    def doubt(self) -> str:
        return "virtual time is moving" if self._running else ""

    def add(
        self,
        unit: int,
        load: Load,
        wh_per_pulse: Fraction,
        *,
        number: int | None = None,
        step_s: int = 1,
        fram: bool = True,
        rtc: bool = True,
        knows_time: bool = True,
    ) -> str:
        """Install a board, in place of any at that unit, and return its serial."""
        settings = board_settings(unit, wh_per_pulse, step_s)
        if unit in self.serials:
            self._call("remove", self.serials[unit])
        serial = self.serials[unit] = SERIAL_BASE + (number or unit)
        (self.folder / f"{serial:016x}.load").write_bytes(load.packed())
        now = self.time if knows_time else None
        self._call("add", str(self.folder), serial, settings.hex(), fram, rtc, now)
        return f"{serial:016x}"

    def run(self, seconds: int) -> None:
        self._running = True
        self._call("run", seconds)
        self.time += seconds
        self._running = False

    def exchange(self, frame: bytes) -> bytes:
        """Put a frame before every board, and return the reply if there is one."""
        return self._call("frame", frame.hex())

    def tell(self, unit: int, command: str, *arguments: object) -> None:
        """Do something to a board: `power`, `jumper`, `skew`, `wipe` or `break_wire`."""
        self._call(command, self.serials[unit], *arguments)

    def _call(self, *command: object) -> bytes:
        stdin, stdout = self._process.stdin, self._process.stdout
        assert stdin and stdout
        with self._lock:
            try:
                stdin.write(json.dumps(command).encode() + b"\n")
                stdin.flush()
                line = stdout.readline()
                if line.startswith(b"="):
                    return bytes.fromhex(line[1:].decode())
                self._process.kill()
                output = (line + stdout.read()).decode(errors="replace")
            except (OSError, ValueError) as error:
                output = str(error)
        raise PeaklineError(f"the simulated boards stopped: {output.strip()}")
