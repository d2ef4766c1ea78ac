"""The bridge's judgement of a board, against the real firmware and with a clock of our own."""

import math

import pytest

from intersample.core.errors import RunError
from intersample.runtime.bridge.serial import messages
from intersample.runtime.bridge.serial.messages import COUNTER_RANGE, Mode
from intersample.runtime.bridge.serial.session import SILENCE, Session

NUMBER, PATIENCE, TICK_MS = 77, 0.05, 5


class Pair:
    """A session and a board that have shaken hands."""

    def __init__(self, board):
        self.board, self.session, self.ms = board, Session(NUMBER, 2, 1, PATIENCE), 0
        board.step(0, messages.hello(NUMBER))
        self.tick(self.session.poll(0.0))

    @property
    def now(self):
        return self.ms / 1000

    def tick(self, *requests, **world):
        self.step = self.board.step(self.ms, *requests, **world)
        self.ms += TICK_MS
        return self.session.hear(self.step.payloads, self.now)

    def drive(self, **world):
        return self.tick(self.session.command([1.0], self.now), **world)

    def stop(self, **world):
        self.tick(self.session.stop(self.now), **world)
        return self.session.finish_stop()


@pytest.fixture
def pair(scripted):
    return Pair(scripted())


def test_runs_follow_each_other_with_a_stop_between(pair):
    for run in (1, 2):
        for _ in range(30):
            state = pair.drive(speed=1)
        assert (state.run, state.mode, state.u) == (run, Mode.RUNNING, (1.0,))
        assert [pair.stop(speed=speed) for speed in (1, 0.5, 0)] == [False, False, True]
    assert pair.session.fault is None


def test_an_answer_from_before_a_stop_does_not_confirm_it(pair):
    assert pair.stop()
    earlier = pair.board.step(pair.ms, pair.session.poll(pair.now)).payloads
    pair.session.stop(pair.now + 0.001)
    assert pair.session.hear(earlier, pair.now + 0.002).mode == Mode.STOPPED
    assert not pair.session.finish_stop()


def test_a_state_that_waited_in_a_buffer_is_not_passed_off_as_new(pair):
    waiting = pair.board.step(pair.ms, pair.session.poll(pair.now)).payloads
    assert pair.session.hear(waiting, pair.now + 10 * SILENCE) is None
    assert pair.session.fault is None


def test_a_few_lost_frames_cost_nothing(pair):
    for _ in range(10):
        for _ in range(3):
            pair.session.command([1.0], pair.now)
            assert pair.tick() is None
        assert pair.drive().mode == Mode.RUNNING
    assert pair.session.fault is None


@pytest.mark.parametrize(
    ("world", "reason"), [({"switch": True}, "asked for a stop"), ({"speed": math.nan}, "number")]
)
def test_a_board_that_stops_itself_gets_no_more_commands(pair, world, reason):
    pair.drive()
    pair.drive(**world)
    assert pair.stop()
    with pytest.raises(RunError, match=reason):
        pair.drive()


def test_the_boards_watchdog_is_reported(pair):
    pair.drive()
    pair.ms += 100
    pair.drive()
    assert "board's watchdog" in pair.session.fault
    assert pair.step.u == 0


@pytest.mark.parametrize("driving", [False, True])
def test_a_reset_is_a_fault_and_the_stop_is_still_confirmed(pair, scripted, driving):
    if driving:
        pair.drive()
    pair.board = scripted()
    pair.tick(pair.session.poll(pair.now))
    assert pair.session.fault == "the board reset"
    assert pair.stop()


def test_a_board_that_never_takes_the_run_is_a_fault(pair):
    pair.tick(speed=1)
    for _ in range(15):
        if not pair.session.fault:
            assert pair.drive(speed=1).mode == Mode.STOPPING
    assert "did not take" in pair.session.fault


@pytest.mark.parametrize(("driving", "patience"), [(False, SILENCE), (True, PATIENCE)])
def test_silence_is_a_fault_sooner_in_a_run(pair, driving, patience):
    if driving:
        pair.drive()
    pair.session.poll(pair.now)
    pair.session.hear([], pair.now + 0.9 * patience)
    assert pair.session.fault is None
    pair.session.hear([], pair.now + 1.1 * patience)
    assert "does not answer" in pair.session.fault


def test_sequence_numbers_wrap_around(pair):
    for _ in range(COUNTER_RANGE - 5):
        pair.session.poll(pair.now)
    assert [pair.drive().seq for _ in range(5)] == [65533, 65534, 65535, 0, 1]
    assert (pair.step.mode, pair.session.fault) == (Mode.RUNNING, None)
