"""The I2C bus. One glitch must not cost what the FRAM holds, so a failed transfer is tried again.

A chip that missed a clock can hold SDA low for good, so the bus is freed before each new try.
"""

from time import sleep_us

from machine import I2C, Pin

_TRIES = 3
_CLOCKS_MAX = 18  # a byte and its acknowledgement need nine
_HALF_CLOCK_US = 5


class Bus:
    def __init__(self, sda: int, scl: int) -> None:
        self._sda, self._scl = sda, scl
        self._free()

    def read_into(self, chip: int, address: int, buffer: bytearray, bits: int = 8) -> None:
        for left in range(_TRIES, 0, -1):
            try:
                self._i2c.readfrom_mem_into(chip, address, buffer, addrsize=bits)
                return
            except OSError as error:
                self._recover(error, left)

    def write(self, chip: int, address: int, data: "bytes | bytearray", bits: int = 8) -> None:
        for left in range(_TRIES, 0, -1):
            try:
                self._i2c.writeto_mem(chip, address, data, addrsize=bits)
                return
            except OSError as error:
                self._recover(error, left)

    def answers(self, chip: int, bits: int = 8) -> bool:
        try:
            self.read_into(chip, 0, bytearray(1), bits)
        except OSError:
            return False
        return True

    def _recover(self, error: OSError, tries_left: int) -> None:
        self._free()
        if tries_left == 1:
            raise error

    def _free(self) -> None:
        """Clock until SDA is high, then send START and STOP (DS3231 data sheet, page 11).

        Clocking on blindly would feed a chip that was being written another byte to acknowledge.
        """
        sda = _drive(self._sda, True)
        for _ in range(_CLOCKS_MAX):
            _drive(self._scl, True)
            if sda.value():
                break
            _drive(self._scl, False)
        _drive(self._scl, True)
        _drive(self._sda, False)
        _drive(self._sda, True)
        # The time-out covers a whole transfer, and the window takes over 40 ms of the usual 50.
        pins = {"sda": Pin(self._sda), "scl": Pin(self._scl)}
        self._i2c = I2C(self._sda >> 1 & 1, freq=400000, timeout=200000, **pins)  # type: ignore[call-overload]


def _drive(number: int, high: bool) -> Pin:
    """As an open drain."""
    pin = Pin(number, Pin.IN, Pin.PULL_UP) if high else Pin(number, Pin.OUT, value=0)
    sleep_us(_HALF_CLOCK_US)
    return pin
