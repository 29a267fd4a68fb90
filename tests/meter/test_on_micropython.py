"""Runs each `case_` function in micropython/ under real MicroPython, on real littlefs."""

import re
import subprocess
from pathlib import Path

import pytest

from tests import peers

FOLDER = Path(__file__).with_name("micropython")
CASES = [
    (path.stem, name)
    for path in sorted(FOLDER.glob("*.py"))
    for name in re.findall(r"^def (case_\w+)\(", path.read_text(), re.MULTILINE)
]


@pytest.mark.parametrize(("module", "case"), CASES)
def test_firmware(module, case, full, tmp_path):
    interpreter = peers.micropython()
    code = f"import rig; rig.FULL = {full}; import {module}; {module}.{case}(); print('passed')"
    done = subprocess.run(
        interpreter.running(code, 65536 if module == "power_cuts" else 8192),
        cwd=tmp_path,
        env=interpreter.environment(str(FOLDER)),
        capture_output=True,
        text=True,
    )
    print(done.stdout, done.stderr)
    assert done.stdout.endswith("passed\n")
