"""Each row of the monitor's table, with no socket and no clock."""

import numpy as np
import pytest
from monitored_plans import cart_plan, plan_through

from intersample.launch.terminal.lines.run import summary_lines
from intersample.runtime.link.protocol import State, Welcome
from intersample.runtime.monitor.machine import (
    COAST_TIME,
    GONE_AFTER,
    LAST_WORD,
    STOP_TIME,
    MonitorMachine,
    Phase,
)
from intersample.runtime.monitor.recorder.summary import exit_code
from intersample.runtime.monitor.settings import MonitorSettings

PLAN = cart_plan()
HARDWARE = Welcome(("x", "v"), ("a",), {}, period=0.01, watchdog=0.05)
STARTED = {"type": "started", "run": "ours", "start": 0.0, "rate": 100.0, "warnings": []}


class Bench:
    """A monitor, and a robot that follows the plan but for `error`."""

    def __init__(self, started=STARTED, plan=PLAN, **settings):
        self.machine = MonitorMachine(plan, MonitorSettings(**settings), HARDWARE, None, 0.0)
        self.plan, self.tick = plan, 0
        if started:
            self.machine.hear(started)

    def run(self, seconds, mode="running", run="ours", error=0.0, requests=(), at=None, **more):
        """With `at`, a function of time, the robot is there and not on the plan."""
        for _ in range(round(seconds * 100)):
            t, self.tick = self.tick / 100, self.tick + 1
            x, u = self.plan.state(min(t, 2)) + error, self.plan.input(min(t, 2))
            x = np.array(at(t), dtype=float) if at else x
            if mode:
                state = State(self.tick, t, x.tolist(), mode, run, {"u": u.tolist(), **more})
                self.machine.observe(state, t)
            self.machine.check()
            self.machine.step(t, requests)
        return self.machine.phase

    def end(self, reason=None, at_rest=True, **more):
        t = self.tick / 100
        self.machine.hear({"type": "ended", "reason": reason, "at_rest": at_rest, "t": t, **more})


def test_it_waits_for_the_executor_however_quiet_the_robot():
    assert Bench(None).run(5, mode=None) is Phase.WAITING


def test_before_the_start_a_refusal_or_a_request_ends_it():
    refused, asked = Bench(None), Bench(None)
    refused.end("not at x0", at_rest=False)
    assert refused.run(0.01) is asked.run(0.01, requests=["Ctrl-C"]) is Phase.OVER
    assert refused.machine.close()["stop_reason"] == "not at x0"
    assert asked.machine.close()["stop_reason"] == "Ctrl-C"


def test_a_run_is_over_when_the_states_reach_the_moment_of_rest():
    bench = Bench()
    assert bench.run(2.2) is Phase.DRIVEN
    bench.end()
    assert bench.run(0.01) is Phase.OVER
    summary = bench.machine.close()
    assert summary["completed"] and summary["at_rest"] and exit_code(summary) == 0


def test_one_request_halts_and_a_second_ends_it():
    bench = Bench()
    assert bench.run(0.1, requests=["first"]) is Phase.DRIVEN and bench.machine.halt == "first"
    assert bench.run(0.01, requests=["first", "second"]) is Phase.OVER
    assert not bench.machine.close()["at_rest"]


@pytest.mark.parametrize("policy", [None, "log"])
def test_on_hardware_a_violation_halts_unless_told_to_log(policy):
    bench = Bench(on_violation=policy)
    assert bench.run(0.1, error=0.7) is Phase.DRIVEN
    assert bool(bench.machine.halt) == (policy is None)


def test_a_robot_that_stops_itself_is_followed_and_gives_the_reason():
    bench = Bench()
    bench.run(0.5)
    assert bench.run(1.7, "stopping") is Phase.STOPPING
    assert bench.run(LAST_WORD - 0.05, "stopped", reason="the watchdog") is Phase.STOPPED
    assert bench.run(0.1, "stopped", reason="the watchdog") is Phase.OVER
    summary = bench.machine.close()
    assert (summary["stop_reason"], summary["at_rest"]) == ("the watchdog", True)
    assert summary["stop_failure"] is None


@pytest.mark.parametrize(
    "at", [lambda t: [t - 5, 1], lambda t: [t - 5, 0], lambda t: [-3, 1]], ids=["both", "x", "v"]
)
def test_a_robot_that_says_stopped_and_coasts_is_not_at_rest(at):
    bench = Bench()
    bench.run(2.01)
    bench.end(at_rest=False)
    assert bench.run(COAST_TIME - 0.1, "stopped", at=at) is Phase.STOPPED
    assert bench.run(0.2, "stopped", at=at) is Phase.OVER
    summary = bench.machine.close()
    assert "x was still changing by 1 a second" in summary["stop_failure"]
    assert (summary["at_rest"], summary["verdict"], exit_code(summary)) == (False, "satisfied", 4)
    lines = dict(summary_lines(summary))
    assert "said that it had stopped" in lines["Stop failed"] and "moving by x" in lines["Stop"]


def test_a_robot_that_coasts_to_rest_is_followed_until_then():
    bench, noise = Bench(), np.random.default_rng(0)
    bench.run(2.01)
    bench.end(at_rest=False)
    assert bench.run(1, "stopped", at=lambda t: [t - 5, 1]) is Phase.STOPPED
    still = bench.run(0.2, "stopped", at=lambda t: noise.normal([-2, 0], [0.003, 0.1]))
    summary = bench.machine.close()
    assert still is Phase.OVER and summary["at_rest"] and exit_code(summary) == 0
    assert summary["stop"]["t"] == 2.01
    assert summary["stop"]["travel"]["x"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("fails_at", "verdict"), [(1.9, "undecided"), (2.5, "satisfied")])
def test_a_stop_that_fails_leaves_a_decided_spec_decided(fails_at, verdict):
    bench = Bench(plan=cart_plan("F[0.2,0.8](x <= -2)"))
    bench.run(fails_at)
    bench.end(at_rest=False)
    bench.run(0.1, at=lambda t: [np.nan, np.nan])
    assert bench.run(2, mode=None) is Phase.OVER
    summary = bench.machine.close()
    assert (summary["verdict"], summary["at_rest"], exit_code(summary)) == (verdict, False, 4)
    assert "last states are missing" in summary["stop_failure"]


@pytest.mark.parametrize(
    ("error", "settings", "halts"),
    [(0.004, {}, False), (0.004, {"stop_on_theorem5": True}, True), (0.2, {}, True)],
)
def test_theorem5_stops_a_run_only_once_the_tube_is_left_too(error, settings, halts):
    bench = Bench(plan=plan_through([1, 1, 1], 1.0), **settings)
    bench.run(0.5, error=np.array([error, 0]))
    assert bool(bench.machine.halt) == halts
    bench.machine.close()
    assert bench.machine.log.kept()[0][-1]["kind"] == "theorem5"
    said = [line["message"] for line in bench.machine.log.kept()[0]]
    wanted = f"the state is {error} from a planned sample; Theorem 5 allows 0, as the plan is still"
    assert any(message.startswith(wanted) for message in said)


@pytest.mark.parametrize("stop_time", [0, STOP_TIME + 2])
def test_a_stop_without_end_is_given_up_and_not_called_rest(stop_time):
    bench = Bench({**STARTED, "stop_time": stop_time})
    bench.machine.check = lambda last=False: None  # the table alone is under test
    assert bench.run(max(stop_time, STOP_TIME) - 0.1, "stopping") is Phase.STOPPING
    assert bench.run(0.2, "stopping") is Phase.OVER
    assert not bench.machine.close()["at_rest"]


def test_the_rest_of_another_run_is_not_ours():
    bench = Bench()
    bench.run(0.5)
    assert bench.run(1, "stopped", run="theirs") is Phase.OVER
    assert not bench.machine.close()["at_rest"]


def test_silence_is_logged_once_and_then_ends_it():
    bench = Bench()
    bench.run(0.5)
    assert bench.run(GONE_AFTER - 0.1, mode=None) is Phase.DRIVEN
    assert bench.run(0.2, mode=None) is Phase.OVER
    summary = bench.machine.close()
    assert summary["violations"] == {"data": 1} and exit_code(summary) == 4
