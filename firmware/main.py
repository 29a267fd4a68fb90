"""MicroPython runs this file at power-up."""

from peakline_meter.boards import pico

pico.run()
