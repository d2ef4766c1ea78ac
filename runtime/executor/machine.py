"""The executor's state machine, from the robot's acceptance of a claim to the end of the run.

    phase     event                                             next phase
    --------  ------------------------------------------------  ----------
    TRACKING  the plan ends                                     BRAKING
    TRACKING  a signal, a violation, a dead monitor (`abandon`)  BRAKING
    BRAKING   at rest, or out of time                           DONE
    either    no usable state, or the robot stopped (`release`)  DONE

No edge leads back, so a run never resumes. In DONE the loop tells the robot to run its own stop.
"""

import math
from enum import Enum

from intersample.core.arrays import Matrix
from intersample.core.system.feedback.estimator import Estimator
from intersample.runtime.executor.preflight import Controller
from intersample.runtime.executor.settings import ExecutorSettings
from intersample.runtime.executor.stopping.braking import Brake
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
        self.at_rest = False
        self._period, self._watchdog = 1 / settings.rate, welcome.watchdog
        self.start = claimed.t + math.ceil(LEAD / welcome.period) * welcome.period
        self.time = claimed.t - self.start  # plan time of the latest step
        self._tracker, self._brake = controller.tracker, Brake(controller.brake)
        self._brake_timeout, self._brake_until = settings.brake_timeout or 10.0, math.inf
        self._stale = max(welcome.watchdog, STALE_PERIODS * welcome.period)
        self._run, self._seq = claimed.run, 0
        self._state, self._arrived = claimed, now
        self._braked: tuple[State, Matrix] | None = None
        self._rate, self._stop_time = settings.rate, max(STOP_TIME, welcome.stop_timeout)
        self._estimator: Estimator | None = None

    def started(self) -> Message:
        """Return what the monitor is told at the start."""
        run = {"run": self._run, "start": self.start, "rate": self._rate}
        return {**run, "stop_time": self._stop_time}

    def outcome(self) -> Message:
        """Return what the monitor is told at the end."""
        return {"reason": self.reason, "at_rest": self.at_rest, "t": self.time}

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

    def abandon(self, reason: str) -> None:
        """Leave the plan and brake."""
        if self.phase is not Phase.DONE:
            self.reason = self.reason or reason
            self._begin_braking()

    def release(self, reason: str) -> None:
        """End at once, and leave stopping to the robot."""
        if self.phase is not Phase.DONE:
            self.phase, self.reason = Phase.DONE, self.reason or reason

    def _begin_braking(self) -> None:
        if self.phase is Phase.TRACKING:
            self.phase, self._brake_until = Phase.BRAKING, self.time + self._brake_timeout

    def step(self, now: float) -> Message | None:
        """Return this tick's command, or None once the run is over."""
        state, age = self._state, now - self._arrived
        if age > self._stale:
            self.release(f"no state came from the robot for {age * 1e3:.0f} ms")
        measured = state.t - self.start
        self.time = measured + age
        tick = max(int(self.time / self._period + 1e-3), 0)
        if tick >= self._tracker.ticks:
            self._begin_braking()
        if self.phase is Phase.TRACKING:
            u = self._tracker.command(tick, measured, state.x)
        elif self.phase is Phase.BRAKING:
            if self._braked is None or self._braked[0] is not state:
                self._estimator = self._estimator or self._tracker.estimator()
                x = self._estimator.update(measured, state.x, state.message.get("u"))
                self._braked = state, self._brake.input(measured, x)
            u, self.at_rest = self._braked[1], self._brake.at_rest
            if self.at_rest or self.time > self._brake_until:
                self.phase = Phase.DONE
        if self.phase is Phase.DONE:
            return None
        self._seq += 1
        return {
            "type": "command",
            "run": self._run,
            "seq": self._seq,
            "t": self.start + tick * self._period,
            "dt": self._period,
            "expires": state.t + age + self._watchdog,
            "u": u.tobytes(),
        }
