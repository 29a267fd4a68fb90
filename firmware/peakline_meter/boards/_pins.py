"""The reference board's GPIO numbers. `firmware build --pins` gives another table."""

REFERENCE = {
    "tx": 0,
    "rx": 1,
    "driver_enable": 2,
    "sda": 4,
    "scl": 5,
    "y": 6,
    "z": 7,
    "jumper": 8,
    "supply_sense": 9,
    "second_y": 10,
    "second_z": 11,
    "alarm": 12,
    "test_y": 14,
    "test_z": 15,
    "led": 25,
}
NONE = -1  # for a signal that a board does not have
