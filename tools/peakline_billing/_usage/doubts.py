"""A reason to doubt a bill: a code with its figures.

Releases are stored and matched as these values, so a code and the names of its figures never
change. Their sentences are in `wording`, and may.
"""

from msgspec import Struct

TIMES = ("since", "until")  # the figures that are Unix times


class Doubt(Struct, frozen=True):
    code: str
    figures: dict[str, int | str] = {}


def doubt(code: str, **figures: int | str) -> Doubt:
    return Doubt(code, figures)
