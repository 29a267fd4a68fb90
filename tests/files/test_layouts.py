"""Small files with invented figures, in layouts that utilities and energy monitors export.

The results in layouts/expected.json are model-computed, apart from Peakline's code.
"""

import json
from decimal import Decimal
from pathlib import Path

import pytest

from tests.peers import Word

FOLDER = Path(__file__).with_name("layouts")
CASES = {case["file"]: case for case in json.loads((FOLDER / "expected.json").read_text())}
READ = [name for name, case in CASES.items() if "refuse" not in case]
# With no flags, each of these is refused with words that settle it.
ASKS = {
    "register_short.csv": "--register",
    "register_dips.csv": "--register",
    "utc_in_header.csv": "--column",
    "import_export_rows.csv": '--where "Read Type=Active Import Interval (kWh)"',
    "day_rows_96.csv": "--unit",
    "unit_in_title.csv": "--column",
    "tariff_columns.csv": '--column "Import normal (kWh)" --column "Import low (kWh)"',
    "no_header.csv": "--unit",
    "net_negative.csv": "--export zero",
    "sentinel.csv": "--gaps",
    "two_entities.csv": "--unit",
}
CAUSES = {
    "register_dips.csv": "line 15: the values are a register's readings, and it runs backwards",
    "time_range_three_blocks.csv": "3 series for the same times",
    "two_entities.csv": "several series (entity_id: sensor.house_power, sensor.pump_power)",
    "monthly_bills.csv": "about a month long, so no 15-minute demand",
}


def figures(result):
    return Decimal(str(result["kwh"])), Decimal(str(result["demand_kw"])), result["start"]


@pytest.mark.parametrize("name", READ)
def test_each_layout_gives_its_result(cli, name):
    flags = [Word(flag) for flag in CASES[name]["flags"]]
    assert figures(cli.json("compare", FOLDER / name, *flags)) == figures(CASES[name])


@pytest.mark.parametrize("name", sorted(CASES.keys() - READ))
def test_each_refusal_names_its_cause(cli, name):
    assert CAUSES[name] in cli.refuses("compare", FOLDER / name, " ".join(CASES[name]["flags"]))


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name]["flags"]])
def test_with_no_flags_the_refusal_names_what_settles_it(cli, name):
    assert ASKS[name] in cli.refuses("compare", FOLDER / name)
