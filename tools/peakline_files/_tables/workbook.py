"""The cells of an .xlsx file, as the text that their owner sees in them."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

import openpyxl

from peakline_base._api import PeaklineError
from peakline_files._tables.cells import TrueNumber

_UNPACKED_MAX = 1 << 30
_Rows = Iterator[tuple[int, list[str]]]


def _clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        # A workbook keeps times as fractions of a day, so 00:15 can come back as 00:14:59.999.
        value = (value + timedelta(milliseconds=500)).replace(microsecond=0)
        dated_only = value.time() == time() and "h" not in cell.number_format.lower()
        if value.year <= 1900:  # 24:00 in a column of times
            return _clock(86400 + value.hour * 3600 + value.minute * 60 + value.second)
        return str(value.date() if dated_only else value)
    if isinstance(value, time):
        return _clock(
            value.hour * 3600 + value.minute * 60 + value.second + value.microsecond / 1e6
        )
    if isinstance(value, timedelta):
        return _clock(value.total_seconds())
    if value is None or isinstance(value, bool | str | date):
        return "" if value is None else str(value)
    number = Decimal(f"{value:.15g}")  # the digits that a spreadsheet keeps
    if "%" in cell.number_format:
        return TrueNumber(f"{number.scaleb(2):f}%")
    if re.fullmatch("00+", cell.number_format) and number == int(number):
        return TrueNumber(f"{number:f}".zfill(len(cell.number_format)))
    return TrueNumber(f"{number:f}")


def _unreadable(name: str, error: Exception) -> PeaklineError:
    return PeaklineError(f"{name}: not a readable .xlsx file ({error}); save it again, or as CSV")


def _rows(sheet: Any, name: str) -> _Rows:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut rows off
    try:
        for line, cells in enumerate(sheet.iter_rows(), 1):
            yield line, [_text(cell) for cell in cells]
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise _unreadable(name, error) from None


def sheets(data: bytes, name: str, wanted: str | None) -> list[tuple[str, _Rows]]:
    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > _UNPACKED_MAX
        ):
            raise ValueError("it unpacks to over 1 GB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:
        raise _unreadable(name, error) from None
    chosen = [s for s in book.worksheets if not wanted or s.title.casefold() == wanted.casefold()]
    if not chosen:
        raise PeaklineError(
            f"{name}: it has no sheet {wanted!r}, only {', '.join(book.sheetnames)}"
        )
    return [(sheet.title, _rows(sheet, name)) for sheet in chosen]
