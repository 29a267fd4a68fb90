"""Runs the firmware of several boards, on commands that arrive as lines of JSON.

It stands where `boards/pico.py` stands on a real board, and the firmware above it is the same.
When time is run forward in bulk every second is still counted, but the per-second checkpoint is
written only at the end, since no power cut can come in between.
"""

import json
import os
import sys
from binascii import hexlify, unhexlify

from peakline_meter._api import PROGRAM_SIZE, Meter, RegisterMap, Server, Settings, Volume
from peakline_sim._board.parts import Flash, Fram, Rtc
from peakline_sim._board.pulses import PulseOutput

_POWER_ON = 1
_LITTLEFS = sys.implementation.name == "micropython"
if _LITTLEFS:
    import vfs


class Board:
    def __init__(
        self,
        folder: str,
        serial: int,
        settings: str,
        fram: bool,
        rtc: bool,
        now: "int | None",
        epoch: int,
    ) -> None:
        self._serial = serial
        self._epoch = epoch  # what a new log would get
        self._fram = Fram() if fram else None
        self._rtc = Rtc(now) if rtc else None
        self._root = f"{folder}/{serial:016x}"
        self._flash = None
        if _LITTLEFS:
            self._flash = Flash(self._root + ".flash")
            self._root = f"/board{serial:016x}"
            if self._flash.blank:
                vfs.VfsLfs2.mkfs(self._flash, progsize=PROGRAM_SIZE)  # type: ignore[arg-type]
            vfs.mount(vfs.VfsLfs2(self._flash, progsize=PROGRAM_SIZE), self._root)  # type: ignore[arg-type]
        else:
            Volume(self._root)
        self._jumper = False
        self._owed_ms = 0
        self._uncounted = 0
        self._meter: Meter | None = None
        wanted = Settings(unhexlify(settings))
        self._output: PulseOutput = PulseOutput(f"{folder}/{serial:016x}.load", wanted.weight)
        self.power(True)
        assert self._meter
        self._meter.configure(wanted)

    def power(self, on: bool) -> None:
        if not on:
            self._meter = None
        elif self._meter is None:
            self._epoch += 1
            volume = Volume(self._root + "/data")
            self._meter = Meter(volume, self._fram, self._rtc, self._epoch, _POWER_ON)
            self._register_map = RegisterMap(self._meter, self._serial)
            self._server = Server(self._register_map)

    def jumper(self, fitted: bool) -> None:
        self._jumper = fitted

    def skew(self, seconds: "int | None") -> None:
        """Put the clock chip out by so much, or stop it as a flat battery would."""
        if self._rtc and seconds is None:
            self._rtc.now = None
        elif self._rtc and seconds:
            self._rtc.run(seconds)

    def wipe(self) -> None:
        """Remove the log, as a technician can over USB, and restart."""
        self.power(False)
        logs = self._root + "/data/log/"
        for epoch in os.listdir(logs):
            for name in os.listdir(logs + epoch):
                os.remove(logs + epoch + "/" + name)
            os.rmdir(logs + epoch)
        self.power(True)

    def break_wire(self, broken: bool) -> None:
        if self._meter:
            self._meter.note_input(broken)

    def run(self, seconds: int) -> None:
        meter = self._meter
        if self._rtc:
            self._rtc.run(seconds)
        # The load keeps true time, while a slewing board's seconds are a little long or short.
        while meter and seconds and (meter.slew_ms or self._uncounted):
            seconds -= 1
            self._owed_ms += 1000
            self._uncounted += self._output.take()
            while self._owed_ms >= 500:
                self._owed_ms -= meter.next_second_ms()
                if meter.count(self._uncounted):
                    meter.store()
                self._uncounted = 0
        self._output.feed(meter, seconds)
        if meter:
            meter.store()

    def clock(self) -> bytes:
        """Its time as text, or nothing if it is off."""
        return str(self._meter.recorder.now()).encode() if self._meter else b""

    def answer(self, frame: bytes) -> bytes:
        if self._meter is None:
            return b""
        self._register_map.jumper = self._jumper
        return self._server.answer_rtu(frame)

    def remove(self) -> None:
        self._output.close()
        if self._flash:
            vfs.umount(self._root)
            self._flash.close()


def main() -> None:
    boards: dict[int, Board] = {}
    while line := sys.stdin.readline():
        command, *arguments = json.loads(line)
        reply = b""
        if command == "frame":
            frame = unhexlify(arguments[0])
            # Two boards at one address garble each other, as they would on a wire.
            replies = [reply for reply in [b.answer(frame) for b in boards.values()] if reply]
            reply = replies[0][:-1] if len(replies) > 1 else b"".join(replies)
        elif command == "run":
            for board in boards.values():
                board.run(arguments[0])
        elif command == "add":
            boards[arguments[1]] = Board(*arguments)
        elif command == "remove":
            boards.pop(arguments[0]).remove()
        else:
            reply = getattr(boards[arguments[0]], command)(*arguments[1:]) or b""
        print("=" + hexlify(reply).decode())
