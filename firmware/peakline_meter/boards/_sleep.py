"""Lets the processor rest between interrupts, which keeps a closed meter box cooler.

`machine.idle()` does not: arming its own time-out raises the event that it then waits for.
"""

import micropython
from machine import Timer

LONGEST_MS = 5


@micropython.asm_thumb
def until_interrupt():  # type: ignore[no-untyped-def]  # MicroPython would read an annotation
    wfi()  # type: ignore[name-defined]  # noqa: F821 (an instruction)


def start_wake_up_timer() -> Timer:
    return Timer(-1, period=LONGEST_MS, callback=lambda _: None)
