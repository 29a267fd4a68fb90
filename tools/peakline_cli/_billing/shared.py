"""What every `billing` command takes from its flags."""

import io
import sys
from typing import TextIO

from peakline_billing._api import Office, Signature
from peakline_cli._flags import Arguments, today
from peakline_cli._output import warn
from peakline_cli._pace import collect_seldom


def office_of(arguments: Arguments, create: bool = False) -> Office:
    collect_seldom()
    return Office(arguments.db, getattr(arguments, "tariffs", None), create=create)


def signature_of(arguments: Arguments) -> Signature:
    return Signature(arguments.by, arguments.reason)


def text_out() -> TextIO:
    """Standard output, for a file that another program will read."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    return sys.stdout


def warn_if_to_come(arguments: Arguments) -> None:
    if arguments.date > today():
        warn([f"this is dated {arguments.date}, which is still to come"])
