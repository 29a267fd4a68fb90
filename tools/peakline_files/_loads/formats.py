"""Tells a load file's format by its content, and opens it."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from peakline_base._api import PeaklineError, encoding_of, read_bytes
from peakline_files._loads.header import find_table
from peakline_files._loads.source import RawRows, Source
from peakline_files._tables import table

_Opener = Callable[[], BinaryIO]
_HEAD_BYTES = 65536
_WANTED = "found no header with rows under it; it needs rows like 2025-01-31 13:45,4.2"
_NOT_READ = {
    rb"%PDF": "a PDF",
    rb"\x1f\x8b": "a gzip archive",
    rb"PAR1": "a Parquet file",
    rb"SQLite format": "an SQLite database",
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel file",
    rb"PK.{28}mimetypeapplication/vnd.oasis": "an OpenDocument file",
    rb"\s*(\{\s*\"|\[\s*[\[{])": "JSON",
    rb"\s*(?i:<!doctype html|<html|<table)": "a web page",
    rb"\"?100\"?,\"?NEM1[23]|200,\w{10},": "an Australian NEM12 or NEM13 file",
    rb"ISA\W": "an X12 EDI file, such as an 867",
    rb"UNA:|UNB\+": "an EDIFACT message, such as MSCONS",
}


def _chunks(opener: _Opener) -> Iterator[bytes]:
    with opener() as file:
        yield from iter(partial(file.read, 1 << 20), b"")


def _lines(opener: _Opener, encoding: str) -> Iterator[str]:
    with io.TextIOWrapper(opener(), encoding) as file:
        yield file.readline().lstrip("\ufeff")
        yield from file


def _text_rows(lines: Callable[[], Iterator[str]], delimiter: str, name: str) -> RawRows:
    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line:
                taken = [cell for cell in cells if "\n" in cell]
                if reader.line_num > line + 20 or any(re.search(r"\n\d.*\d:\d", c) for c in taken):
                    raise PeaklineError(
                        f"{name} line {line}: a quote takes in later rows; close it"
                    )
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise PeaklineError(f"{name} line {line}: {error}; check its quotes") from None


def _text(name: str, opener: _Opener) -> Source:
    lines = partial(_lines, opener, encoding_of(partial(_chunks, opener), name))
    if sum(max(c.count(b"\n"), c.count(b"\r")) for c in _chunks(opener)) > table.ROWS_MAX:
        filled = (line for line in lines() if line.strip(",;| \t\n"))
        if next(islice(filled, table.ROWS_MAX + 1, None), None):
            raise table.too_long(name)
    head = "".join(islice(lines(), 200))
    if re.match(r'\s*"?MEP[A-Z]{2}\d\d\b', head):
        from peakline_files._loads.cmep import open_cmep

        return open_cmep(name, partial(_text_rows, lines, ",", name))
    # The comma comes last: files with other delimiters have commas in their numbers.
    for delimiter in filter(head.__contains__, "\t;|,"):
        if found := find_table(name, partial(_text_rows, lines, delimiter, name), delimiter):
            return found
    raise PeaklineError(f"{name}: {_WANTED}")


def _workbook(name: str, data: bytes, sheet: str | None) -> Source:
    from peakline_files._tables.workbook import sheets

    def rows(title: str) -> RawRows:
        return sheets(data, name, title)[0][1]

    found = {
        title: source
        for title, _ in sheets(data, name, sheet)
        if (source := find_table(name, partial(rows, title), ""))
    }
    if len(found) > 1:
        raise PeaklineError(f"{name}: sheets {', '.join(found)} all fit; choose with --sheet")
    for source in found.values():
        return source
    raise PeaklineError(f"{name}: {_WANTED}")


def open_source(path: Path, sheet: str | None, warnings: list[str]) -> Source:
    name = str(path)
    # A pipe can be read only once, so it is kept whole.
    data = read_bytes(path, table.BYTES_MAX, _HEAD_BYTES if path.is_file() else None)
    opener: _Opener = (lambda: path.open("rb")) if path.is_file() else partial(io.BytesIO, data)
    head = data[:_HEAD_BYTES].removeprefix(b"\xef\xbb\xbf")
    for sign, what in _NOT_READ.items():
        if re.match(sign, head, re.DOTALL):
            raise PeaklineError(
                f"{name}: it is {what}, which is not read; get it as CSV, .xlsx, "
                "Green Button or CMEP"
            )
    if head.startswith(b"PK\x03\x04"):
        whole = b"".join(_chunks(opener))
        if b"[Content_Types].xml" not in whole:
            raise PeaklineError(f"{name}: a ZIP archive, and not a readable .xlsx file; unpack it")
        return _workbook(name, whole, sheet)
    if sheet:
        warnings.append(f"{name} is no workbook, so --sheet has nothing to choose")
    if re.match(rb"[\xff\xfe\s]*<[?!A-Za-z]", head[:200].replace(b"\0", b"")):
        from peakline_files._loads.green_button import open_green_button

        return open_green_button(name, opener)
    return _text(name, opener)
