"""`firmware build`, `flash` and `check`."""

from pathlib import Path

from peakline_cli import _flags as flags
from peakline_cli._flags import Arguments, Commands
from peakline_flash import _api as flashing
from peakline_sim import _api as sim


def register(commands: Commands) -> None:
    actions = flags.family(commands, "firmware", "build the firmware, and put it on a board")
    stock = "stock MicroPython for the Raspberry Pi Pico, 1.25 or later"
    build = flags.command(actions, "build", "the files for a board", _build)
    build.add_argument("--out", required=True, type=Path, metavar="DIR", help="where to put them")
    build.add_argument(
        "--uf2", type=Path, metavar="FILE", help=f"also make one image, from {stock}"
    )
    flash = flags.command(
        actions, "flash", "install or upgrade over USB, keeping settings and log", _flash
    )
    flash.add_argument("--port", required=True, help="the board's USB port, like /dev/ttyACM0")
    check = flags.command(actions, "check", "test the built image on an emulated RP2040", _check)
    check.add_argument("--uf2", required=True, type=Path, metavar="FILE", help=stock)


def _build(arguments: Arguments) -> None:
    files = flashing.compile_firmware()
    image = flashing.build_image(arguments.uf2, files) if arguments.uf2 else None
    flashing.write_files(files, arguments.out)
    print(f"Wrote {len(files)} files to {arguments.out}.")
    if image:
        (arguments.out / "peakline.uf2").write_bytes(image)
        print(f"{arguments.out / 'peakline.uf2'} is for a new board: it replaces settings and log.")


def _flash(arguments: Arguments) -> None:
    flashing.flash(arguments.port, flashing.compile_firmware())
    print("The firmware is installed, and the board is restarting.")


def _check(arguments: Arguments) -> None:
    sim.check_firmware(arguments.uf2, lambda text: print(text, flush=True))
