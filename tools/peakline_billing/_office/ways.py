"""The ways out of a hold."""

from collections.abc import Iterator
from itertools import groupby
from typing import Literal, NamedTuple

import sqlalchemy as sa

from peakline_billing._office.holds import Hold
from peakline_billing._office.sources import sources_of


class Way(NamedTuple):
    """`again` changes nothing: what was lacking may have come since the last run."""

    kind: Literal["again", "release", "reading", "accept", "reject", "reject_log", "choose"]
    meter: str = ""
    target: str = ""  # a gateway, an epoch, or the names of versions


def _choices(connection: sa.Connection, meter: str) -> Iterator[Way]:
    """For all its disputed records, the lowest version of each, or the highest."""
    disputed = sources_of(connection, meter).disputed
    records = [
        sorted(versions, key=lambda each: (each.kwh, each.peak_kw))
        for _, versions in groupby(disputed, lambda each: (each.epoch, each.sequence))
    ]
    for place in (0, -1) if records else ():
        yield Way("choose", meter, " ".join(versions[place].version for versions in records))


def ways_out(connection: sa.Connection, hold: Hold) -> list[Way]:
    found = [Way("again")]
    for doubt in hold.doubts:
        meter = str(doubt.figures.get("meter"))
        if doubt.code == "other_gateway":
            gateway = str(doubt.figures["gateway"])
            found += [Way("reject", meter, gateway), Way("accept", meter, gateway)]
        elif doubt.code == "logs_overlap":
            found += [Way("reject_log", meter, str(doubt.figures[n])) for n in ("epoch", "other")]
        elif doubt.code == "records_disputed":
            found += _choices(connection, meter)
    if hold.releasable:
        found += [Way("release"), Way("reading")]
    return list(dict.fromkeys(found))
