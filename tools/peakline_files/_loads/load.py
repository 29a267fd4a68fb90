"""A load: what a meter sees, as spans of steady power."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Load:
    start: int  # Unix time
    spans: list[tuple[int, int]]  # seconds, microwatts

    @property
    def end(self) -> int:
        return self.start + sum(seconds for seconds, _ in self.spans)
