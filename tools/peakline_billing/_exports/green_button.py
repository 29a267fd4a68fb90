"""Readings as a Green Button feed: Atom entries that hold NAESB ESPI resources."""

import uuid
from collections.abc import Iterable
from itertools import chain, groupby
from typing import TextIO
from xml.sax.saxutils import escape

from peakline_billing._exports.selection import Meters, Reading, Rounder
from peakline_billing._exports.spreadsheet import rfc3339
from peakline_billing._storage.flags import BITS, DOUBTFUL

_ROOT = "/espi/1_1/resource"
_ESPI = 'xmlns="http://naesb.org/espi"'
_QUESTIONABLE, _DERIVED, _OTHER = 10, 11, 16
# Delta data, electricity, forward, 15 minutes, energy, in thousandths of a Wh.
_READING_TYPE = (
    "<accumulationBehaviour>4</accumulationBehaviour><commodity>1</commodity>"
    "<dataQualifier>12</dataQualifier><flowDirection>1</flowDirection>"
    "<intervalLength>900</intervalLength><kind>12</kind>"
    "<powerOfTenMultiplier>-3</powerOfTenMultiplier><uom>72</uom>"
)


def _urn(path: str) -> str:
    return uuid.uuid5(uuid.NAMESPACE_URL, f"peakline:{path}").urn


def _entry(path: str, title: str, related: Iterable[str], kind: str, body: str, now: str) -> str:
    links = [("self", path), ("up", path.rpartition("/")[0])]
    links += [("related", other) for other in related]
    return (
        f"<entry><id>{_urn(path)}</id>"
        + "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in links)
        + f"<title>{escape(title)}</title>"
        f'<content type="application/xml"><{kind} {_ESPI}>{body}</{kind}></content>'
        f"<published>{now}</published><updated>{now}</updated></entry>\n"
    )


def _interval(tag: str, start: int, end: int) -> str:
    return f"<{tag}><duration>{end - start}</duration><start>{start}</start></{tag}>"


def _reading(reading: Reading, rounder: Rounder) -> str:
    quality = ""
    if reading.flags:
        code = _DERIVED if reading.flags & BITS["dated"] else _OTHER
        code = _QUESTIONABLE if reading.flags & DOUBTFUL else code
        quality = f"<ReadingQuality><quality>{code}</quality></ReadingQuality>"
    return (
        f"\n<IntervalReading>{quality}"
        f"{_interval('timePeriod', reading.end - reading.seconds, reading.end)}"
        f"<value>{rounder(reading.wh * 1000)}</value></IntervalReading>"
    )


def write_green_button(meters: Meters, out: TextIO, instant: int) -> None:
    """A usage point for each meter on each account. Records with no pulse weight are left out."""
    now = rfc3339(instant)
    out.write(
        '<?xml version="1.0" encoding="UTF-8"?>\n<feed xmlns="http://www.w3.org/2005/Atom">'
        f"<id>{_urn(now)}</id><title>Peakline readings</title><updated>{now}</updated>"
        "<author><name>Peakline</name></author>\n"
    )
    for meter, readings in meters:
        weighed = (reading for reading in readings if reading.wh_numerator)
        for number, (account, own) in enumerate(groupby(weighed, lambda r: r.account), 1):
            point = f"{_ROOT}/UsagePoint/{meter}-{number}"
            kind = f"{_ROOT}/ReadingType/{meter}-{number}"
            series = f"{point}/MeterReading/1"
            title = f"Meter {meter}" + f", account {account}" * bool(account)
            electric = "<ServiceCategory><kind>0</kind></ServiceCategory>"
            out.write(_entry(point, title, [f"{point}/MeterReading"], "UsagePoint", electric, now))
            related = [f"{series}/IntervalBlock", kind]
            out.write(_entry(series, "Energy delivered", related, "MeterReading", "", now))
            out.write(_entry(kind, "Wh by quarter hour", [], "ReadingType", _READING_TYPE, now))
            rounder = Rounder()
            for _, group in groupby(own, lambda reading: (reading.end - 1) // 86400):
                day = list(group)
                span = _interval("interval", min(r.end - r.seconds for r in day), day[-1].end)
                body = "".join(chain([span], (_reading(reading, rounder) for reading in day)))
                path = f"{series}/IntervalBlock/{day[0].epoch}-{day[0].sequence}"
                out.write(_entry(path, "", [], "IntervalBlock", body, now))
    out.write("</feed>\n")
