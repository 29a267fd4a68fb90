"""Doubts about where a log's records came from, and about the clock that dated them."""

from collections import Counter
from itertools import accumulate

from peakline_billing._storage.flags import BITS
from peakline_billing._storage.readings import Log
from peakline_billing._storage.senders import FORMER, OWN, senders_of
from peakline_billing._storage.stretches import Stretch
from peakline_billing._storage.versions import open_claims
from peakline_billing._usage.limits import Limits
from peakline_billing._usage.true_log import TrueLog
from peakline_billing._usage.usage import Usage


def check_senders(usage: Usage, log: Log, start: int, end: int) -> None:
    connection = log.connection
    claims = open_claims(connection, log.id, start, end)
    if not claims:
        return
    known = {sender.id: sender for sender in senders_of(connection, [log.meter]).values()}
    own = next((sender.gateway for sender in known.values() if sender.standing == OWN), "")
    disputed, strangers = 0, Counter[str]()
    for claim in claims:
        sender = known[claim.version.sender]
        if claim.believed and sender.standing in (OWN, FORMER):
            disputed += 1
        else:
            strangers[sender.gateway] += 1
    if disputed:
        usage.doubt("records_disputed", meter=log.meter, count=disputed)
    for gateway, count in sorted(strangers.items()):
        usage.doubt("other_gateway", meter=log.meter, count=count, gateway=gateway, own=own)


def check_clock(
    usage: Usage, log: TrueLog, records: list[Stretch], start: int, end: int, limits: Limits
) -> None:
    """`records` are the span's, and the one that follows them."""
    timeline, tolerance_s = log.timeline, limits.clock_seconds
    steps = [step for step in timeline.unexplained if step.touches(start, end)]
    moved = [
        each for each in records if timeline.shift_of(each.first) or each.flags & BITS["dated"]
    ]
    usage.clock_moved |= bool(steps or moved)
    offsets = list(accumulate((step.after - step.before for step in sorted(steps)), initial=0))
    if max(offsets) - min(offsets) > tolerance_s:
        for number, before, after, *_ in steps:
            if before != after:
                figures = {"record": number, "since": before, "until": after}
                usage.doubt("clock_moved", meter=log.meter, **figures)
    # A record cannot be split, so one that lies across an edge belongs to neither side.
    for since, until in [(each.start, each.end) for each in moved] + timeline.blurred:
        if any(since + tolerance_s < edge < until for edge in (start, end)):
            usage.doubt("edge_blurred", meter=log.meter, since=since, until=until)
    for since, until in timeline.joined:
        if since < (usage.demand.end or 0) < until:
            usage.doubt("demand_blurred", meter=log.meter, since=since)
