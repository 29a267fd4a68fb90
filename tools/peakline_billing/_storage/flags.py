"""Quality flags as the database stores them. A bit's meaning never changes."""

from functools import cache

NAMES = (
    "partial",
    "outage",
    "restart",
    "clock_set",
    "time_unknown",
    "overflow",
    "input_fault",
    "test",
    "cold_load",
    "no_weight",
    "dated",
    "unrecognised",  # a flag from a later release
)
BITS = {name: 1 << place for place, name in enumerate(NAMES)}

# The flags that put a bill in doubt, and what they mean to a clerk.
DOUBTS = {
    "time_unknown": "taken with the time unknown",
    "overflow": "with more pulses than the input is rated for",
    "input_fault": "with a fault on the pulse input",
    "test": "taken in test mode, whose pulses are not counted",
    "no_weight": "taken with no pulse weight, and so not priced",
    "unrecognised": "with a flag that this release does not know",
}
DOUBTFUL = sum(BITS[name] for name in DOUBTS)


def to_bits(names: list[str]) -> int:
    return sum({BITS.get(name, BITS["unrecognised"]) for name in names})


@cache
def to_names(bits: int) -> tuple[str, ...]:
    return tuple(name for name in NAMES if bits & BITS[name])
