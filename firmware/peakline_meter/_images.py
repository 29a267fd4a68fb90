"""The firmware's images in /firmware. main.py starts the first whole one of these three:

    trial      an update. main.py renames it `tried` as it starts it, so it gets one start
    current
    spare      a copy of `current`, which an update takes the room of
    incoming   an image that is still being written, and `manifest`, what an update should be

Invariant: an image gets its name only once it is whole, and `current` is only ever replaced whole.
An image is a CRC-32 of the rest, which is a zlib stream: a line of JSON with the version and each
file's place, and then the files.
"""

from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from peakline_meter.boards._volume import Volume

_PIECE_SIZE = 4096
_PATIENCE_STEPS = 96  # a day, for an update that has stalled


class Images:
    def __init__(self, volume: "Volume", running: str) -> None:
        self.volume = volume
        self.on_trial = running == "tried"
        self.build = int.from_bytes(volume.read(running, 0, 4), "big")
        self.idle_steps = 0  # since an update last brought anything

    def pieces(self, name: str) -> "Iterator[bytes]":
        for offset in range(0, self.volume.size(name), _PIECE_SIZE):
            yield self.volume.read(name, offset, _PIECE_SIZE)

    def remove_damaged(self) -> bool:
        names = self.volume.names("")
        damaged = [n for n in ("current", "spare") if n in names and not self.is_whole(n)]
        for name in damaged:
            self.volume.remove(name)
        return bool(damaged)

    def is_whole(self, name: str) -> bool:
        value, claimed = 0, b""
        for piece in self.pieces(name):
            value = crc32(piece if claimed else piece[4:], value)
            claimed = claimed or piece[:4]
        return value.to_bytes(4, "big") == claimed

    def keep_two(self) -> None:
        """Copy whichever is left to the other, unless an update has the room."""
        names = self.volume.names("")
        self.idle_steps += 1
        updating = "manifest" in names and self.idle_steps < _PATIENCE_STEPS
        if updating or self.on_trial or ("current" in names) == ("spare" in names):
            return
        source, target = ("current", "spare") if "current" in names else ("spare", "current")
        self.discard_incoming()
        offset = 0
        for piece in self.pieces(source):
            self.volume.extend("incoming", offset, piece)
            offset += len(piece)
        if self.is_whole("incoming"):
            self.volume.rename("incoming", target)

    def make_room(self) -> None:
        """Leave one whole image to go back to, and nothing else."""
        self.discard_incoming()
        self.remove_damaged()
        names = self.volume.names("")
        if "current" in names:
            self.volume.remove("spare")
        elif "spare" in names:
            self.volume.rename("spare", "current")

    def discard_incoming(self) -> None:
        self.volume.remove("manifest")
        self.volume.remove("incoming")
