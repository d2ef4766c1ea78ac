"""The robot's guard, stepped with times of our choosing."""

import math
import struct
import sys

import numpy as np
import pytest

from intersample.runtime.bridge.guard import CLAIM_TIME, DROP_KINDS, LEAD_TIME, Guard
from intersample.runtime.link.protocol import MAX_ROWS, READY, RUNNING, STOPPED, STOPPING, Welcome

OWNER, STRANGER = b"owner", b"stranger"
WATCHDOG, TICK = 0.05, 0.01


def rows(*values):
    return struct.pack(f"<{len(values)}d", *values)


def command(number, start, *values, **changes):
    message = {"type": "command", "run": "first", "seq": number, "t": start, "dt": TICK}
    return message | {"expires": start + WATCHDOG, "u": rows(*values)} | changes


def fresh(tick=TICK, inputs=("a",)):
    limits = {"v": (-0.1, 0.1), "a": (-10.0, 20.0)}
    return Guard(Welcome(("x", "v"), inputs, limits, tick, WATCHDOG), tick)


def claimed(**settings):
    guard = fresh(**settings)
    guard.rest()
    assert guard.claim(OWNER, "first", 0.0) is None
    return guard


def drops(guard):
    return {kind: count for kind, count in guard.dropped.items() if count}


BAD = [
    ("stale", {"expires": 0.005}),
    ("stale", {"t": 0.02 + LEAD_TIME}),
    ("repeated", {"seq": 5}),
    ("repeated", {"seq": 4}),
    ("foreign", {"run": "second"}),
    ("foreign", {"run": ["first"]}),
    ("oversized", {"u": rows(*[9.0] * (MAX_ROWS + 1))}),
    ("malformed", {"u": b""}),
    ("malformed", {"u": bytes(12)}),
    ("malformed", {"u": [9.0]}),
    ("malformed", {"seq": 6.0}),
    ("malformed", {"seq": True}),
    ("malformed", {"t": "now"}),
    ("malformed", {"expires": None}),
    ("malformed", {"dt": 0}),
    ("malformed", {"dt": -TICK}),
    ("non_finite", {"u": rows(9.0, math.nan)}),
    ("non_finite", {"u": rows(-math.inf)}),
    ("non_finite", {"t": math.nan}),
    ("non_finite", {"dt": math.inf}),
    ("non_finite", {"expires": math.inf}),
]


def test_every_kind_of_drop_has_a_case():
    assert {kind for kind, _ in BAD} == set(DROP_KINDS)


@pytest.mark.parametrize(("kind", "changes"), BAD)
def test_a_bad_command_is_counted_and_neither_applied_nor_fed_to_the_watchdog(kind, changes):
    guard = claimed()
    guard.command(OWNER, command(5, 0.0, 1.0), 0.0)
    guard.command(OWNER, command(6, 0.01, 9.0, **changes), 0.01)
    assert drops(guard) == {kind: 1}
    assert guard.input(0.01) == [1.0]
    assert guard.input(WATCHDOG + 0.001) is None
    assert guard.mode == STOPPING


def test_a_dropped_command_does_not_use_up_sequence_numbers():
    guard = claimed()
    guard.command(OWNER, command(1000, 0.0, math.nan), 0.0)
    guard.command(OWNER, command(1, 0.0, 1.0), 0.0)
    assert guard.input(0.0) == [1.0]


def test_each_input_is_clamped_to_its_own_limits():
    guard = claimed(inputs=("free", "a"))
    guard.command(OWNER, command(1, 0.0, 500.0, 500.0, -500.0, -500.0, 3.0, 4.0), 0.0)
    assert [guard.input(k * TICK) for k in range(3)] == [[500, 20], [-500, -10], [3, 4]]
    assert guard.clamped == 2


def test_a_bridge_begins_by_stopping_and_takes_no_claim_until_it_is_at_rest():
    guard = fresh()
    assert guard.mode == STOPPING
    assert "still stopping" in guard.claim(OWNER, "first", 0.0)
    guard.command(OWNER, command(1, 0.0, 1.0), 0.0)
    assert (guard.input(0.0), drops(guard)) == (None, {"foreign": 1})


@pytest.mark.parametrize("run", [None, "", "r" * 65, 7, b"first", ["first"], {}])
def test_a_claim_needs_a_run_id(run):
    guard = fresh()
    guard.rest()
    assert "run id" in guard.claim(OWNER, run, 0.0)
    assert guard.mode == STOPPED


def test_one_executor_at_a_time():
    guard = claimed()
    for client, run in ((STRANGER, "second"), (STRANGER, "first"), (OWNER, "second")):
        assert "another executor" in guard.claim(client, run, 0.0)
    guard.command(STRANGER, command(1, 0.0, 9.0), 0.0)
    assert (guard.mode, guard.input(0.0), drops(guard)) == (READY, None, {"foreign": 1})


def test_a_claim_without_commands_lapses_however_often_it_is_repeated():
    guard = claimed()
    assert guard.claim(OWNER, "first", CLAIM_TIME - TICK) is None
    guard.input(CLAIM_TIME - TICK)
    assert guard.mode == READY
    guard.input(CLAIM_TIME + TICK)
    assert guard.mode == STOPPING


@pytest.mark.parametrize(("expires", "deadline"), [(0.02, 0.02), (1e9, WATCHDOG)])
def test_the_deadline_is_the_earlier_of_expiry_and_watchdog(expires, deadline):
    guard = claimed()
    guard.command(OWNER, command(1, 0.0, 1.0, expires=expires), 0.0)
    assert guard.input(deadline - 0.001) == [1.0]
    assert guard.input(deadline + 0.001) is None
    assert "watchdog" in guard.reason


def test_the_watchdog_is_latched_even_if_a_fresh_command_comes_before_the_next_tick():
    guard = claimed()
    guard.command(OWNER, command(1, 0.0, 1.0), 0.0)
    guard.command(OWNER, command(2, 0.2, 2.0), 0.2)
    assert (guard.mode, guard.input(0.2)) == (STOPPING, None)
    guard.rest()
    guard.command(OWNER, command(3, 0.3, 3.0), 0.3)
    assert (guard.mode, guard.input(0.3)) == (STOPPED, None)


def test_the_last_force_does_not_stay_on_after_a_stop_and_the_first_reason_is_kept():
    guard = claimed()
    guard.command(OWNER, command(1, 0.0, 1.0, 1.0, 1.0), 0.0)
    guard.stop("the button")
    guard.stop("an afterthought")
    assert (guard.input(TICK), guard.reason, guard.run) == (None, "the button", "first")


def test_old_commands_that_flood_in_after_a_reconnect_move_nothing():
    guard = claimed()
    guard.command(OWNER, command(0, 0.0, 1.0), 0.0)
    for seq in range(1, 101):  # a second's queue; the last few have not even expired
        guard.command(OWNER, command(seq, seq * TICK, 9.0), 1.0)
        assert guard.input(1.0) is None
    assert drops(guard) == {"foreign": 100}


def test_a_short_backlog_is_skipped_and_not_played_back():
    guard = claimed()
    for seq in range(4):
        guard.command(OWNER, command(seq, seq * TICK, float(seq)), 3 * TICK)
    assert guard.input(3 * TICK) == [3.0]


def test_releasing_a_stop_never_runs_the_rest_of_the_trajectory():
    guard = claimed()
    guard.command(OWNER, command(1, 0.0, *[9.0] * MAX_ROWS, expires=5.0), 0.0)
    guard.command(OWNER, command(2, 0.03, 9.0), 0.0)
    guard.stop("the button")
    guard.rest()
    assert "never resumes" in guard.claim(OWNER, "first", TICK)
    assert guard.claim(OWNER, "second", TICK) is None
    guard.command(OWNER, command(3, TICK, 9.0), TICK)
    assert [guard.input(k * TICK) for k in range(1, 10)] == [None] * 9
    guard.command(OWNER, command(1, 0.1, 2.0, run="second"), 0.1)
    assert (guard.mode, guard.input(0.1)) == (RUNNING, [2.0])


def test_a_command_waits_for_its_time_and_its_rows_cover_lost_ones():
    guard = claimed()
    guard.command(OWNER, command(1, 0.02, 1.0, 2.0), 0.0)
    assert [guard.input(k * TICK) for k in range(5)] == [None, None, [1.0], [2.0], [2.0]]


def test_a_newer_command_replaces_those_that_begin_no_earlier():
    guard = claimed()
    guard.command(OWNER, command(1, 0.02, 9.0), 0.0)
    guard.command(OWNER, command(2, 0.01, 1.0, 2.0), 0.0)
    assert [guard.input(k * TICK) for k in (1, 2)] == [[1.0], [2.0]]


def test_a_faster_robot_holds_each_row():
    guard = claimed(tick=TICK / 4)
    guard.command(OWNER, command(1, 0.0, 1.0, 2.0, 3.0), 0.0)
    assert [guard.input(k * TICK / 4)[0] for k in range(12)] == [1] * 4 + [2] * 4 + [3] * 4


def test_a_slower_robot_gets_the_impulse_that_was_planned():
    planned = np.random.default_rng(0).uniform(-5, 5, 40)
    guard = claimed()
    guard.command(OWNER, command(1, 0.0, *planned, dt=TICK / 10), 0.0)
    applied = [guard.input(k * TICK)[0] for k in range(4)]
    assert applied == pytest.approx(planned.reshape(4, 10).mean(axis=1))


@pytest.mark.parametrize("count", [3, 7, 11])
def test_the_mean_of_the_largest_numbers_is_still_finite(count):
    guard = claimed(inputs=("free", "a"))
    guard.command(OWNER, command(1, 0.0, *[sys.float_info.max] * 2 * count, dt=TICK / count), 0.0)
    assert guard.input(0.0) == pytest.approx([sys.float_info.max, 20.0])
