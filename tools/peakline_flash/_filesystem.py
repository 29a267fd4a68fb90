"""A Pico's littlefs region, opened on the host."""

import contextlib

from littlefs import LittleFS, LittleFSError, UserContext

from peakline_meter._api import BLOCK_SIZE, BLOCKS, PROGRAM_SIZE

SIZE = BLOCKS * BLOCK_SIZE
OFFSET = (2 << 20) - SIZE  # the top of a Pico's 2 MB
_DISK_VERSION = 0x00020001  # the newest that MicroPython 1.25 mounts


class Filesystem:
    """It has the methods of the firmware's `Volume` too, so the firmware's core can run on it."""

    def __init__(self, image: bytes | None = None, root: str = "data") -> None:
        self._context = UserContext(SIZE)
        self._root = root
        if image:
            self._context.buffer[:] = image
        self._fs = LittleFS(
            self._context,
            mount=False,
            block_size=BLOCK_SIZE,
            block_count=BLOCKS,
            read_size=32,
            prog_size=PROGRAM_SIZE,
            cache_size=4 * PROGRAM_SIZE,
            disk_version=_DISK_VERSION,
        )
        if not image:
            self._fs.format()
        self._fs.mount()

    def image(self) -> bytes:
        return bytes(self._context.buffer)

    def free_blocks(self) -> int:
        return BLOCKS - self._fs.used_block_count

    def install(self, files: dict[str, bytes]) -> None:
        for name, data in files.items():
            if "/" in name:
                self._fs.makedirs(name.rpartition("/")[0], exist_ok=True)
            with self._fs.open(name, "wb") as file:
                file.write(data)

    def make_folder(self, name: str) -> None:
        self._fs.makedirs(f"{self._root}/{name}".rstrip("/"), exist_ok=True)

    def names(self, folder: str) -> list[str]:
        with contextlib.suppress(FileNotFoundError, LittleFSError):
            return self._fs.listdir(f"{self._root}/{folder}")
        return []

    def size(self, name: str) -> int:
        return len(self.read(name))

    def read(self, name: str, offset: int = 0, size: int = -1) -> bytes:
        with (
            contextlib.suppress(FileNotFoundError, LittleFSError),
            self._fs.open(f"{self._root}/{name}", "rb") as file,
        ):
            file.seek(offset)
            return bytes(file.read(size))
        return b""

    def replace(self, name: str, data: bytes) -> None:
        self.install({f"{self._root}/{name}": data})

    def extend(self, name: str, offset: int, data: bytes) -> None:
        self.replace(name, self.read(name).ljust(offset, b"\0") + data)

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._fs.remove(f"{self._root}/{name}")
