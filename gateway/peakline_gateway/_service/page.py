"""The gateway's one page, for a phone. It has no script, and loads nothing else."""

from decimal import Decimal
from html import escape
from typing import NamedTuple
from zoneinfo import ZoneInfo

from peakline_base._api import entries, time_zone
from peakline_gateway._service.gateway import Gateway
from peakline_gateway._service.status import UnitReport, describe

_STYLE = """
body { font: 16px/1.35 system-ui, sans-serif; margin: 12px; background: #f3f4f6; color: #111 }
h1 { font-size: 1.3em; margin: 0 } h2 { font-size: 1em; margin: 0 } p { margin: 6px 0 }
main { display: grid; gap: 12px; grid-template-columns: repeat(auto-fill, minmax(290px, 1fr)) }
section, .problem, .warning { background: #fff; border-radius: 6px; padding: 10px }
p, small { overflow-wrap: anywhere }
.problem { border-left: 6px solid #b42318 } .warning { border-left: 6px solid #b76e00 }
b { font-size: 1.6em } small { color: #555 } svg { display: block; width: 100%; margin: 6px 0 2px }
"""
_ERRORS = {"timeouts": "time-outs", "bad_crcs": "bad CRCs", "wrong_replies": "wrong replies"}


class _Quarter(NamedTuple):
    end: int
    kw: Decimal


def _last_day(gateway: Gateway, index: int) -> list[_Quarter]:
    inputs = gateway.units[index].inputs
    if inputs is None:
        return []
    records = [
        entries.record(1, data) for data in gateway.store.last_day(inputs.meter, inputs.epoch)
    ]
    return [
        _Quarter(int(each.end.timestamp()) - inputs.clock, Decimal(each.peak_kw))
        for each in records
        if each.peak_kw and -86400 < each.end.timestamp() - inputs.clock <= 0
    ]


def _chart(day: list[_Quarter], peak_kw: Decimal) -> str:
    """A bar for each quarter hour's highest window, under a line at the period's peak."""
    top = max([peak_kw, *(each.kw for each in day)]) or Decimal(1)
    bars = "".join(
        f"M{(each.end + 86400) * 288 // 86400} 60v-{each.kw * 58 / top:.0f}" for each in day
    )
    return (
        '<svg viewBox="0 0 290 61" role="img" aria-label="Demand over the last day">'
        f'<path d="{bars}" stroke="#5b8fc7" stroke-width="2.4"/>'
        '<path d="M0 60.5h290" stroke="#999"/>'
        f'<path d="M0 {60 - peak_kw * 58 / top:.0f}h290" stroke="#b42318" stroke-dasharray="4 3"/>'
        "</svg><small>The last 24 hours. The dashed line is the period's peak.</small>"
    )


def _demand(meter: UnitReport, day: list[_Quarter], zone: ZoneInfo) -> str:
    if meter.demand_kw is None or meter.period_peak_kw is None:
        return ""
    kw, peak_kw = Decimal(meter.demand_kw), Decimal(meter.period_peak_kw)
    when = meter.period_peak_end and f", on {meter.period_peak_end.astimezone(zone):%d %b at %H:%M}"
    share = f", {100 * kw / peak_kw:.0f} % of the" if peak_kw and meter.online else ". The"
    now = f"<b>{kw:,.1f} kW</b>" if meter.online else "<b>No answer</b>"
    return f"<p>{now}{share} period's peak: {peak_kw:,.1f} kW{when or ''}</p>{_chart(day, peak_kw)}"


def _board(meter: UnitReport, day: list[_Quarter], zone: ZoneInfo) -> str:
    clock = "unknown" if meter.clock_error_s is None else f"{meter.clock_error_s:+} s"
    errors = [f"{n:,} {_ERRORS.get(kind, kind)}" for kind, n in meter.errors.items() if n]
    facts = [f"Clock {clock}", f"backlog {meter.backlog:,}", *(errors or ["no errors"])]
    if meter.last_contact and not meter.online:
        facts.append(f"last heard {meter.last_contact.astimezone(zone):%d %b at %H:%M}")
    about = [meter.port, meter.firmware and f"firmware {meter.firmware}", " ".join(meter.flags)]
    return (
        f"<section><h2>Unit {meter.unit}: {meter.meter or 'never heard'}</h2>"
        f"{_demand(meter, day, zone)}<p>{' · '.join(facts)}</p>"
        f"<small>{escape(' · '.join(filter(None, about)))}</small></section>"
    )


def page(gateway: Gateway) -> str:
    report, zone = describe(gateway), time_zone(gateway.config.timezone)
    wrong = [f'<p class="problem">{escape(text)}</p>' for text in report.problems]
    wrong += [f'<p class="warning">{escape(text)}</p>' for text in report.warnings]
    boards = [_board(m, _last_day(gateway, n), zone) for n, m in enumerate(report.meters)]
    now = entries.utc(int(gateway.clock.now())).astimezone(zone)
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta http-equiv="refresh" content="15">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Gateway {report.gateway}</title><style>{_STYLE}</style>"
        f"<h1>Gateway {report.gateway}</h1><p>{now:%d %b %H:%M:%S %Z}. "
        f"{report.backlog:,} entries have yet to reach the back end.</p>"
        f"{''.join(wrong) or '<p>Nothing is wrong.</p>'}<main>{''.join(boards)}</main></html>"
    )
