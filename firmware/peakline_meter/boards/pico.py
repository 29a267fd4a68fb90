"""The reference board: a Raspberry Pi Pico, wired as docs/installation.md shows.

One loop does everything, and the second's sample comes first. Flash is written just after a
sample, and never while a reply is going out, because a flash write stops all interrupts.
"""

import gc
import os
import sys
from time import sleep_ms, ticks_add, ticks_diff, ticks_ms

import machine
from machine import I2C, WDT, Pin

from peakline_meter import _layout as layout
from peakline_meter import _registers as registers
from peakline_meter._meter import Meter
from peakline_meter._modbus import Server
from peakline_meter._register_map import RegisterMap
from peakline_meter.boards import _pins as pins
from peakline_meter.boards import _sleep as sleep
from peakline_meter.boards._chips import DS3231_ADDRESS, FRAM_ADDRESS, Ds3231, I2cFram, answers
from peakline_meter.boards._pulse_input import PulseInput
from peakline_meter.boards._rs485 import Rs485
from peakline_meter.boards._usb import UsbLines
from peakline_meter.boards._volume import Volume

__all__ = ["run"]

_WATCHDOG_MS = 8000
_WATCHDOG_CTRL_CLEAR = 0x4005B000  # the RP2040's watchdog control register, at its clear alias
_WATCHDOG_ENABLE = 1 << 30
_STALE_REQUEST_MS = 200
_SLEEP_US = 1000 * (sleep.LONGEST_MS + 1)
_COLLECTION_US = 40000  # several times what a collection takes
_FAULTS = layout.INPUT_FAULT | layout.OVERFLOW | layout.NO_WEIGHT | registers.STORAGE_FAULT
# A bit for each eighth of a second.
_LED_GOOD, _LED_NO_TIME, _LED_TEST, _LED_FAULT = 0b00000001, 0b00000101, 0b01111111, 0b01010101


def _free_i2c_bus() -> None:
    """A reset in mid-transfer can leave a chip holding SDA low. Nine clocks let it finish."""
    Pin(pins.SDA, Pin.IN, Pin.PULL_UP)
    for _ in range(9):
        Pin(pins.SCL, Pin.OUT, value=0)
        Pin(pins.SCL, Pin.IN, Pin.PULL_UP)


class _Board:
    def __init__(self, root: str) -> None:
        self._port = Rs485(pins.TX, pins.RX, pins.DRIVER_ENABLE)
        self._watchdog = WDT(timeout=_WATCHDOG_MS)
        self._led = Pin(pins.LED, Pin.OUT)
        self._jumper = Pin(pins.JUMPER, Pin.IN, Pin.PULL_UP)
        self._input = PulseInput(pins.Y, pins.Z)
        self._usb = UsbLines()
        _free_i2c_bus()
        # The time-out covers a whole transfer, and the window takes over 40 ms of the usual 50.
        i2c = I2C(0, sda=Pin(pins.SDA), scl=Pin(pins.SCL), freq=400000, timeout=200000)  # type: ignore[call-overload]
        self.meter = Meter(
            Volume(root),
            I2cFram(i2c) if answers(i2c, FRAM_ADDRESS) else None,
            Ds3231(i2c) if answers(i2c, DS3231_ADDRESS) else None,
            int.from_bytes(os.urandom(4), "big"),
            machine.reset_cause(),
        )
        self._register_map = RegisterMap(self.meter, int.from_bytes(machine.unique_id(), "big"))
        self._server = Server(self._register_map)
        self._apply_settings()
        self._due = ticks_add(ticks_ms(), 1000)
        self._unstored = False
        self._blink = 0
        self._resting = False
        self._timer = sleep.start_wake_up_timer()

    def step(self) -> None:
        self._resting = False
        port = self._port
        wait_ms = ticks_diff(self._due, ticks_ms())
        if wait_ms <= 0:
            port.release(10000)
            self._sample(1 - wait_ms // 1000 if wait_ms <= -1000 else 1)
            return
        self._input.look()
        self._led.value(self._blink >> (wait_ms >> 7) & 1)
        if port.sending:
            port.release(2000)
        elif self._unstored:
            self._store()
        elif self._settings is not self.meter.state.settings:
            self._apply_settings()  # only now: the reply went out at the old line settings
        else:
            self._serve()
        busy = port.receiving() or (port.sending and not port.sends_for(_SLEEP_US))
        if ticks_diff(self._due, ticks_ms()) > sleep.LONGEST_MS and not busy:
            self._resting = True
            sleep.until_interrupt()

    def _apply_settings(self) -> None:
        self._settings = self.meter.state.settings
        self._input.configure(self._settings)
        self._port.configure(self._settings)

    def _sample(self, seconds: int) -> None:
        """After a long pause the pulses are spread over its seconds, or they would make a peak."""
        meter = self.meter
        pulses = self._input.take()
        while seconds:
            if self._unstored:
                self._port.release(1000000)
                self._store()
            share = pulses // seconds
            pulses -= share
            seconds -= 1
            meter.note_input(self._input.fault)
            meter.count(share)
            self._due = ticks_add(self._due, meter.next_second_ms())
            self._unstored = True
        if self._port.sending:
            meter.store(False)

    def _store(self) -> None:
        meter, began = self.meter, ticks_ms()
        meter.store()
        self._unstored = False
        if meter.tally.second == 450:
            meter.follow_rtc()
        status = meter.status()
        if status & _FAULTS:
            self._blink = _LED_FAULT
        elif status & layout.TEST:
            self._blink = _LED_TEST
        else:
            self._blink = _LED_NO_TIME if status & layout.TIME_UNKNOWN else _LED_GOOD
        if ticks_diff(ticks_ms(), began) > _STALE_REQUEST_MS:
            self._port.spoil()
        self._watchdog.feed()

    def _serve(self) -> None:
        frame = self._port.receive(self._settings.unit)
        if frame:
            self._register_map.jumper = not self._jumper.value()
            reply = self._server.answer_rtu(frame)
            if reply:
                self._port.send(reply)
                if self._port.sends_for(_COLLECTION_US):
                    gc.collect()  # while the reply goes out, so that no later request waits for it
        elif not self._port.receiving():
            line = self._usb.receive()
            if line:
                self._register_map.jumper = not self._jumper.value()
                self._usb.send(self._server.answer_ascii(line))

    def stop(self) -> None:
        self._timer.deinit()
        self._port.release(1000000)
        # Work that Ctrl-C broke off is half done in memory. Leave that as a power cut would.
        if self._resting:
            self._sample(1)
            self.meter.store()
            self.meter.flash_store.commit()


def run() -> None:
    """Meter until Ctrl-C on USB. Any other failure is printed, and restarts the board."""
    board = None
    try:
        board = _Board("/data")
        gc.collect()
        while True:
            board.step()
    except KeyboardInterrupt:
        # mpremote stops the firmware this way, and needs longer than the watchdog allows.
        machine.mem32[_WATCHDOG_CTRL_CLEAR] = _WATCHDOG_ENABLE
        if board:
            board.stop()
    except Exception as error:
        sys.print_exception(error)
        sleep_ms(2000)  # time for a technician's Ctrl-C, should it fail at every start
        machine.reset()
