"""Modbus ASCII on the USB port. Being text, it leaves Ctrl-C free to stop the firmware."""

import select
import sys

_LONGEST_LINE = 513


class UsbLines:
    def __init__(self) -> None:
        self._poll = select.poll()
        self._poll.register(sys.stdin, select.POLLIN)
        self._line = b""

    def receive(self) -> bytes:
        """A whole line once it has arrived, and until then nothing."""
        for _ in range(_LONGEST_LINE):
            if not self._ready():
                break
            byte = sys.stdin.buffer.read(1)
            self._line = byte if byte == b":" else (self._line + byte)[:_LONGEST_LINE]
            if byte == b"\n":
                line, self._line = self._line, b""
                return line
        return b""

    def send(self, line: bytes) -> None:
        sys.stdout.buffer.write(line)

    def _ready(self) -> bool:
        for _ in self._poll.ipoll(0):  # unlike poll, this allocates nothing
            return True
        return False
