"""Cuts the power at every write of one scenario, and restarts from what each cut leaves behind."""

import random

from rig import T0, Board, Flash, same

from peakline_meter import _log
from peakline_sim._board.parts import Fram

START = T0 + 78 * 900
OUTAGE_S = 2


def torn(old, new, start, end):
    """What a cut can leave: nothing written, a part written, and a part written and then noise."""
    yield old
    for cut in (start + 1, (start + end) // 2, end - 1):
        yield new[:cut] + old[cut:]
    cut = random.randrange(start, end)
    noise = bytes([random.getrandbits(8) for _ in range(min(end - cut, 16))])
    yield new[:cut] + noise + old[cut + len(noise) :]


class Scenario:
    def __init__(self, fram):
        self.board = board = Board(fram)
        board.skip(START - T0, 900)
        board.run(900)  # leaves the window empty
        board.schedule(START + 2700)
        board.set(100, ">I", START + 1800 - 70)
        self.base = board.live()["count"]
        self.pulses = []
        self.weights = [1]
        self.cuts = []
        self.look()
        self.watch(board, self.cuts)

    def look(self):
        board = self.board
        self.seen = (board.live(), board.log(0, 70), board.log(1))

    def watch(self, board, cuts):
        def note(blocks, memory):
            cuts.append(
                (blocks, memory, board.rtc.now, list(self.pulses), self.seen, list(self.weights))
            )

        def before_flash_write(block, new, start, end):
            memory = board.fram and bytes(board.fram.memory)
            for remains in torn(board.flash.blocks[block], new, start, end):
                note(
                    board.flash.blocks[:block] + [remains] + board.flash.blocks[block + 1 :], memory
                )

        def fram_write(address, data):
            old, end = bytes(board.fram.memory), address + len(data)
            for remains in torn(old, old[:address] + data + old[end:], address, end):
                note(list(board.flash.blocks), remains)
            board.fram.memory[address:end] = data

        board.flash.before_write = before_flash_write
        if board.fram:
            board.fram.write = fram_write

    def run(self, seconds):
        for _ in range(seconds):
            self.pulses.append(random.randint(1, 9))
            self.board.run(1, self.pulses[-1])
            self.look()

    def play(self):
        board = self.board
        self.run(75)  # a record
        board.set(100, ">I", START + 2700 - 20)  # a cut record, and the log rotates
        self.run(25)  # a scheduled close
        self.weights.append(7)
        board.set(8, ">I", 7)  # a change of settings
        self.weights.pop(0)
        self.look()
        self.run(5)
        same((len(board.periods()), min(board.log(0))), (2, 41))

    def restart_from(self, cut, watched=None):
        blocks, memory, now = cut[:3]
        fram = memory and Fram()
        if fram:
            fram.memory[:] = memory
        board = object.__new__(Board)
        board.flash, board.fram, board.unit, board.starts = Flash(blocks), fram or None, 247, 5
        board.rtc = type(self.board.rtc)(now)
        if watched is not None:
            self.pulses, self.seen, self.weights = cut[3:]
            self.watch(board, watched)
        board.restart(OUTAGE_S)
        board.flash.before_write = None
        return board

    def verify(self, cut, seconds_lost):
        pulses, (shown, records, periods), weights = cut[3:]
        board = self.restart_from(cut)
        live = board.live()
        counted = live["count"] - self.base
        assert sum(pulses[:-seconds_lost]) <= counted <= sum(pulses), "pulses were lost or made up"
        assert live["numerator"] in weights and live["epoch"] == shown["epoch"]
        for register in (
            "count",
            "energy_wh",
            "cumulative_w",
            "next_record",
            "next_period",
            "next_event",
        ):
            assert live[register] >= shown[register], register + " ran backwards"
        assert not (board.events(9) or board.events(10) or board.events(11) or board.events(12)), (
            "a clean cut looked like damage"
        )
        closed = board.log(1)
        assert all(closed[n] == periods[n] for n in periods), "a closed period changed"
        peaks = [period["peak"] for period in board.periods()] + [live["peak"]]
        assert peaks[shown["next_period"] - 1] >= shown["peak"], "the period's maximum fell"
        # Cut between the RTC and the flash, a clock step looks like an outage of its length.
        if board.fram and live["numerator"] == 1 and board.events(1)[-1][1] < 10:
            same(live["window"], counted)
        board.run(1, 3)
        board.set(110, ">I", live["next_period"])
        after = board.log(0, 70)
        assert all(after[n] == records[n] for n in records), "a record changed"
        count = None
        for number in sorted(after):
            entry = after[number]
            total, own = int.from_bytes(entry[10:15], "big"), int.from_bytes(entry[15:18], "big")
            assert count is None or total == count + own, "the records do not add up"
            count = total
        same(count, live["count"] + 3)


def sweep(fram, seconds_lost):
    # Small files, so that the log rotates here, but still too large for littlefs to keep inline.
    _log.SHAPES[0] = (40, 2)
    random.seed(4)
    scenario = Scenario(fram)
    scenario.play()
    again = []
    for index, cut in enumerate(scenario.cuts):
        scenario.verify(cut, seconds_lost)
        if index % 150 == 0:  # and a second cut, at every write of the restart itself
            scenario.restart_from(cut, again)
    for cut in again:
        scenario.verify(cut, seconds_lost)
    print(
        f"{len(scenario.cuts) // 5} writes, {len(scenario.cuts)} "
        f"cuts, {len(again)} more in restarts"
    )
    assert len(scenario.cuts) > 100


def case_with_fram_a_cut_costs_a_second_at_most():
    sweep(True, 1)


def case_without_fram_a_cut_costs_a_minute_at_most():
    sweep(False, 60)
