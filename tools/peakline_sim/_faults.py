"""The things that go wrong on a bus, done to a simulated one."""

import random
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the command line reads FAULTS at every start
    from peakline_sim._line import Line
    from peakline_sim._simulator import Simulator

LINE_FAULTS = ("noise", "corrupt", "late", "echo", "unplug")
FAULTS = (
    *LINE_FAULTS,
    "power-cut",
    "flat-battery",
    "clock-jump",
    "broken-wire",
    "wipe",
    "swap",
    "flipped-bit",
    "fake-fram",
)


class FaultInjector:
    def __init__(
        self,
        simulator: "Simulator",
        line: "Line",
        seed: int,
        swap: Callable[[int], object] | None = None,
    ) -> None:
        """`swap` installs a new board at a unit."""
        self._simulator = simulator
        self._line = line
        self._chance = random.Random(seed)
        self._swap = swap
        self._repairs: list[Callable[[], object]] = []

    def inject(self, fault: str, units: list[int]) -> str:
        """Do it to the line, or to one of these units, until `repair`. Returns what was done."""
        simulator, line, unit = self._simulator, self._line, self._chance.choice(units)
        if fault in ("noise", "corrupt", "late"):
            line.faults[fault] += 1
            return f"{fault}: the next reply"
        if fault == "echo":
            line.echo = True
            self._repairs.append(lambda: setattr(line, "echo", False))
            return "echo: the adapter"
        if fault == "unplug":
            line.unplug()
            self._repairs.append(line.plug)
            return "unplug: the adapter"
        if fault == "wipe":
            simulator.tell(unit, "wipe")
        elif fault == "flipped-bit":
            simulator.tell(unit, "damage", self._chance.getrandbits(29))
        elif fault == "fake-fram":
            simulator.tell(unit, "fake_fram")
        elif fault == "swap" and self._swap:
            self._swap(unit)
        elif fault == "broken-wire":
            simulator.tell(unit, "break_wire", True)
            self._repairs.append(lambda: simulator.tell(unit, "break_wire", False))
        else:
            simulator.tell(unit, "power", False)
            if fault != "power-cut":
                simulator.tell(
                    unit,
                    "skew",
                    None if fault == "flat-battery" else self._chance.randint(60, 3000),
                )
            self._repairs.append(lambda: simulator.tell(unit, "power", True))
        return f"{fault}: unit {unit}"

    def repair(self) -> None:
        while self._repairs:
            self._repairs.pop()()
