"""A numbered log of fixed-size entries, in files of which the oldest is overwritten.

Invariant: an entry's number alone says where it lies, and its check covers that number and the
epoch. So a damaged, misplaced or missing entry fails its check and costs that one entry only.
"""

from binascii import crc32

from peakline_meter._layout import AUX, ENTRY_SIZES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from peakline_meter.boards._volume import Volume

CHECK_SIZE = 3  # the low 24 bits of a CRC-32: a fourth byte would not leave room for 400 days

# By log: entries a file, and files kept. All but the newest file are full, which guarantees 407
# days of records, 32 periods, 570 events and 468 seals. 584 records fill four littlefs blocks.
# With a second channel the first keeps as few files as it does: 200 days.
SHAPES = [(584, 68), (32, 2), (190, 4), (78, 7), (584, 34)]
_LETTERS = "rpesa"
_PIECE_SIZE = 1024


def check(epoch: int, log: int, number: int, entry: bytes) -> bytes:
    """The two channels' records are alike in size and number, so the second's are set apart."""
    value: int = crc32(entry, epoch ^ number ^ (log == AUX) << 29)
    return (value & 0xFFFFFF).to_bytes(CHECK_SIZE, "big")


class Log:
    def __init__(self, volume: "Volume", epoch: int, kind: int, names: list[str]) -> None:
        """Open one log, given the names of the files in its epoch's folder."""
        self._volume = volume
        self._epoch, self._kind = epoch, kind
        self._size = ENTRY_SIZES[kind]
        self._stride = self._size + CHECK_SIZE
        self._per_file, self._files = SHAPES[kind]
        letter = _LETTERS[kind]
        self._prefix = f"log/{epoch:08x}/{letter}"
        files = [int(name[1:]) for name in names if name[0] == letter and name[1:].isdigit()]
        self._lowest_file = min(files) if files else -1  # that may exist
        self._start = 1
        self.next = 1
        if files:
            held = volume.size(self._prefix + str(max(files))) // self._stride
            self.next += max(files) * self._per_file + held

    def limit(self, start: int, files: int) -> None:
        """Keep nothing before this number, and only so many files."""
        self._start, self._files = start, files
        self.next = max(self.next, start)

    def oldest(self) -> int:
        """By the numbers, not by what files there are: one that has gone is damage."""
        newest_file = (self.next - 2) // self._per_file
        return max((newest_file - self._files + 1) * self._per_file + 1, self._start)

    def write(self, number: int, entry: bytes) -> None:
        """Write an entry, unless the log already has that number."""
        if number < self.next:
            return
        file, index = divmod(number - 1, self._per_file)
        self._remove_before(max(file - self._files + 1, (self._start - 1) // self._per_file))
        data = entry + check(self._epoch, self._kind, number, entry)
        self._volume.extend(self._prefix + str(file), index * self._stride, data)
        self._lowest_file = file if self._lowest_file < 0 else min(self._lowest_file, file)
        self.next = number + 1

    def read(self, first: int, most: int) -> "list[bytes | None]":
        """Up to `most` entries from one file, with None for each damaged one."""
        file, index = divmod(first - 1, self._per_file)
        most = min(most, self._per_file - index, self.next - first)
        if most <= 0:
            return []
        size, stride = self._size, self._stride
        data = self._volume.read(self._prefix + str(file), index * stride, most * stride)
        if not data and most > 1:  # perhaps only one of two blocks cannot be read
            return self.read(first, most // 2) + self.read(first + most // 2, most - most // 2)
        epoch, kind = self._epoch, self._kind
        entries: list[bytes | None] = []
        for i in range(most):
            entry = data[i * stride : i * stride + size]
            good = data[i * stride + size : (i + 1) * stride] == check(
                epoch, kind, first + i, entry
            )
            entries.append(entry if good else None)
        return entries

    def newest_good(self) -> "bytes | None":
        for number in range(self.next - 1, max(self.oldest(), self.next - 96) - 1, -1):
            entry = self.read(number, 1)[0]
            if entry:
                return entry
        return None

    def rewrite_unreadable(self) -> None:
        """littlefs follows every file's blocks to find a free one, so one bad link stops it."""
        for file in range(max(self._lowest_file, 0), (self.next - 2) // self._per_file + 1):
            name = self._prefix + str(file)
            offsets = range(0, self._volume.size(name), _PIECE_SIZE)
            if not all(self._volume.read(name, offset, 1) for offset in offsets):
                pieces = [self._volume.read(name, offset, _PIECE_SIZE) for offset in offsets]
                self._volume.remove(name)
                self._volume.replace(name, b"".join([p or bytes(_PIECE_SIZE) for p in pieces]))

    def _remove_before(self, file: int) -> None:
        while 0 <= self._lowest_file < file:
            self._volume.remove(self._prefix + str(self._lowest_file))
            self._lowest_file += 1
