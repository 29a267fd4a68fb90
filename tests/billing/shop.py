"""May 2025 on K7 in the city: 60 kW, and 140 kW for two hours on the 20th.

That is 44,800 kWh. With $51, 140 kW at $11, $0.032 a kWh and 5 % tax, it comes to $3,175.83.
"""

from tests.boards import at, records

SHOP = {"schedule": "K7", "from": "2025-05-01", "required_kva": "150", "in_city": "yes"}
MAY, QUARTERS, PEAK = at("2025-05-01"), 31 * 96, 19 * 96 + 56
RUN, RIGHT = "--date 2025-06-01", "3175.83"


def pulses(peak_kw=140):
    return [1500] * PEAK + [25 * peak_kw] * 8 + [1500] * (QUARTERS - PEAK - 8)


def may(counts=None, changes=None):
    return records(MAY, counts or pulses(), "10", changes=changes)


def codes(outcome):
    return [doubt["code"] for hold in outcome["held"] for doubt in hold["doubts"]]


def totals(outcome):
    return [bill["total"] for bill in outcome["bills"]]
