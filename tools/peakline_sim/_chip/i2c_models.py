"""Register-level models of the two I2C chips, from their data sheets."""

from collections.abc import Callable
from datetime import UTC, datetime


class Ds3231Model:
    """Registers 00h to 12h. As on the chip, the time is latched when a transfer starts."""

    address = 0x68

    def __init__(self, elapsed_s: Callable[[], int]) -> None:
        self.elapsed_s = elapsed_s
        self.registers = bytearray(0x13)
        self.registers[0x0E:0x10] = b"\x1c\x88"  # as at first power-up: the stop flag is set
        self._offset = int(datetime(2000, 1, 1, tzinfo=UTC).timestamp()) - elapsed_s()
        self._pointer = 0
        self._addressed = False
        self._time_written = False

    def now(self) -> int:
        return self._offset + self.elapsed_s()

    def start(self) -> None:
        self.stop()
        time = datetime.fromtimestamp(self.now(), UTC)
        self.registers[:7] = bytes.fromhex(f"{time:%S%M%H0%u%d%m%y}")
        self._addressed = False

    def stop(self) -> None:
        if self._time_written:
            digits = (
                self.registers[:3].hex()
                + self.registers[4:6].hex()
                + "20"
                + self.registers[6:7].hex()
            )
            time = datetime.strptime(digits + "Z", "%S%M%H%d%m%Y%z")
            self._offset = int(time.timestamp()) - self.elapsed_s()
        self._time_written = False

    def write(self, byte: int) -> None:
        if not self._addressed:
            self._pointer, self._addressed = byte, True
            return
        if self._pointer == 0x0F:  # its flags can be cleared, but not set
            byte = byte & 0x08 | byte & self.registers[0x0F] & 0x83
        self.registers[self._pointer] = byte
        self._time_written |= self._pointer < 7
        self._pointer = (self._pointer + 1) % len(self.registers)

    def read(self) -> int:
        byte = self.registers[self._pointer]
        self._pointer = (self._pointer + 1) % len(self.registers)
        return byte


class FramModel:
    """An MB85RC64: two address bytes, then data, each byte stored as it arrives."""

    address = 0x50

    def __init__(self) -> None:
        self.memory = bytearray(8192)
        self._pointer = 0
        self._address_bytes = 0

    def start(self) -> None:
        self._address_bytes = 0

    def stop(self) -> None:
        """It has no write cycle to begin."""

    def write(self, byte: int) -> None:
        if self._address_bytes < 2:
            self._pointer = (self._pointer << 8 | byte) % len(self.memory)
            self._address_bytes += 1
        else:
            self.memory[self._pointer] = byte
            self._pointer = (self._pointer + 1) % len(self.memory)

    def read(self) -> int:
        byte = self.memory[self._pointer]
        self._pointer = (self._pointer + 1) % len(self.memory)
        return byte
