"""Calls the user's robot as the guard directs, and turns whatever goes wrong there into a stop."""

import math
import signal
import traceback
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from intersample.core.errors import IntersampleError
from intersample.runtime.bridge.guard import Guard
from intersample.runtime.bridge.robot import Robot, ServoRobot, SimulatedRobot
from intersample.runtime.link.protocol import RUNNING, STOPPING, Message, Welcome

STOP_ATTEMPTS = 10  # calls in a row at which `stop` may fail before the bridge gives up on it
IDLE_CALL_TIME = 5.0  # seconds that a call may take while no command is being applied

_FAILED = object()


class _Hung(BaseException):
    """Breaks into a call that outlasts the watchdog. `except Exception` does not swallow it."""


class Driver:
    """Steps one robot: `sense`, then `act`, once a tick."""

    def __init__(self, robot: Robot, welcome: Welcome) -> None:
        self.guard = Guard(welcome, 1 / robot.rate)
        self.fault: str | None = None  # the first failure of the user's code; it ends the bridge
        self._robot, self._welcome = robot, welcome
        self._simulation = robot if isinstance(robot, SimulatedRobot) else None
        self._servo = robot if isinstance(robot, ServoRobot) and welcome.setpoints else None
        self._seq = self._failed_stops = 0
        self._input: list[float] | None = None  # applied right after the last state
        self._sensed = self._calling = False
        if not welcome.simulated:
            signal.signal(signal.SIGALRM, self._on_alarm)

    @property
    def cannot_stop(self) -> bool:
        """Whether the robot's own stop keeps failing."""
        return self._failed_stops >= STOP_ATTEMPTS

    def sense(self, clock: Callable[[], float]) -> Message | None:
        """Return a `state` message without its status, or None if there is no new measurement."""
        x = self._call("read", self._read)
        if x is None:
            return None
        if x is _FAILED:  # the clients still have to learn the mode and the reason
            x = [math.nan] * len(self._welcome.states)
        self._seq += 1
        state = {"type": "state", "seq": self._seq, "t": clock(), "x": x, "u": self._input}
        if clipped := self._robot.clipped:
            state["clipped"] = {str(k): [float(a), float(b)] for k, (a, b) in clipped.items()}
        self._sensed = True
        return state

    def _read(self) -> list[float] | None:
        values = self._robot.read()
        if values is None:
            return None
        x = list(map(float, values))
        if len(x) != len(self._welcome.states):
            names = ", ".join(self._welcome.states)
            raise IntersampleError(f"it returned {len(x)} values, but the states are {names}")
        return x

    def status(self) -> Message:
        """Return the fields of a `state` message that tell who is in control."""
        guard = self.guard
        status = {"mode": guard.mode, "run": guard.run}
        return {**status, "reason": guard.reason} if guard.reason else status

    def act(self, now: float) -> None:
        """Apply the commanded input, or run the robot's own stop. A simulation then ticks."""
        u = self.guard.input(now)
        if u is not None and self._servo:
            self._call("follow", self._servo.follow, list(self.guard.setpoints))
        if u is not None and self.guard.mode == RUNNING:
            self._call("apply", self._robot.apply, list(u))
        if self.guard.mode == STOPPING:
            result = self._call("stop", self._robot.stop)
            self._failed_stops = self._failed_stops + 1 if result is _FAILED else 0
            unfinished = isinstance(result, bool | np.bool_) and not result
            if result is not _FAILED and not unfinished:
                self.guard.rest()
        if self._simulation:
            self._simulation.advance()
        if self._sensed:
            if self.guard.mode != RUNNING or u is None:
                applied = self._robot.applied
                u = None if applied is None else list(map(float, applied))
            self._input, self._sensed = u, False

    def _call(self, name: str, method: Callable[..., Any], *arguments: object) -> Any:
        running = self.guard.mode == RUNNING
        patience = self._welcome.watchdog if running else IDLE_CALL_TIME
        try:
            try:
                if not self._welcome.simulated:
                    self._calling = True
                    signal.setitimer(signal.ITIMER_REAL, patience)
                return method(*arguments)
            finally:
                self._calling = False
        except _Hung:
            problem = f"the robot's {name}() did not return within {patience:g} s"
        except (Exception, SystemExit) as error:
            problem = f"the robot's {name}() failed: {explain(error)}"
        if self.fault is None:
            self.fault = problem
            self.guard.stop(problem)
        return _FAILED

    def _on_alarm(self, number: int, frame: FrameType | None) -> None:
        if self._calling:
            raise _Hung


def explain(error: BaseException) -> str:
    """Return an exception from a user's code as one line, with the place where it was raised."""
    if isinstance(error, IntersampleError):
        return str(error)
    places = traceback.extract_tb(error.__traceback__)
    ours = str(Path(__file__).parent)
    place = next((p for p in places if not p.filename.startswith((ours, "<"))), None)
    where = f" ({Path(place.filename).name}, line {place.lineno})" if place else ""
    return f"{type(error).__name__}: {error}{where}"
