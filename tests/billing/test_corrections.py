"""What happens after a bill exists. June and July 2025 at 1 kW are 720 and 744 kWh."""

from tests.billing.desk import OTHER, SIGNED
from tests.billing.test_run import JUNE, QUARTERS, RUN, june
from tests.boards import records

AUGUST = "--date 2025-08-01"
BOTH = june(extra=31 * 96)


def kwh(outcome):
    return [(bill["account"], bill["kwh"]) for bill in outcome["bills"]]


def test_energy_billed_from_the_register_is_not_billed_again_when_its_records_arrive(desk):
    desk.accounts()
    desk.deliver(BOTH[:2000] + BOTH[3000:])
    desk("run", AUGUST)
    desk("release", "007 --period 2025-07-15", SIGNED)
    assert kwh(desk("run", AUGUST)) == [("007", "964.000")]
    desk.deliver(BOTH[2000:3000])
    outcome = desk("run", AUGUST)
    assert not outcome["bills"] and "now give 744.000 kWh" in outcome["held"][0]["reasons"][0]
    desk("correct", "007", SIGNED)
    assert kwh(desk("run", AUGUST)) == [("007", "720.000")] and not desk("status")["to_correct"]


def test_records_that_arrive_after_a_release_are_reported(desk):
    desk.accounts()
    desk.deliver(BOTH[:2000])
    desk("run", RUN)
    desk("release", "007", SIGNED)
    assert kwh(desk("run", RUN)) == [("007", "500.000")]
    desk.deliver(BOTH[2000:])
    assert "now give 720.000 kWh" in desk("status")["to_correct"][0]["problem"]
    assert "now give 720.000 kWh" in desk("run", RUN)["warnings"][0]


def test_records_from_a_clock_set_back_into_a_billed_period_are_reported(desk):
    desk.accounts()
    desk.deliver(BOTH[: QUARTERS + 100])
    desk("run", RUN)
    stepped = {QUARTERS + 101: {"flags": ["clock_set"]}}
    back = records(
        JUNE + 900 * (QUARTERS - 8),
        [250] * (8 + 31 * 96),
        "1",
        QUARTERS + 101,
        250 * (QUARTERS + 100),
        stepped,
    )
    desk.deliver(back)
    assert "now give 722.000 kWh" in desk("run", AUGUST)["warnings"][0]


def test_a_move_out_entered_late_bills_nobody_twice(desk):
    desk.accounts()
    desk.deliver(june())
    desk("run", RUN)
    desk.accounts({"to": "2025-06-15"}, {"account": "008", "from": "2025-06-16"})
    assert desk("run", RUN)["held"][0]["account"] == "008"
    assert desk("correct", "007", SIGNED)["kwh"] == "360.000"
    assert kwh(desk("run", RUN)) == [("008", "360.000")]


def test_crossed_meters_can_be_mended(desk):
    desk.accounts({}, {"account": "008", "meter": OTHER})
    desk.deliver(june())
    desk.deliver(records(JUNE, [500] * QUARTERS), OTHER)
    desk("run", RUN)
    desk.accounts({"meter": OTHER}, {"account": "008"})
    assert [found["account"] for found in desk("status")["to_correct"]] == ["007", "008"]
    assert desk("correct", "007", SIGNED)["kwh"] == "1440.000"


def test_a_meter_reading_is_kept_until_it_is_dropped(desk):
    desk.accounts()
    desk("run", RUN)
    desk("release", "007 --kwh 700", SIGNED)
    assert kwh(desk("run", RUN)) == [("007", "700.000")]
    desk.deliver(june())
    assert desk("correct", "007 --kw 9", SIGNED)["total"] == "100.40"
    assert desk("correct", "007 --from-records", SIGNED)["total"] == "85.84"
    void = desk("correct", "007 --void", SIGNED)
    assert (void["total"], void["correction"]["difference"]) == ("0.00", "-85.84")


def test_forgetting_your_own_rates_prices_nothing(desk, cli):
    (desk.folder / "rates").mkdir()
    desk.file(
        cli("tariffs show 1").replace("01-21", "06-21").replace("32.00", "40.00"), "rates/1.toml"
    )
    desk.accounts()
    desk.deliver(BOTH)
    assert desk("run", RUN, "--tariffs", desk.folder / "rates")["bills"][0]["total"] == "93.84"
    assert "give --tariffs" in desk.refuses("correct", "007", SIGNED)
    assert not desk("run", AUGUST)["held"][0]["releasable"]
    assert "cannot be released" in desk.refuses("release", "007", SIGNED)


def test_an_earlier_start_makes_no_second_customer_charge_unasked(desk):
    desk.accounts({"from": "2025-06-10"})
    desk.deliver(june())
    desk("run", RUN)
    desk.accounts({"from": "2025-06-07"})
    assert "sliver" in desk("run", RUN)["held"][0]["reasons"][0]


def test_missing_first_records_and_doubled_logs_are_held(desk):
    desk.accounts({}, {"account": "008", "meter": OTHER})
    desk.deliver(june()[90:])
    for epoch in (1, 2):
        desk.deliver(june(), OTHER, epoch=epoch)
    first, doubled = (hold["reasons"][0] for hold in desk("run", RUN)["held"])
    assert "records 1 to 90 are missing" in first and "two logs" in doubled


def test_a_move_from_an_annual_schedule_brings_a_monthly_cycle(desk):
    desk.accounts({"schedule": "5", "required_kva": "10", "cycle": "yearly 07-01"})
    desk.deliver(BOTH)
    desk.text("move", "007 --schedule 1 --from 2025-07-01", SIGNED)
    bills = desk("run", AUGUST)["bills"]
    assert [(bill["schedule"], bill["kwh"]) for bill in bills] == [
        ("5", "720.000"),
        ("1", "744.000"),
    ]
