"""Finds a unit's reply among whatever else the line brought. Pure.

pymodbus takes the first byte for an address, so one stray byte, as an unbiased line makes when a
driver switches on, loses it the frame.
"""

from collections.abc import Callable

from pymodbus.framer import FramerRTU

IDENTIFY, DIAGNOSE = 43, 8
_EXCEPTION = 0x80
_OBJECTS_AT = 8  # in a reply to IDENTIFY


def reply_size(frame: bytes) -> int:
    """Of the reply that starts so, or more than there is if that does not yet show."""
    function = frame[1]
    if function & _EXCEPTION:
        return 5
    if function in (16, DIAGNOSE):
        return 8
    if function != IDENTIFY:
        return 5 + frame[2]
    size = _OBJECTS_AT
    for _ in range(frame[size - 1] if len(frame) >= size else 0):
        size += 2 + (frame[size + 1] if size + 1 < len(frame) else 0)
    return size + 2


def find_reply(
    heard: bytes, unit: int, function: int, fits: Callable[[bytes], bool]
) -> tuple[bytes, bool]:
    """The first frame that answers the request, if any; and whether any frame was whole."""
    whole, start = False, heard.find(unit)
    while 0 <= start <= len(heard) - 5:
        if heard[start + 1] & ~_EXCEPTION == function:
            size = reply_size(heard[start:])
            frame = heard[start : start + size]
            if len(frame) == size and not FramerRTU.compute_CRC(frame):
                if frame[1] & _EXCEPTION or fits(frame[2:-2]):
                    return frame, True
                whole = True
        start = heard.find(unit, start + 1)
    return b"", whole
