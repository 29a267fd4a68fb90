"""The pulse counter's PIO program, as instruction words (RP2040 datasheet, section 3.4).

It runs beside the processor, so flash writes and garbage collection lose nothing. X counts down
once a pulse, and Y times the debounce. A closed contact reads low.

The Y contact (the jump pin) must hold its new level for 32 samples running, so both a closing
and a releasing bounce are ignored. On Form C the Z contact (the input pin) must then agree: noise
on one wire, a broken wire or both contacts closed can never count.
"""

from peakline_meter._registers import FORMS

CYCLES_A_DEBOUNCE = 64  # 32 samples of two instructions
COUNT_BITS = 24
READ_COUNT = 0x4020 | COUNT_BITS  # in x, 24: with autopush, one atomic instruction

_JMP = 0x0000
_JMP_Y_ZERO = 0x0060
_JMP_X_DEC = 0x0040
_JMP_Y_DEC = 0x0080
_JMP_PIN = 0x00C0
_SET_Y_31 = 0xE05F
_MOV_OSR_PINS = 0xA0E0
_MOV_OSR_NOT_PINS = 0xA0E8
_OUT_Y_1 = 0x6041


def assemble(form: int) -> list[int]:
    three_wire = FORMS[form] == "c"
    count_openings = three_wire or FORMS[form] == "a-both"

    # Strings are labels. Starting from the contact's present state makes no pulse at power-up.
    lines: list[str | tuple[int, str]] = [(_JMP_PIN, "open")]
    if three_wire:  # and contacts that are both still open have no state yet
        lines = ["waking", (_MOV_OSR_PINS, ""), (_OUT_Y_1, ""), (_JMP_Y_ZERO, "open")]
        lines += [(_JMP_PIN, "waking")]
    lines += ["closed", (_SET_Y_31, ""), "opening", (_JMP_PIN, "high"), (_JMP, "closed")]
    # The path through "high" is two instructions a sample, like the closing loop below.
    lines += ["high", (_JMP_Y_DEC, "opening")]
    if three_wire:
        # Z still open: Y is zero, so this goes round for one more sample.
        lines += [(_MOV_OSR_NOT_PINS, ""), (_OUT_Y_1, ""), (_JMP_Y_ZERO, "opening")]
    if count_openings:
        lines += [(_JMP_X_DEC, "open")]
    lines += ["open", (_SET_Y_31, ""), "closing", (_JMP_PIN, "open"), (_JMP_Y_DEC, "closing")]
    if three_wire:
        lines += [(_MOV_OSR_PINS, ""), (_OUT_Y_1, ""), (_JMP_Y_ZERO, "closing")]
    lines += [(_JMP_X_DEC, "closed"), (_JMP, "closed")]  # the first falls through when X is zero

    addresses = {"": 0}
    instructions: list[tuple[int, str]] = []
    for line in lines:
        if isinstance(line, str):
            addresses[line] = len(instructions)
        else:
            instructions.append(line)
    return [word | addresses[label] for word, label in instructions]
