"""Makes way for new firmware, and prints the pin table that the board had.

main.py goes first and comes back last, so a board never starts half of each release. Its spare
stays, and so keeps the table should the copying be interrupted.
"""

import os
import sys
from binascii import crc32

_FOLDER = 0x4000


def remove(path: str) -> None:
    if os.stat(path)[0] & _FOLDER:
        for name in os.listdir(path):
            remove(path + "/" + name)
        os.rmdir(path)
    else:
        os.remove(path)


if sys.platform != "rp2" or sys.implementation.version < (1, 25):
    raise OSError("this is not an RP2040 with MicroPython 1.25 or later")
present = os.listdir("/")
for name in ("main.py", "main.spare"):
    if name in present:
        with open(name, "rb") as file:
            text = file.read()
        if text[-9:] == f"{crc32(text[:-9]):08x}\n".encode():
            print(*[line for line in text.decode().split("\n") if line.startswith("PINS = ")])
for name in ("main.py", "peakline_meter", "firmware"):  # release 1 was a folder of files
    if name in present:
        remove("/" + name)
os.mkdir("/firmware")
