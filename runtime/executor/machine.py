"""The executor's state machine, from the robot's acceptance of a claim to the end of the run.

    phase     event                                                next phase
    --------  ---------------------------------------------------  ----------
    TRACKING  the plan ends                                        BRAKING
    TRACKING  a signal, a violation, a dead monitor (`abandon`)    BRAKING
    BRAKING   at rest; or out of time, or not slowing (`release`)  DONE
    either    the robot does not answer its input (`release`)      DONE
    either    no usable state, or the robot stopped (`release`)    DONE

No edge leads back, so a run never resumes. In DONE the loop tells the robot to run its own stop.
"""

import math
from collections.abc import Callable
from enum import Enum

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.runtime.executor.control.plan_table import PlanTable
from intersample.runtime.executor.preflight import Controller
from intersample.runtime.executor.response.senses import CHECK_TIME
from intersample.runtime.executor.response.watch import ResponseWatch, applied
from intersample.runtime.executor.settings import ExecutorSettings
from intersample.runtime.executor.stopping.leaving import Braking, ServoBraking
from intersample.runtime.link.protocol import (
    READY,
    RUNNING,
    STOP_TIME,
    Message,
    State,
    Welcome,
    text_of,
)

LEAD = 0.03  # seconds from the claim to the plan's start, so that the first command is in time
STALE_PERIODS = 4  # a state this many periods old is stale, if that is longer than the watchdog


class Phase(Enum):
    """Where a run stands."""

    TRACKING = "tracking"
    BRAKING = "braking"
    DONE = "done"


class Machine:
    """Turns states into commands. `now` is any steady clock; plan time is on the robot's."""

    def __init__(
        self,
        controller: Controller,
        settings: ExecutorSettings,
        welcome: Welcome,
        claimed: State,
        now: float,
    ) -> None:
        self.phase = Phase.TRACKING
        self.reason: str | None = None  # why the run was cut short
        self.stop_failure: str | None = None  # why braking ended before the robot was at rest
        self.let_go: str | None = None  # either of those, if the robot did not answer
        self.at_rest = False
        self._period, self._watchdog = 1 / settings.rate, welcome.watchdog
        self.start = claimed.t + math.ceil(LEAD / welcome.period) * welcome.period
        self.time = claimed.t - self.start  # plan time of the latest step
        self._tracker, self._settings, self._welcome = controller.tracker, settings, welcome
        laws = self._laws = controller.stopping
        self._watch = ResponseWatch(laws.response, welcome, claimed.x)
        self._planned = _planned_readings(laws.plan)
        self._setpoints: PlanTable | None = None
        self._braking: Braking | ServoBraking | None = None
        self._stale = max(welcome.watchdog, STALE_PERIODS * welcome.period)
        self._run, self._seq = claimed.run, 0
        self._state, self._arrived = claimed, now
        self._u = np.zeros((1, len(welcome.inputs)))  # the latest command's

    @property
    def longest_stop(self) -> float:
        """About the most seconds that braking, or else the robot's own stop, may take."""
        law = self._laws.law.brake
        braking = self._settings.stated_brake_timeout or law.timeout(law.envelope.state_size)
        return max(STOP_TIME, self._welcome.stop_timeout, braking)

    def started(self) -> Message:
        """Return what the monitor is told at the start."""
        stop_time = max(STOP_TIME, self._welcome.stop_timeout)
        run = {"run": self._run, "start": self.start, "rate": self._settings.rate}
        return {**run, "stop_time": stop_time}

    def outcome(self) -> Message:
        """Return what the monitor is told at the end."""
        ending = {"reason": self.reason, "at_rest": self.at_rest, "t": self.time}
        kind = self._braking and self._braking.kind
        return {**ending, "stop_failure": self.stop_failure, "let_go": self.let_go, "stop": kind}

    def observe(self, state: State, now: float) -> None:
        """Take the newest state from the robot."""
        step = state.t - self._state.t
        if state.run != self._run:
            self.release("the robot restarted, or another run took it")
        elif state.mode != RUNNING and state.mode != READY:
            self.release(text_of(state.message.get("reason"), "the robot stopped itself"))
        elif not math.isfinite(sum(state.x) + step):
            self.release("the robot reported a state that is not a number")
        elif step < 0 or step > now - self._arrived + self._stale:
            self.release(f"the robot's clock jumped by {step:+.3g} s")
        elif step > 0:
            self._state, self._arrived = state, now
            if state.t > self.start:  # before that, no input has been applied
                self._watch.recent.append((state, self._u))

    def abandon(self, reason: str) -> None:
        """Leave the plan and brake."""
        if self.phase is not Phase.DONE:
            self.phase, self.reason = Phase.BRAKING, self.reason or reason

    def release(self, reason: str) -> None:
        """End at once, and leave stopping to the robot."""
        if self.phase is Phase.TRACKING:
            self.reason = reason
        elif self.phase is Phase.BRAKING:
            self.stop_failure = reason
        self.phase = Phase.DONE

    def step(self, now: float) -> Message | None:
        """Return this tick's command, or None once the run is over."""
        state, age, watch = self._state, now - self._arrived, self._watch
        if age > self._stale:
            self.release(f"no state came from the robot for {age * 1e3:.0f} ms")
        measured = state.t - self.start
        self.time = measured + age
        tick = max(int(self.time / self._period + 1e-3), 0)
        if measured > watch.due and self.phase is not Phase.DONE:
            self._judge(measured)
        setpoints = None
        if self.phase is Phase.TRACKING and tick < self._tracker.ticks:
            u = self._tracker.command(tick, measured, state.x)
            if self._welcome.setpoints:
                setpoints = self._planned_setpoints(len(u)).at(tick + 1)
        elif self.phase is not Phase.DONE:
            u, setpoints = self._brake(tick * self._period, measured)
        if self.phase is Phase.DONE:
            return None
        if eased := watch.motors.eased:
            u = u.copy()
            u[:, eased[0]] = eased[1]
        self._seq, self._u = self._seq + 1, u
        command = {
            "type": "command",
            "run": self._run,
            "seq": self._seq,
            "t": self.start + tick * self._period,
            "dt": self._period,
            "expires": state.t + age + self._watchdog,
            "u": u.tobytes(),
        }
        if setpoints is not None:
            command["setpoints"] = setpoints.tobytes()
        return command

    def _planned_setpoints(self, rows: int) -> PlanTable:
        if self._setpoints is None:
            plan, names = self._laws.plan, self._welcome.setpoints
            self._setpoints = PlanTable(plan, names, self._period, rows)
        return self._setpoints

    def _judge(self, measured: float) -> None:
        if braking := self._braking:
            cause = self._watch.check(measured, braking.wanted(), braking.runs_away)
        else:
            cause = self._watch.check(measured, self._planned(measured))
        if cause:
            self.let_go = cause
            self.release(cause)

    def _brake(self, t: float, measured: float) -> tuple[Matrix, Matrix | None]:
        if self._braking is None:
            self.phase, timeout = Phase.BRAKING, self._settings.stated_brake_timeout
            estimator, names = self._tracker.estimator(), self._welcome.setpoints
            self._braking = (
                ServoBraking(self._laws, estimator, timeout, t, self._period, names)
                if names
                else Braking(self._laws, estimator, timeout, self._watch.load())
            )
        braking = self._braking
        command = braking.command(t, measured, self._state.x, applied(self._state, self._u))
        if braking.at_rest:
            self.phase, self.at_rest = Phase.DONE, True
        elif braking.failure:
            self.release(braking.failure)
        return command


def stays_trusted(
    controller: Controller, welcome: Welcome, t: Vector, y: Matrix, u: Matrix
) -> bool:
    """Tell whether a `Machine` would leave the feedback alone throughout this trace of a plan.

    The states `y` arrive at the plan times `t`, each with the input `u` that led to it.
    """
    laws = controller.stopping
    watch = ResponseWatch(laws.response, welcome, y[0].tolist())
    planned = _planned_readings(laws.plan)
    for time, reading, row in zip(t.tolist(), y.tolist(), u[:, None], strict=True):
        if time > 0:
            watch.recent.append((State(0, time, reading, RUNNING, None, {}), row))
        if time > watch.due and (watch.check(time, planned(time)) or watch.motors.eased):
            return False
    return True


def _planned_readings(plan: Plan) -> Callable[[float], list[float]]:
    step = CHECK_TIME / 4
    table = PlanTable(plan, plan.plant.measured, step, 1)
    return lambda t: table.at(round(t / step))[0].tolist()
