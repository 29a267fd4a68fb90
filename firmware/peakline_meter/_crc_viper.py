"""The CRC's inner loop as machine code: in bytecode a full frame takes over 7 ms on a Pico."""

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    ptr8 = bytes | bytearray
    ptr16 = array[int]


@micropython.viper
def run(data: ptr8, length: int, table: ptr16) -> int:
    crc = 0xFFFF
    for i in range(length):
        crc = crc >> 8 ^ table[(crc ^ data[i]) & 0xFF]
    return crc
