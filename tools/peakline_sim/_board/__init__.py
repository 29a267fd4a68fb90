"""The simulator's inner half, which runs under MicroPython beside the firmware."""
