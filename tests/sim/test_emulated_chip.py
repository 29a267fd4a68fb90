import os
import select
import subprocess
import tty
from fractions import Fraction

import pytest

from bench.servers import PEAKLINE
from peakline_flash._build import compile_firmware
from peakline_flash._filesystem import Filesystem
from peakline_flash._image import build_image, flash_contents
from peakline_gateway._bus import nameplate
from peakline_meter._settings import FACTORY
from peakline_sim._chip.board import EmulatedBoard


@pytest.mark.timeout(1200)
def test_firmware_check_passes(cli, stock_uf2):
    assert "Passed, on an emulated chip" in cli("firmware check --uf2", stock_uf2)


def over_usb(chip, *words):
    """Run a command against the emulated chip's USB port."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    with subprocess.Popen(
        [*PEAKLINE, *words, "--port", os.ttyname(theirs)], stdout=subprocess.PIPE, text=True
    ) as process:
        while process.poll() is None:
            if chip.usb.tx_fifo.empty and select.select([ours], [], [], 0)[0]:
                for byte in os.read(ours, 256):
                    chip.usb.send_serial_byte(byte)
            chip.run(500)
            os.write(ours, chip.usb_output)
            chip.usb_output.clear()
        assert process.returncode == 0
        return process.stdout.read()


@pytest.mark.timeout(1200)
def test_setup_and_an_upgrade_over_usb_keep_settings_and_log(stock_uf2):
    files = compile_firmware() | {"peakline_meter/stale.mpy": b"old"}
    emulated = EmulatedBoard(bytes(flash_contents(build_image(stock_uf2, files))[0]), usb=True)
    emulated.power_on()
    over_usb(emulated.chip, *"meter setup --usb --pulses-per-kwh 1200 --form c".split())
    emulated.toggle(7, 30_000, 1000, (6, 7))
    before = emulated.inputs()
    over_usb(emulated.chip, "firmware", "flash")
    emulated.power_off()
    emulated.power_on()
    after = emulated.inputs()
    assert (after.register, after.epoch) == (
        7,
        before.epoch,
    ) and after.next_event > before.next_event
    assert emulated.ask(b"\x03\0\0\0\x14")[2:] == nameplate.changed(
        FACTORY, {"wh_per_pulse": Fraction(5, 6)}
    )
    emulated.power_off()
    assert "stale.mpy" not in Filesystem(emulated.flash[0xA0000:], "peakline_meter").names("")
