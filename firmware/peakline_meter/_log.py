"""A numbered log of fixed-size entries, in files of which the oldest gives way.

Invariant: an entry's number alone says where it lies, and its check covers that number and the
epoch. So a damaged, misplaced or missing entry fails its check and costs that one entry only.
"""

from binascii import crc32

from peakline_meter._layout import ENTRY_SIZES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from peakline_meter.boards._volume import Volume

_CHECK_SIZE = 3  # the low 24 bits of a CRC-32: a fourth byte would not leave room for 400 days

# By log: entries a file, and files kept. All but the newest file are full, which guarantees
# 407 days of records, 32 periods and 570 events. 584 records fill four littlefs blocks.
SHAPES = [(584, 68), (32, 2), (190, 4)]


class Log:
    def __init__(self, volume: "Volume", epoch: int, kind: int, names: list[str]) -> None:
        """Open one log, given the names of the files in its epoch's folder."""
        self._volume = volume
        self._epoch = epoch
        self._size = ENTRY_SIZES[kind]
        self._stride = self._size + _CHECK_SIZE
        self._per_file, self._files = SHAPES[kind]
        letter = "rpe"[kind]
        self._prefix = f"log/{epoch:08x}/{letter}"
        files = [int(name[1:]) for name in names if name[0] == letter and name[1:].isdigit()]
        self._oldest_file = min(files) if files else 0
        self.next = 1
        if files:
            held = volume.size(self._prefix + str(max(files))) // self._stride
            self.next += max(files) * self._per_file + held

    def oldest(self) -> int:
        return self._oldest_file * self._per_file + 1

    def write(self, number: int, entry: bytes) -> None:
        """Write an entry, unless the log already has that number."""
        if number < self.next:
            return
        file, index = divmod(number - 1, self._per_file)
        while self._oldest_file <= file - self._files:
            self._volume.remove(self._prefix + str(self._oldest_file))
            self._oldest_file += 1
        data = entry + self._check(number, entry)
        self._volume.extend(self._prefix + str(file), index * self._stride, data)
        self.next = number + 1

    def read(self, first: int, most: int) -> "list[bytes | None]":
        """Up to `most` entries from one file, with None for each damaged one."""
        file, index = divmod(first - 1, self._per_file)
        most = min(most, self._per_file - index, self.next - first)
        if most <= 0:
            return []
        size, stride = self._size, self._stride
        data = self._volume.read(self._prefix + str(file), index * stride, most * stride)
        entries: list[bytes | None] = []
        for i in range(most):
            entry = data[i * stride : i * stride + size]
            good = data[i * stride + size : (i + 1) * stride] == self._check(first + i, entry)
            entries.append(entry if good else None)
        return entries

    def newest_good(self) -> "bytes | None":
        for number in range(self.next - 1, max(self.oldest(), self.next - 96) - 1, -1):
            entry = self.read(number, 1)[0]
            if entry:
                return entry
        return None

    def _check(self, number: int, entry: bytes) -> bytes:
        check: int = crc32(entry, self._epoch ^ number)
        return (check & 0xFFFFFF).to_bytes(_CHECK_SIZE, "big")
