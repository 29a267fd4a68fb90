"""Values as people type them, after a flag or into a form."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

from peakline_base._cycles import time_zone

Refusal = ArgumentTypeError  # the only kind whose words argparse shows
HOME_ZONE = "America/Chicago"  # Norris Public Power District's


def quantity(text: str) -> Decimal:
    if not re.fullmatch(r"[0-9]{1,12}(\.[0-9]{0,12})?|\.[0-9]{1,12}", text.strip()):
        raise Refusal(f"{text!r} is not a plain number from 0 up, like 1250 or 9.6")
    return Decimal(text)


def money(text: str) -> Decimal:
    amount = quantity(text.strip().removeprefix("$"))
    if amount * 100 % 1:
        raise Refusal(f"{text!r} has a fraction of a cent")
    return amount.quantize(Decimal("0.01"))


def ratio(text: str) -> Fraction:
    """A number above zero: 10, 0.3, 5/6 or 200:5."""
    parts = [Fraction(quantity(part)) for part in re.split("[:/]", text, maxsplit=1)]
    if not all(parts):
        raise Refusal(f"{text!r} must be above zero")
    return parts[0] / parts[1] if parts[1:] else parts[0]


def whole(least: int, most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (re.fullmatch("[0-9]{1,12}", text.strip()) and least <= int(text) <= most):
            raise Refusal(f"{text!r} is not a whole number from {least} to {most}")
        return int(text)

    return read


def day(text: str) -> date:
    try:
        if 1971 <= (value := date.fromisoformat(text.strip())).year <= 2200:
            return value
    except ValueError:
        pass
    raise Refusal(f"{text!r} is not a date from 1971 to 2200; write it like 2025-07-20")


def zone(text: str) -> ZoneInfo:
    try:
        return time_zone(text)
    except ValueError as error:
        raise Refusal(str(error)) from None


def words(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise Refusal("give some text, on one line")
    return text.strip()
