"""One drag-and-drop UF2 image: the user's stock MicroPython, and the firmware's file system."""

import re
import struct
from pathlib import Path

from peakline_base._api import PeaklineError, read_bytes
from peakline_flash._filesystem import OFFSET, SIZE, Filesystem
from peakline_meter._api import BLOCK_SIZE

_BLOCK = struct.Struct("<8I476sI")
_MAGIC = (0x0A324655, 0x9E5D5157, 0x0AB16F30)
_HAS_FAMILY = 0x2000
_RP2040 = 0xE48BFF56
_FLASH_ADDRESS = 0x10000000
_PAGE = 256
_WANTED = "give stock MicroPython 1.25 or later for the Raspberry Pi Pico (RPI_PICO)"


def flash_contents(uf2: bytes) -> tuple[bytearray, int]:
    """The 2 MB that a UF2 file would leave in an erased Pico, and where its last page ends."""
    flash, top = bytearray(b"\xff" * (OFFSET + SIZE)), 0
    if not uf2 or len(uf2) % _BLOCK.size:
        raise ValueError("not a whole UF2 file")
    for first, second, _, address, size, _, count, family, data, last in _BLOCK.iter_unpack(uf2):
        if (first, second, last) != _MAGIC:
            raise ValueError("not a UF2 file")
        offset = address - _FLASH_ADDRESS
        if family != _RP2040 or size != _PAGE or not 0 <= offset <= len(flash) - _PAGE:
            raise ValueError("not for an RP2040 with 2 MB of flash")
        if count * _BLOCK.size != len(uf2):
            raise ValueError("not a whole UF2 file")
        flash[offset : offset + _PAGE] = data[:_PAGE]
        top = max(top, offset + _PAGE)
    return flash, top


def build_image(stock: Path, files: dict[str, bytes]) -> bytes:
    try:
        flash, top = flash_contents(read_bytes(stock, 16 << 20))
    except ValueError as error:
        raise PeaklineError(f"{stock}: {error}; {_WANTED}") from None
    version = re.search(rb"MicroPython v(\d+)\.(\d+)", flash)
    # Other boards, the Pico W among them, keep their file system elsewhere.
    if top > OFFSET or not version or b"Raspberry Pi Pico with RP2040" not in flash:
        raise PeaklineError(f"{stock}: not the firmware that this image needs; {_WANTED}")
    if (int(version[1]), int(version[2])) < (1, 25):
        raise PeaklineError(f"{stock}: {version[0].decode()} is too old; {_WANTED}")
    filesystem = Filesystem()
    filesystem.install(files)
    flash[OFFSET:] = filesystem.image()
    # Whole sectors only (erratum RP2040-E14), and every block of the file system: what an earlier
    # one left behind could otherwise pass for newer metadata.
    pages = [
        *range(0, -(-top // BLOCK_SIZE) * BLOCK_SIZE, _PAGE),
        *range(OFFSET, len(flash), _PAGE),
    ]
    return b"".join(
        _BLOCK.pack(
            *(_MAGIC[0], _MAGIC[1], _HAS_FAMILY, _FLASH_ADDRESS + offset, _PAGE),
            *(number, len(pages), _RP2040, bytes(flash[offset : offset + _PAGE]), _MAGIC[2]),
        )
        for number, offset in enumerate(pages)
    )
