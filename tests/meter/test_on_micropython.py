"""Runs each `case_` function in micropython/."""

import re

import pytest

from tests.meter import runner

CASES = [
    (path.stem, name)
    for path in sorted(runner.FOLDER.glob("*.py"))
    for name in re.findall(r"^def (case_\w+)\(", path.read_text(), re.MULTILINE)
]


@pytest.mark.parametrize(("module", "case"), CASES)
def test_firmware(module, case, full, tmp_path):
    runner.run(module, case, full, tmp_path)
