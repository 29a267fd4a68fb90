"""What a board's key authenticates. The programs that check it use this same file.

A seal covers a range of numbers in each log. Its digest is the exclusive-or of a keyed code for
each entry, which names the entry's log and number. So it takes 16 bytes of state however many logs
there are, the order between logs does not matter, and without the key no code can be cancelled.
"""

import struct
from hashlib import sha256

from peakline_meter import _layout as layout

CODE_SIZE = 16
_BLOCK_SIZE = 64


def hmac(key: bytes, message: bytes) -> bytes:
    """HMAC-SHA256 (RFC 2104). MicroPython has no module for it."""
    key = sha256(key).digest() if len(key) > _BLOCK_SIZE else key
    key += bytes(_BLOCK_SIZE - len(key))
    inner = sha256(bytes([byte ^ 0x36 for byte in key]) + message).digest()
    outer: bytes = sha256(bytes([byte ^ 0x5C for byte in key]) + inner).digest()
    return outer


def code(key: bytes, message: bytes) -> bytes:
    return hmac(key, message)[:CODE_SIZE]


def same(one: bytes, other: bytes) -> bool:
    """In a time that does not depend on where they differ."""
    return len(one) == len(other) and not sum([a ^ b for a, b in zip(one, other)])


def key_id(key: bytes) -> int:
    """Names a key without giving it away. Zero is no key."""
    return (int.from_bytes(code(key, b"id")[:4], "big") or 1) if any(key) else 0


def entry_message(log: int, number: int, entry: bytes) -> bytes:
    """The end of a record that has no true time is left out, since a gateway may date it."""
    if log in (layout.RECORDS, layout.AUX) and entry[21] << 4 & layout.TIME_UNKNOWN:
        entry = entry[:6] + entry[10:]
    return struct.pack(">5sBI", b"entry", log, number) + entry


def seal_message(epoch: int, number: int, head: bytes, digest: bytes) -> bytes:
    return struct.pack(">4sII", b"seal", epoch, number) + head + digest
