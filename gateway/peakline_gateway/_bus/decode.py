"""Turns the board's bytes into messages."""

import struct
from datetime import UTC, datetime
from typing import NamedTuple

from peakline_base._api import decimal_text, messages
from peakline_meter._api import layout, registers

_PLACES = 6
_FLAG_NAMES = dict(enumerate(layout.FLAG_NAMES)) | {
    mask.bit_length() - 1: name for mask, name in registers.STATUS_NAMES.items()
}
_SETTING_NAMES = {layout.SETTING_CHANGED + row[0]: row[1] for row in registers.SETTINGS}
_DETAIL_NAMES = {
    layout.DEMAND_RESET: "period",
    layout.TEST_STARTED: "minutes",
    layout.TEST_ENDED: "pulses",
}
# machine.reset_cause() on the RP2040. A restart by the firmware itself also reads as 3.
_RESET_CAUSES = {1: "power", 3: "watchdog_or_software"}


class Inputs(NamedTuple):
    """The input registers, in the order of the register map."""

    map_version: int
    status: int
    demand_w: int
    energy_wh: int
    period_peak_w: int
    period_peak_end: int
    clock: int
    demand_pulses: int
    register: int  # `count` in the map, a name that tuples have taken
    period_peak_pulses: int
    weight_numerator: int
    weight_denominator: int
    serial: int
    epoch: int
    next_record: int
    next_period: int
    next_event: int
    next_close: int
    period_start: int
    cumulative_demand_w: int
    test_pulses: int

    @property
    def meter(self) -> str:
        return f"{self.serial:016x}"

    @property
    def heads(self) -> tuple[int, int, int]:
        """By log, the number that its next entry will get."""
        return self.next_record, self.next_period, self.next_event


def utc(unix: int) -> datetime:
    return datetime.fromtimestamp(unix, UTC)


def flag_names(bits: int) -> list[str]:
    return [_FLAG_NAMES.get(i, f"flag_{i}") for i in range(bits.bit_length()) if bits >> i & 1]


def _weight(numerator: int, denominator: int) -> str | None:
    if not numerator:
        return None
    return str(numerator) if denominator == 1 else f"{numerator}/{denominator}"


def _kilo(pulses: int, numerator: int, denominator: int) -> str | None:
    return decimal_text(pulses * numerator, denominator * 1000, _PLACES) if numerator else None


def live(inputs: Inputs) -> messages.Live:
    weight = inputs.weight_numerator, inputs.weight_denominator
    return messages.Live(
        meter=inputs.meter,
        time=utc(inputs.clock),
        demand_kw=_kilo(4 * inputs.demand_pulses, *weight),
        demand_pulses=inputs.demand_pulses,
        register_kwh=decimal_text(inputs.energy_wh, 1000, 3),
        count=inputs.register,
        period_start=utc(inputs.period_start),
        period_peak_kw=_kilo(4 * inputs.period_peak_pulses, *weight),
        period_peak_pulses=inputs.period_peak_pulses,
        period_peak_end=utc(inputs.period_peak_end) if inputs.period_peak_pulses else None,
        wh_per_pulse=_weight(*weight),
        flags=flag_names(inputs.status),
    )


def record(sequence: int, data: bytes, shift_s: int | None = None) -> messages.Record:
    """`shift_s` dates a record that the board took without knowing the time."""
    numerator, denominator, end, count, pulses, peak, bits, seconds, age = layout.unpack_record(
        data
    )
    flags = flag_names(bits)
    if shift_s is not None:
        end += shift_s
        flags[flags.index("time_unknown")] = "dated"
    return messages.Record(
        sequence=sequence,
        end=utc(end),
        seconds=seconds,
        pulses=pulses,
        count=count,
        peak_pulses=peak,
        peak_end=utc(end - age),
        wh_per_pulse=_weight(numerator, denominator),
        kwh=_kilo(pulses, numerator, denominator),
        peak_kw=_kilo(4 * peak, numerator, denominator),
        flags=flags,
    )


def period(sequence: int, data: bytes) -> messages.Period:
    values = layout.unpack(layout.PERIOD_FIELDS, data)
    numerator, denominator, start, end, first, last, pulses, peak, peak_end = values[:9]
    cumulative_w, count, bits, reason = values[9:]
    return messages.Period(
        sequence=sequence,
        start=utc(start),
        end=utc(end),
        first_record=first,
        last_record=last,
        pulses=pulses,
        count=count,
        peak_pulses=peak,
        peak_end=utc(peak_end) if peak else None,
        wh_per_pulse=_weight(numerator, denominator),
        kwh=_kilo(pulses, numerator, denominator),
        peak_kw=_kilo(4 * peak, numerator, denominator),
        cumulative_demand_kw=decimal_text(cumulative_w, 1000, 3),
        reason=dict(enumerate(layout.CLOSE_REASONS)).get(reason, f"reason_{reason}"),
        flags=flag_names(bits),
    )


def event(sequence: int, data: bytes) -> messages.Event:
    time, code, open_record, first, second = struct.unpack(layout.EVENT_FORMAT, data)
    name = layout.EVENT_NAMES.get(code, f"event_{code}")
    details: dict[str, int | str | None] = {}
    if code in _SETTING_NAMES:
        name = "setting_changed"
        details = {"setting": _SETTING_NAMES[code], "before": first, "after": second}
    elif code == layout.STARTED:
        outage_s = None if second == 0xFFFFFFFF else second
        details = {"cause": _RESET_CAUSES.get(first, "unknown"), "outage_s": outage_s}
    elif code == layout.CLOCK_STEPPED:
        details = {"step_s": second - first}
    elif code in _DETAIL_NAMES:
        details = {_DETAIL_NAMES[code]: first}
    elif code not in layout.EVENT_NAMES:
        details = {"first": first, "second": second}
    return messages.Event(
        sequence=sequence, time=utc(time), name=name, record=open_record, details=details
    )


def time_of(log: int, data: bytes) -> int:
    """When an entry was logged, by the board's clock."""
    offset = (6, 10, 0)[log]
    return int.from_bytes(data[offset : offset + 4], "big")
