"""Sends an image to a board, watches it on trial, and only then tells the board to keep it."""

import asyncio
import contextlib
import hashlib
import struct
import time
from collections.abc import Callable
from dataclasses import dataclass

from peakline_base._api import Key, PeaklineError
from peakline_gateway._bus import decode, nameplate
from peakline_gateway._bus.board import Board, Progress
from peakline_gateway._bus.decode import Inputs
from peakline_gateway._bus.master import NoAnswerError, UnitRefusedError
from peakline_meter._api import layout, registers

_PIECE_SIZE = 240
_TRIES = 5  # a request that meets a flash write goes unanswered
_STALLS_MAX = 20
_LOOK_S = 0.5
_TRIAL_S = 120  # well inside the board's own limit, and over twice its checkpoint with no FRAM
_PROOF_S = 3
_BUSY_PULSES = 150  # in the window: ten a minute, so some must come during the trial
_WENT_BACK = "the new firmware failed, and the board has gone back"
_GOES_BACK = "it goes back to its old firmware by itself within five minutes"


@dataclass(frozen=True)
class Updater:
    image: bytes
    keys: list[Key]
    again: bool  # even to a board that has this very build
    progress: Callable[[int, int, int], None]  # unit, bytes received, bytes in all

    @property
    def _build(self) -> int:
        return int.from_bytes(self.image[:4], "big")

    async def update(self, board: Board) -> bool:
        """False if the board has this build already."""
        board.tries = _TRIES
        before = await board.inputs()
        key = self._key_of(board, before.meter)
        try:
            state = await board.update(registers.ASK)
        except UnitRefusedError:
            raise PeaklineError(nameplate.TOO_OLD) from None
        current = board.about.firmware_build == self._build
        if state.stage == registers.ON_TRIAL and not current:
            raise PeaklineError(f"another update is on trial; {_GOES_BACK}")
        pulses = before.demand_pulses
        if state.stage == registers.ON_TRIAL and before.next_record > 1:
            # The window of an image that does not count says nothing of the load.
            page = await board.read_log(layout.RECORDS, max(before.next_record - 2, 1))
            pulses = max([pulses, *(decode.record(1, data).peak_pulses for data in page.entries)])
        if state.stage != registers.ON_TRIAL:
            if current and not self.again:
                return False
            await self._send(board, await self._begin(board, key, state))
            await self._start(board)
        state = await self._watch(board, before, pulses)
        count = state.updates.to_bytes(4, "big")
        await board.update(registers.KEEP, count + key.code(b"keep" + count))
        await board.inputs()
        if board.about.firmware_build != self._build:
            raise PeaklineError(_WENT_BACK)
        return True

    def _key_of(self, board: Board, meter: str) -> Key:
        if board.about == decode.RELEASE_1:
            raise PeaklineError(nameplate.TOO_OLD)
        if not board.about.key_id:
            raise PeaklineError("it has no key; give it one with `peakline meter setup --new-key`")
        for key in self.keys:
            if key.meter == meter and key.id == board.about.key_id:
                return key
        raise PeaklineError(f"the file does not have meter {meter}'s present key")

    async def _begin(self, board: Board, key: Key, state: Progress) -> Progress:
        digest = hashlib.sha256(self.image).digest()
        manifest = struct.pack(registers.MANIFEST_FORMAT, state.updates, len(self.image), digest)
        try:
            return await board.update(registers.BEGIN, manifest + key.code(b"begin" + manifest))
        except UnitRefusedError:
            # To give up another image that was under way, the board moves its count on.
            if (now := await board.update(registers.ASK)).updates == state.updates:
                raise
            return await self._begin(board, key, now)

    async def _send(self, board: Board, state: Progress) -> None:
        stalls = 0
        while state.received < len(self.image):
            offset = state.received
            self.progress(board.unit, offset, len(self.image))
            piece = self.image[offset : offset + _PIECE_SIZE]
            state = await board.update(registers.SEND, offset.to_bytes(4, "big") + piece)
            stalls += state.received <= offset
            if state.stage != registers.RECEIVING or stalls > _STALLS_MAX:
                raise PeaklineError("it stopped taking the image; run this again")
        self.progress(board.unit, state.received, len(self.image))

    async def _start(self, board: Board) -> None:
        board.tries = 1  # a second would reach the new firmware
        try:
            with contextlib.suppress(NoAnswerError):
                await board.update(registers.START)
        except UnitRefusedError:
            raise PeaklineError("the image was damaged on its way; run this again") from None

    async def _watch(self, board: Board, before: Inputs, pulses: int) -> Progress:
        """Until it has answered, kept time and, if the load was running, counted."""
        deadline, first = time.monotonic() + _TRIAL_S, None
        while time.monotonic() < deadline:
            await asyncio.sleep(_LOOK_S)
            with contextlib.suppress(NoAnswerError):
                state, now = await board.update(registers.ASK), await board.inputs()
                if state.stage == registers.RECEIVING:
                    await self._start(board)
                    continue
                if state.stage != registers.ON_TRIAL or board.about.firmware_build != self._build:
                    raise PeaklineError(_WENT_BACK)
                first = first or now
                counts = now.register > first.register or pulses < _BUSY_PULSES
                if now.epoch == before.epoch and now.clock - first.clock >= _PROOF_S and counts:
                    board.tries = _TRIES
                    return state
        fault = "count" if first else "answer"
        raise PeaklineError(f"the new firmware did not {fault}; {_GOES_BACK}")
