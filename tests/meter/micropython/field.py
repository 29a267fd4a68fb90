"""What goes wrong at a board in the field: its clock, its bus, its FRAM and its test mode."""

from rig import T0, TEST, Board, column, framed, same

DAY = 86400
CLOSE = T0 + 10 * DAY
FRAM, FRAM_FAILED = 0x2000, 11


def scheduled():
    board = Board()
    board.schedule(CLOSE, CLOSE + 30 * DAY)
    board.run(1000, 1)
    return board


def run_to(board, instant):
    board.run(-board.live()["clock"] % 900, 1)
    board.skip(instant - board.live()["clock"], 900)


def case_a_clock_that_is_wrong_for_a_moment_closes_nothing():
    for error in (20 * DAY, 50 * DAY, CLOSE - T0 - 1002, -20 * DAY):
        for wrong_s in (5, 800):
            board = scheduled()
            same(board.write(100, ">I", T0 + 1000 + error), 0)
            board.run(wrong_s, 1)
            board.restart(0)
            same(board.write(100, ">I", T0 + 1000 + wrong_s), 0)
            board.expect(next_period=1, next_close=CLOSE)
            run_to(board, CLOSE + DAY)
            same(column(board.periods(), "end"), [CLOSE])


def case_a_close_that_a_wrong_clock_brought_on_comes_again():
    for by_chip in (False, True):
        board = scheduled()
        if by_chip:
            board.restart(20 * DAY)
        else:
            board.write(100, ">I", T0 + 20 * DAY)
        board.run(3600, 1)
        board.expect(next_period=2)
        board.write(100, ">I", T0 + 5000)
        board.schedule(CLOSE, CLOSE + 30 * DAY)  # as its gateway does after any event
        run_to(board, CLOSE + DAY)
        same(column(board.periods(), "end")[1:], [CLOSE])


def case_a_true_step_over_a_close_closes_once_it_has_stood():
    board = scheduled()
    board.write(100, ">I", CLOSE + 100)
    board.schedule(CLOSE + 30 * DAY)
    board.run(3600, 1)
    same(column(board.periods(), "end"), [CLOSE + 1800])
    board.expect(next_close=CLOSE + 30 * DAY)


def case_a_clock_set_back_just_after_a_close_does_not_bring_it_again():
    board = scheduled()
    run_to(board, CLOSE + 900)
    board.write(100, ">I", CLOSE - 5 * DAY)
    board.run(7200, 1)
    board.write(100, ">I", CLOSE + 8100)
    board.run(3600, 1)
    same(column(board.periods(), "end"), [CLOSE])


def case_listen_only_mode_times_out():
    board, probe = Board(), framed(b"\xf7\x04\0\0\0\x01")
    board.server.answer_rtu(framed(b"\xf7\x08\0\x04\0\0"))
    board.run(599)
    same(board.server.answer_rtu(probe), b"")
    board.run(1)
    board.expect(version=1)


def case_fram_that_keeps_nothing_is_noticed_at_once():
    for from_new in (True, False):
        board = Board()
        board.restart(1)
        board.run(900, 10)
        board.fram.fake = True
        if from_new:
            board.fram.memory[:] = bytes(8192)
            board.restart(0)
        board.run(880, 10)
        assert not board.live()["status"] & FRAM and board.events(FRAM_FAILED)
        shown = board.live()["count"]
        board.restart(5)
        assert 17300 <= shown <= board.live()["count"] <= 17800


def case_memory_that_forgets_without_power_costs_a_minute_at_most():
    board = Board()
    for cut in (1, 2):
        board.run(700, 10)
        before = board.live()["count"]
        board.fram.memory[:] = bytes(8192)
        board.restart(5)
        assert before - 500 <= board.live()["count"] <= before
        same(len(board.events(FRAM_FAILED)), cut)


def case_a_restart_does_not_end_test_mode():
    for fram, now in ((True, T0), (False, T0), (True, None)):
        board = Board(fram, now)
        board.run(100, 1)
        board.set(120, ">H", 10)
        board.run(100, 50)
        board.restart(20)
        board.run(400, 50)
        board.expect(count=100, test_pulses=25000)
        board.run(100)
        assert not board.live()["status"] & TEST and board.live()["peak"] <= 100


def case_a_test_runs_out_during_an_outage():
    board = Board()
    board.set(120, ">H", 10)
    board.run(100, 50)
    board.restart(DAY)
    board.run(10, 1)
    board.expect(count=10)
    same(board.events(6), [(5000, 0)])


def case_a_board_can_be_given_another_serial():
    board = Board()
    same(board.write(30, ">II", 1, 2), 1)
    board.set(30, ">II", 1, 2)
    board.restart(1)
    board.expect(serial=1 << 32 | 2)
