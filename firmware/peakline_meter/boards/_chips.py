"""The two I2C chips: a DS3231 clock, and an MB85RC or FM24 FRAM of 8 KB or more."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from peakline_meter.boards._i2c import Bus

DS3231_ADDRESS = 0x68
FRAM_ADDRESS = 0x50

_CONTROL = 0x0E
_STATUS = 0x0F
_OSCILLATOR_STOPPED = 0x80
_TWELVE_HOUR = 0x40
_YEAR_2000 = 946684800
_MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def _days_in(year: int, month: int) -> int:
    """The chip's calendar, right from 2000 to 2099. `time` has a different epoch by port."""
    return _MONTH_DAYS[month - 1] + (month == 2 and year % 4 == 0)


class Ds3231:
    def __init__(self, bus: "Bus") -> None:
        self._bus = bus

    def read(self) -> "int | None":
        raw = bytearray(_STATUS + 1)
        try:
            # One transfer: the chip latches the time as it starts, so no field can roll over.
            self._bus.read_into(DS3231_ADDRESS, 0, raw)
        except OSError:
            return None
        if raw[_STATUS] & _OSCILLATOR_STOPPED or any(byte & 15 > 9 for byte in raw[:7]):
            return None
        second, minute, hour, _, day, month, year = [(b >> 4) * 10 + (b & 15) for b in raw[:7]]
        if raw[2] & _TWELVE_HOUR:
            hour = hour % 20 % 12 + (12 if raw[2] & 0x20 else 0)
        if not (second < 60 and minute < 60 and hour < 24 and 1 <= month <= 12 and year < 100):
            return None
        if not 1 <= day <= _days_in(year, month):
            return None
        days = 365 * year + (year + 3) // 4 + sum(_days_in(year, m) for m in range(1, month))
        return _YEAR_2000 + (days + day - 1) * 86400 + hour * 3600 + minute * 60 + second

    def write(self, now: int) -> None:
        if now < _YEAR_2000:
            return
        days, second = divmod(now - _YEAR_2000, 86400)
        weekday = (days + 5) % 7 + 1
        year, month, days = days // 1461 * 4, 1, days % 1461
        while days >= _days_in(year, month):
            days -= _days_in(year, month)
            year, month = year + month // 12, month % 12 + 1
        fields = (second % 60, second // 60 % 60, second // 3600, weekday, days + 1, month, year)
        try:
            self._bus.write(DS3231_ADDRESS, 0, bytes([n // 10 << 4 | n % 10 for n in fields]))
            # Keep the oscillator running on the battery, and only now declare the time valid.
            self._bus.write(DS3231_ADDRESS, _CONTROL, b"\x1c\x00")
        except OSError:
            return  # the quarter-hourly comparison finds the clock wrong and tries again


class I2cFram:
    def __init__(self, bus: "Bus") -> None:
        self._bus = bus

    def read_into(self, address: int, buffer: bytearray) -> None:
        self._bus.read_into(FRAM_ADDRESS, address, buffer, 16)

    def write(self, address: int, data: "bytes | bytearray") -> None:
        self._bus.write(FRAM_ADDRESS, address, data, 16)


def find_chips(bus: "Bus") -> "tuple[I2cFram | None, Ds3231 | None]":
    fram = I2cFram(bus) if bus.answers(FRAM_ADDRESS, 16) else None
    return fram, Ds3231(bus) if bus.answers(DS3231_ADDRESS) else None
