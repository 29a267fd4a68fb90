import struct
from binascii import unhexlify

from rig import T0, Board, framed, same

from peakline_meter._seals import hmac

KEY = bytes(range(100, 132))


def case_hmac_gives_the_vectors_of_rfc_4231():
    long_text = (
        b"This is a test using a larger than block-size key and a larger than block-size data. "
        b"The key needs to be hashed before being used by the HMAC algorithm."
    )
    for key, text, digest in (
        (
            b"\x0b" * 20,
            b"Hi There",
            "b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7",
        ),
        (
            b"Jefe",
            b"what do ya want for nothing?",
            "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843",
        ),
        (
            b"\xaa" * 20,
            b"\xdd" * 50,
            "773ea91e36800e46854db8ebd09181a72959098b3ef8c122d9635514ced565fe",
        ),
        (
            bytes(range(1, 26)),
            b"\xcd" * 50,
            "82558a389a443c0ea4cc819899f2083a85f0faa3e578f8077a2e3ff46729665b",
        ),
        (b"\x0c" * 20, b"Test With Truncation", "a3b6167473100ee06e0c796c2955552b"),
        (
            b"\xaa" * 131,
            b"Test Using Larger Than Block-Size Key - Hash Key First",
            "60e431591ee0b67f0d8a26aacbf5b77f8e0bc6213728c5140546040f0ee37f54",
        ),
        (
            b"\xaa" * 131,
            long_text,
            "9b09ffa71b942fcb27635fbcd5b0e944bfdc63644f0713938a7f51535c3a35e2",
        ),
    ):
        same(hmac(key, text)[: len(digest) // 2], unhexlify(digest))


def case_a_key_needs_the_jumper_and_can_never_be_read():
    board = Board()
    same(board.write(300, ">32s", KEY), 1)
    board.register_map.jumper = True
    board.server.answer_rtu(framed(b"\0" + struct.pack(">BHHB", 16, 300, 16, 32) + KEY))
    same(board.ask(b"\x04\0\x68\0\x02")[2:], bytes(4))
    same(board.write(300, ">32s", KEY), 0)
    board.skip(200 * 900, 900)
    seen = b"".join([entry for log in range(4) for entry in board.log(log).values()])
    for function in (3, 4):
        for address in range(1000):
            seen += board.ask(struct.pack(">BHH", function, address, 2))
    assert not any(KEY[at : at + 4] in seen for at in range(29))


def case_seals_come_daily_and_at_each_close_and_leave_nothing_out():
    board = Board()
    board.skip(10 * 900, 900)
    board.set(300, ">32s", KEY)
    board.schedule(T0 + 150 * 900)
    board.skip(145 * 900, 900)
    board.restart(900)
    board.set(300, ">32s", bytes(range(32)))
    board.skip(96 * 900, 900)
    seals = [struct.unpack(">IIIIIIIBI", e[:33]) for _, e in sorted(board.log(3).items())]
    same([seal[1:3] for seal in seals], [(11, 107), (107, 151), (151, 156), (156, 252)])
    for earlier, later in zip(seals, seals[1:]):
        same((later[3], later[5]), (earlier[4], earlier[6]))
    same(len({seal[8] for seal in seals[:3]}), 1)
    assert seals[3][8] != seals[0][8]
