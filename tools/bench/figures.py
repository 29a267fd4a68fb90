"""One row of the table."""

import subprocess
import time
from collections.abc import Sequence
from typing import NamedTuple

T0 = 1798761600  # 2027-01-01 00:00 UTC


class Figure(NamedTuple):
    what: str
    measured: str
    reference: str = ""  # a peer or a physical limit, from the same run
    target: str = ""
    met: bool | None = None


def seconds_to_run(command: Sequence[object]) -> tuple[float, str]:
    """The whole command's wall time, start-up included, and its standard output."""
    began = time.perf_counter()
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - began, done.stdout
