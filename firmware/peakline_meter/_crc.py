"""The Modbus CRC-16. Over data followed by its own CRC, low byte first, it comes to zero."""

import sys
from array import array


def _remainder(byte: int) -> int:
    for _ in range(8):
        byte = byte >> 1 ^ (0xA001 if byte & 1 else 0)
    return byte


_TABLE = array("H", [_remainder(byte) for byte in range(256)])

if sys.implementation.name == "micropython":
    from peakline_meter._crc_viper import run
else:

    def run(data: "bytes | bytearray", length: int, table: "array[int]") -> int:
        crc = 0xFFFF
        for i in range(length):
            crc = crc >> 8 ^ table[(crc ^ data[i]) & 0xFF]
        return crc


def crc16(data: "bytes | bytearray", length: int) -> int:
    return run(data, length, _TABLE)
