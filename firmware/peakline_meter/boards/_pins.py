"""The reference board's GPIO numbers."""

TX = 0
RX = 1
DRIVER_ENABLE = 2
SDA = 4
SCL = 5
Y = 6
Z = 7
JUMPER = 8
LED = 25
