"""The optional chips, as the core sees them. Only the type checker imports this file."""

from typing import Protocol


class Fram(Protocol):
    """At least 8 KB of memory that survives a power cut. Both methods may raise OSError."""

    def read_into(self, address: int, buffer: bytearray) -> None: ...

    def write(self, address: int, data: "bytes | bytearray") -> None: ...


class Rtc(Protocol):
    """A clock that runs through a power cut. Neither method raises."""

    def read(self) -> "int | None":
        """Unix time, or None if the clock has stopped since it was set, or does not answer."""

    def write(self, now: int) -> None: ...
