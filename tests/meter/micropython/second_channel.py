"""The second channel, and the prediction."""

import random
import struct

from rig import Board, number, same

KVARH, ALARM = 2, 0x400


def two_channels(**options):
    board = Board(**options)
    board.set(21, ">HHHII", KVARH, 0, 5, 3, 1)
    return board


def second_records(board):
    """Each one's pulses, count and pulses in the first channel's highest window, by number."""
    log = board.log(0, channel=KVARH)
    return {n: (number(e[15:18]), number(e[10:15]), number(e[18:21])) for n, e in log.items()}


def predicted(board):
    return struct.unpack(">I", board.ask(b"\x04\0\x30\0\x02")[2:])[0]


def case_it_is_counted_in_the_very_window_that_sets_the_peak():
    random.seed(3)
    board, first, second = two_channels(), [0] * 900, [0] * 900
    for _ in range(40):
        rates = random.randint(0, 9), random.randint(0, 9)
        for _ in range(random.randint(1, 300)):
            board.run(1, *rates)
            first.append(rates[0])
            second.append(rates[1])
        if random.random() < 0.2:
            board.restart(7)
            first += [0] * 7
            second += [0] * 7
    found = second_records(board)
    assert len(found) > 4
    for n, (pulses, count, at_peak) in found.items():
        ends = range(900 * n + 1, 900 * n + 901)
        windows = [sum(first[end - 900 : end]) for end in ends]
        end = ends[windows.index(max(windows))]
        same(at_peak, sum(second[end - 900 : end]))
        same((pulses, count), (sum(second[ends[0] - 1 : ends[-1]]), sum(second[: ends[-1]])))


def case_its_log_begins_when_it_is_turned_on_and_ends_when_it_is_off():
    board = Board()
    board.run(2000, 1)
    board.set(21, ">HHHII", KVARH, 0, 5, 3, 1)
    board.run(1600, 1, 2)
    board.set(21, ">H", 0)
    board.run(900, 1, 2)
    same(second_records(board), {4: (1400, 1400, 1400), 5: (1800, 3200, 1800)})
    same(board.ask(b"\x04\0\x38\0\x04")[2:], (3 * 3200).to_bytes(8, "big"))
    same(len(board.periods()), 2)


def case_the_prediction_is_what_the_window_then_reads():
    random.seed(5)
    board = Board()
    for _ in range(6):
        for _ in range(random.randint(1, 700)):
            board.run(1, random.randint(0, 20))
        rate = random.randint(0, 20)
        board.run(60, rate)
        said = predicted(board)
        board.run(300, rate)
        same(said, board.live()["demand_w"])


def case_a_step_in_the_load_raises_the_alarm_before_the_window_passes_the_limit():
    for rate in (13, 20, 500):
        board = Board()
        board.set(28, ">I", 43200)  # 12 pulses a second
        board.run(1000, 10)
        while not board.live()["status"] & ALARM:
            board.run(1, rate)
            assert board.live()["demand_w"] <= 43200


def case_the_alarm_holds_until_the_prediction_is_well_under_the_limit():
    board, states = Board(), []
    board.set(28, ">I", 360000)
    for rate in (100, 101, 96, 95, 100):
        board.run(900, rate)
        states.append(bool(board.live()["status"] & ALARM))
    same(states, [False, True, True, False, False])
