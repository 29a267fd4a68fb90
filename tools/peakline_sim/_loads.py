"""A load: what a meter sees, as spans of steady power."""

import struct
from dataclasses import dataclass
from fractions import Fraction

from peakline_gateway._errors import PeaklineError
from peakline_gateway._exact import rounded
from peakline_sim._board.pulses import SPAN_FORMAT

MICROWATTS_A_KW = 10**9
_PULSES_A_SECOND_MAX = 1000


@dataclass(frozen=True)
class Load:
    start: int  # Unix time
    spans: list[tuple[int, int]]  # seconds, microwatts

    @property
    def end(self) -> int:
        return self.start + sum(seconds for seconds, _ in self.spans)

    def packed(self) -> bytes:
        return b"".join(struct.pack(SPAN_FORMAT, *span) for span in self.spans)

    def check_pulse_rate(self, wh_per_pulse: Fraction) -> None:
        peak_kw = Fraction(max(microwatts for _, microwatts in self.spans), MICROWATTS_A_KW)
        least_wh = peak_kw * 1000 / 3600 / _PULSES_A_SECOND_MAX
        if wh_per_pulse < least_wh:
            raise PeaklineError(
                f"the load reaches {rounded(peak_kw, 3)} kW, which "
                f"is over the limit of 1,000 pulses "
                f"a second; check --unit, or raise --wh-per-pulse above {rounded(least_wh, 4)}"
            )
