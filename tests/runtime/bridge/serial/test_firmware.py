"""The C end, stepped with times of our choosing, under sanitizers where there are any."""

import math
import random
import struct
import subprocess

import pytest

from intersample.runtime.bridge.serial import messages
from intersample.runtime.bridge.serial.framing import frame
from intersample.runtime.bridge.serial.messages import MAX_INPUTS, MAX_STATES, Cause, Mode, hello

SESSION = 0x11223344


def command(seq, seen, u=1.0, run=1, session=SESSION):
    return messages.command(session, seq % 2**16, run, seen % 2**32, []) + struct.pack("<f", u)


@pytest.fixture
def running(scripted):
    """A board that has applied 1.0 since time 100, with a command that lasts until 150."""
    board = scripted()
    board.step(0, hello(SESSION))
    assert board.step(100, command(10, 100))[::2] == (Mode.RUNNING, 1.0)
    return board


@pytest.mark.parametrize(("states", "inputs"), [(1, 1), (MAX_STATES, MAX_INPUTS)])
def test_both_ends_read_each_others_messages(scripted, states, inputs):
    board = scripted(states, inputs)
    (welcome,) = board.step(0, hello(SESSION)).payloads
    assert messages.read_version(welcome, SESSION) == messages.VERSION
    assert messages.read_welcome(welcome) == (states, 0.05, [(-2, 3)] * inputs)
    wanted = [1e300, -9.0, 0.0, 0.25, 0.5, 1.0, 2.0, -1.0][:inputs]
    request = messages.command(SESSION, 7, 1, 0, wanted)
    (answer,) = board.step(5, request, speed=0.5).payloads
    applied = tuple(min(max(u, -2), 3) for u in wanted)
    state = (SESSION, 7, 1, 5, Mode.RUNNING, Cause.RESET, (0.5,) * states, applied)
    assert messages.read_state(answer, states, inputs) == state
    assert messages.bytes_a_tick(states, inputs) == (len(frame(request)), len(frame(answer)))
    assert board.step(6).payloads == []


@pytest.mark.parametrize(
    "config", ["0 1 50 0 1", "17 1 50 0 1", "2 9 50 0 1", "2 1 0 0 1", "2 1 50 1 0", "2 1 50 0 inf"]
)
def test_a_wrong_configuration_is_refused(scripted_program, config):
    assert subprocess.run([scripted_program, *config.split()], input=b"").returncode == 3


def test_it_starts_by_braking_within_its_limits_and_takes_no_run_until_it_is_at_rest(scripted):
    board = scripted()
    assert board.step(0, hello(SESSION), speed=5)[:3] == (Mode.STOPPING, Cause.RESET, -2)
    assert board.step(1, command(1, 0), speed=-5)[:3] == (Mode.STOPPING, Cause.RESET, 3)
    assert board.step(2).mode == Mode.STOPPED


@pytest.mark.parametrize("session", [0, SESSION])
def test_after_a_reset_it_takes_no_command_before_a_hello(scripted, session):
    board = scripted()
    board.step(0)
    step = board.step(1, command(1, 0, session=session))
    assert (step.mode, step.u) == (Mode.STOPPED, 0)
    assert messages.read_state(step.payloads[0], 2, 1).session == 0


@pytest.mark.parametrize(
    "payload",
    [
        pytest.param(command(11, 69, 2.0), id="stale"),
        pytest.param(command(11, 121, 2.0), id="from the future"),
        pytest.param(command(10, 120, 2.0), id="repeated"),
        pytest.param(command(9, 120, 2.0), id="overtaken"),
        pytest.param(command(11, 120, 2.0, session=5), id="another session"),
        pytest.param(command(11, 120, 2.0, run=2), id="another run"),
        pytest.param(command(11, 120, math.nan), id="NaN"),
        pytest.param(command(11, 120, -math.inf), id="infinite"),
        pytest.param(command(11, 120, 2.0) + bytes(4), id="too long"),
        pytest.param(command(11, 120, 2.0)[:-1], id="too short"),
        pytest.param(messages.poll(SESSION, 11), id="a poll"),
        pytest.param(hello(SESSION), id="a repeated hello"),
    ],
)
def test_only_a_valid_command_is_applied_or_feeds_the_watchdog(running, payload):
    assert running.step(120, payload).u == 1.0
    assert running.step(150).u == 1.0
    assert running.step(151, speed=0.1)[:3] == (Mode.STOPPING, Cause.WATCHDOG, -1.0)


def test_the_watchdog_is_latched_until_a_new_run(running):
    assert running.step(200, command(11, 200))[:3] == (Mode.STOPPED, Cause.WATCHDOG, 0)
    assert running.step(201, command(12, 201))[:3] == (Mode.STOPPED, Cause.WATCHDOG, 0)
    assert running.step(202, command(13, 202, run=2)).mode == Mode.RUNNING


def test_commands_that_waited_in_a_buffer_are_not_applied_late(running):
    assert running.step(130, *(command(11 + k, 100 + k, 0.25 * k) for k in range(9))).u == 2.0
    running.step(131, messages.stop(SESSION, 20))
    late = [command(21 + k, 132 + k, run=2) for k in range(50)]
    assert running.step(1000, *late)[::2] == (Mode.STOPPED, 0)


@pytest.mark.parametrize(
    ("payloads", "world", "cause"),
    [
        ([messages.stop(SESSION, 11)], {}, Cause.BRIDGE),
        ([messages.stop(5, 0)], {}, Cause.BRIDGE),
        ([hello(5)], {}, Cause.BRIDGE),
        ([], {"switch": True}, Cause.SWITCH),
        ([], {"speed": math.nan}, Cause.SENSOR),
    ],
)
def test_each_way_to_stop_is_latched_and_keeps_its_cause(running, payloads, world, cause):
    step = running.step(110, *payloads, **{"speed": 0.1} | world)
    assert step[:3] == (Mode.STOPPING, cause, 0.0 if "speed" in world else -1.0)
    running.step(111)
    assert running.step(112, command(12, 112))[:3] == (Mode.STOPPED, cause, 0)


def test_a_run_that_opens_while_the_switch_is_pressed_applies_nothing(running):
    running.step(110, switch=True)
    assert running.step(111, command(11, 110, run=2), switch=True)[1:3] == (Cause.SWITCH, 0)


def test_the_clock_and_the_sequence_number_may_wrap_around(scripted):
    board = scripted()
    board.step(-40, hello(SESSION))
    for k in range(-3, 4):
        assert board.step(10 * k, command(k, 10 * k - 10, k / 2))[::2] == (Mode.RUNNING, k / 2)
    assert board.step(71).cause == Cause.WATCHDOG


def test_noise_is_never_taken_for_a_request_and_the_next_frame_is_read(running):
    rng, line = random.Random(0), frame(command(11, 100, 2.0))
    noises = [rng.randbytes(rng.randrange(700)) for _ in range(500)]
    noises += [bytes(rng.choices(range(1, 9), k=size)) for size in range(300)]
    noises += [(int.from_bytes(line) ^ 1 << b).to_bytes(len(line)) for b in range(8 * len(line))]
    for noise in noises:
        step = running.step(100, raw=noise)
        assert (step.u, step.payloads) == (1.0, [])
        assert len(running.step(100, messages.poll(SESSION, 0)).payloads) == 1


def test_random_payloads_with_good_checksums_keep_the_input_within_its_limits(scripted):
    rng, board, modes = random.Random(1), scripted(MAX_STATES, MAX_INPUTS), set()
    for now in range(3000):
        sound = messages.command(SESSION, now, now // 20, now, []) + rng.randbytes(4 * MAX_INPUTS)
        odd = rng.choice([b"H", b"C", b"X", b"P", b"\0"]) + rng.randbytes(rng.randrange(60))
        step = board.step(now, rng.choice([hello(SESSION), sound, odd, odd]))
        assert -2 <= step.u <= 3
        modes.add(step.mode)
    assert modes >= {Mode.RUNNING, Mode.STOPPED}
