"""The executor's state machine, the samples that the monitor gets, and the pacing of ticks."""

import math
import time

import numpy as np
import pytest
from monitored_plans import cart_plan

from intersample.runtime.executor.machine import Machine, Phase
from intersample.runtime.executor.preflight import design
from intersample.runtime.executor.settings import ExecutorSettings
from intersample.runtime.link.pacing import Pacer
from intersample.runtime.link.percentiles import LoopTiming
from intersample.runtime.link.protocol import State, Welcome
from intersample.runtime.monitor.samples import Samples

PLAN = cart_plan()
WELCOME = Welcome(("x", "v"), ("a",), {}, period=0.01, watchdog=0.05)
SETTINGS = ExecutorSettings(rate=100)
EPOCH = 5000.0  # the robot's clock, when the executor's reads 0


def state(t, x=(0.0, 0.0), mode="running", run="ours", **fields):
    return State(0, EPOCH + t, list(x), mode, run, fields)


@pytest.fixture
def machine():
    return Machine(design(PLAN, WELCOME, SETTINGS, {}, 0.0), SETTINGS, WELCOME, state(0), 0.0)


@pytest.mark.parametrize("drift", [0.98, 1.02])
def test_plan_time_is_the_robots_however_its_clock_drifts(machine, drift):
    for tick in range(1, 150):
        machine.observe(
            state(tick * 0.01, PLAN.state(max(tick - 3, 0) * 0.01).tolist()), tick * 0.01 * drift
        )
        command = machine.step(tick * 0.01 * drift)
    assert command["t"] == pytest.approx(EPOCH + 1.49) and command["seq"] == 149
    assert command["expires"] == pytest.approx(EPOCH + 1.54) and len(command["u"]) == 6 * 8


@pytest.mark.parametrize(
    ("seen", "reason"),
    [
        (state(-1), "clock jumped by -1 s"),
        (state(60), "clock jumped by +60 s"),
        (state(0.01, x=(math.nan, 0)), "not a number"),
        (state(0.01, run=None), "restarted"),
        (state(0.01, mode="stopping", reason="a switch"), "a switch"),
    ],
)
def test_a_state_that_cannot_be_trusted_ends_the_run_for_good(machine, seen, reason):
    machine.observe(seen, 0.01)
    machine.observe(state(0.02), 0.02)
    assert machine.step(0.02) is None and reason in machine.reason


def test_a_state_that_only_repeats_goes_stale(machine):
    machine.observe(state(0), 0.04)
    assert machine.step(0.04) and machine.step(0.06) is None
    assert machine.reason == "no state came from the robot for 60 ms"


def test_an_abandoned_plan_is_braked_and_keeps_its_first_reason(machine):
    machine.abandon("first")
    machine.abandon("second")
    machine.observe(state(0.01, x=(0, 20)), 0.01)
    assert np.frombuffer(machine.step(0.01)["u"]).tolist() == [-200]
    assert (machine.phase, machine.reason) == (Phase.BRAKING, "first")


@pytest.mark.parametrize("jitter", [-1e-4, 0, 1e-4])
def test_the_first_sample_has_the_plans_first_input_whichever_way_the_tick_falls(jitter):
    samples, rows = Samples(1), []
    samples.run, samples.start = "ours", EPOCH
    for tick in range(-3, 4):  # each state tells the input that followed the one before
        samples.add(state(tick * 0.01 + jitter, u=[tick] if tick > 0 else None))
        rows += [pair for block in samples.blocks() for pair in zip(block.t, block.u, strict=True)]
    assert rows[0][0] == 0 and np.isfinite([u for _, u in rows]).all()
    assert rows[-1][0] == pytest.approx(0.02 + jitter) and rows[-1][1] == [3]


def test_ticks_that_a_stall_missed_are_skipped_not_made_up():
    start = time.monotonic() - 1.0
    pacer = Pacer(0.01, start)
    now = pacer.wait()
    first = pacer.deadline
    assert pacer.skipped >= 100 and 0 <= now - first < 0.01
    assert pacer.wait() >= pacer.deadline > first + 0.009
    assert (pacer.deadline - start) / 0.01 == pytest.approx(round((pacer.deadline - start) / 0.01))


def test_skipped_ticks_count_as_late_and_a_lost_rate_is_reported():
    timing, skipped = LoopTiming(1000), np.r_[np.zeros(94), 5]
    timing.add(np.full(95, 1e-5), np.full(95, 5e-5), skipped)
    figures = timing.figures()
    assert (figures["ticks"], figures["missed"], figures["late_max_us"]) == (95, 5, 5010)
    assert figures["late_p99_us"] == pytest.approx(4010, rel=0.01)
    assert "1000 Hz was not held: 5 of 100 ticks" in timing.warnings()[0]
