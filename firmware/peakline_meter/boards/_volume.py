"""A folder on a file system. On littlefs each method is atomic across a power cut."""

import os

_ENOENT = 2
_EEXIST = 17


class Volume:
    def __init__(self, root: str) -> None:
        self._root = root + "/"
        self.make_folder("")

    def make_folder(self, name: str) -> None:
        try:
            os.mkdir((self._root + name).rstrip("/"))
        except OSError as error:
            if error.args[0] != _EEXIST:
                raise

    def names(self, folder: str) -> list[str]:
        return list(os.listdir(self._root + folder))

    def size(self, name: str) -> int:
        return int(os.stat(self._root + name)[6])

    def read(self, name: str, offset: int = 0, size: int = -1) -> bytes:
        """What is there: nothing, if the file is missing."""
        try:
            with open(self._root + name, "rb") as file:
                file.seek(offset)
                data: bytes = file.read(size)
                return data
        except OSError as error:
            if error.args[0] != _ENOENT:
                raise
            return b""

    def replace(self, name: str, data: "bytes | bytearray") -> None:
        with open(self._root + name, "wb") as file:
            file.write(data)

    def extend(self, name: str, offset: int, data: bytes) -> None:
        """Write at or past the end of a file. Whatever is skipped reads as zeros."""
        with open(self._root + name, "ab") as file:
            gap = offset - file.seek(0, 2)
            while gap > 0:
                gap -= file.write(bytes(min(gap, 256)))
            # A file cut short inside an entry keeps that entry's place, and fails its check.
            file.write(data[-gap:])

    def remove(self, name: str) -> None:
        try:
            os.remove(self._root + name)
        except OSError as error:
            if error.args[0] != _ENOENT:
                raise
