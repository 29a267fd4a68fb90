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

# The flags that put a bill in doubt. Each is its doubt's code.
DOUBTS = ("time_unknown", "overflow", "input_fault", "test", "no_weight", "unrecognised")
DOUBTFUL = sum(BITS[name] for name in DOUBTS)
UNDATED = BITS["time_unknown"] | BITS["dated"]  # the board did not know the time


def to_bits(names: list[str]) -> int:
    return sum({BITS.get(name, BITS["unrecognised"]) for name in names})


@cache
def to_names(bits: int) -> tuple[str, ...]:
    return tuple(name for name in NAMES if bits & BITS[name])
