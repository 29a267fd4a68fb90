import struct
import subprocess

import pytest

from peakline_flash._build import compile_firmware
from peakline_flash._filesystem import Filesystem
from tests import peers
from tests.peers import ROOT

PICO = b"MicroPython v1.25.0 Raspberry Pi Pico with RP2040"


def uf2(payload, family=0xE48BFF56):
    head = struct.pack("<8I", 0x0A324655, 0x9E5D5157, 0x2000, 0x10000000, 256, 0, 1, family)
    return head + payload.ljust(476, b"\0") + struct.pack("<I", 0x0AB16F30)


def test_the_build_fits_the_room_that_the_flash_tests_leave_for_it(cli, tmp_path):
    cli("firmware build --out", tmp_path)
    assert (tmp_path / "main.py").read_bytes() == (ROOT / "firmware" / "main.py").read_bytes()
    assert (tmp_path / "peakline_meter" / "boards" / "pico.mpy").read_bytes()[:2] == b"M\x06"
    filesystem = Filesystem()
    filesystem.install(compile_firmware())
    assert 352 - filesystem.free_blocks() <= 32


def test_micropython_mounts_the_file_system_in_the_image(cli, tmp_path):
    (tmp_path / "stock.uf2").write_bytes(uf2(PICO))
    cli("firmware build --out", tmp_path / "out", "--uf2", tmp_path / "stock.uf2")
    image = (tmp_path / "out" / "peakline.uf2").read_bytes()
    blocks = [image[n : n + 512] for n in range(0, len(image), 512)]
    heads = [struct.unpack_from("<8I", block) for block in blocks]
    assert [head[5:7] for head in heads] == [(n, 16 + 352 * 16) for n in range(len(blocks))]
    assert blocks[0][32:].startswith(PICO) and heads[16][3] == 0x100A0000
    (tmp_path / "flash").write_bytes(b"".join(block[32:288] for block in blocks[16:]))
    code = (
        "import vfs; from peakline_sim._board.parts import Flash\n"
        "print(vfs.VfsLfs2(Flash('flash'), progsize=256).open('main.py', 'r').read())"
    )
    interpreter = peers.micropython()
    assert b"pico.run()" in subprocess.check_output(
        interpreter.running(code), cwd=tmp_path, env=interpreter.environment()
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"text", "not a whole UF2"),
        (bytes(512), "not a UF2"),
        (uf2(PICO, 0xE48BFF59), "not for an RP2040"),
        (uf2(PICO.replace(b"Pico", b"Pico W")), "not the firmware"),
        (uf2(PICO.replace(b"25", b"22")), "too old"),
    ],
    ids=range(5),
)
def test_the_wrong_stock_image_is_refused(cli, tmp_path, content, message):
    (tmp_path / "stock.uf2").write_bytes(content)
    assert message in cli.refuses(
        "firmware build --out", tmp_path / "out", "--uf2", tmp_path / "stock.uf2"
    )


def test_flashing_with_no_board_says_so(cli, tmp_path):
    assert "check the cable" in cli.refuses("firmware flash --port", tmp_path / "absent")
