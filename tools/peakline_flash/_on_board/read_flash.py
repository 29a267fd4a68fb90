"""Prints the chip's serial, and each block of its file system's flash that is not blank."""

from binascii import b2a_base64, hexlify

import machine
import rp2

flash, block = rp2.Flash(), bytearray(4096)
blank = b"\xff" * len(block)
print("serial", hexlify(machine.unique_id()).decode())
for number in range(flash.ioctl(4, 0) or 0):
    flash.readblocks(number, block)
    if block != blank:
        print("block", number, b2a_base64(bytes(block)).decode(), end="")
