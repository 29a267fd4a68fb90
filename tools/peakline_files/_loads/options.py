"""What the user has said about a load file. Each field is a flag."""

from typing import NamedTuple
from zoneinfo import ZoneInfo


class LoadOptions(NamedTuple):
    zone: ZoneInfo
    columns: tuple[str, ...] = ()
    time_column: str | None = None
    unit: str | None = None
    stamped: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    gaps: str | None = None
    register: bool | None = None
    where: tuple[tuple[str, str], ...] = ()
    export: str | None = None
