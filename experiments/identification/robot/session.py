"""The edge of an experiment: the link to the robot, and the log, which is written as it grows."""

import gc
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic
from typing import TextIO

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import RunError
from intersample.experiments.identification.fit.samples import Log
from intersample.runtime.executor.machine import STALE_PERIODS
from intersample.runtime.link import frames
from intersample.runtime.link.client import REPLY_TIMEOUT, RobotClient
from intersample.runtime.link.lifeline import Lifeline
from intersample.runtime.link.protocol import (
    LOCKSTEP_WATCHDOG,
    READY,
    RUNNING,
    STOPPED,
    Message,
    State,
    decode,
    is_number,
    is_vector,
    read_state,
    text_of,
)

STOP_TIME = 20.0  # seconds that the robot's own stop may take
_FLUSH_TIME, _REPEAT = 0.1, 0.05  # seconds

# From a sample's number, the readings and the input that has just acted, to the next input.
Law = Callable[[int, list[float], list[float] | None], Sequence[float]]


class Strayed(Exception):
    """Raised by a law when the robot is not where it should be."""


@dataclass(frozen=True, eq=False)
class Take:
    """What came of playing one law."""

    y: Matrix  # [sample][sensor]
    u: Matrix  # as commanded after each sample
    strayed: str | None  # why it was cut short


class Session:
    """Plays laws on a robot, whose guard holds the limits and the watchdog as in any run."""

    def __init__(self, robot: RobotClient, lifeline: Lifeline, file: TextIO) -> None:
        self.welcome = welcome = robot.welcome
        self._robot, self._lifeline, self._file = robot, lifeline, file
        self._state = robot.fresh_state()
        self._origin = self._clock = self._state.t
        self._run: str | None = None
        self._seq, self._flushed, self._arrived = 0, monotonic(), monotonic()
        self._acting: list[float] | None = None
        self._rows: list[list[float]] = []
        self._stop_time = max(STOP_TIME, welcome.stop_timeout)
        stale = max(welcome.watchdog, STALE_PERIODS * welcome.period)
        self._patience = LOCKSTEP_WATCHDOG if welcome.lockstep else stale
        file.write(",".join(["t", *welcome.states, *welcome.inputs]) + "\n")

    @property
    def log(self) -> Log:
        """All so far. While the robot stops itself, its input is unknown."""
        rows, sensors = np.array(self._rows), len(self.welcome.states)
        return Log(rows[:, 0], rows[:, 1 : 1 + sensors], rows[:, 1 + sensors :])

    @property
    def moved(self) -> bool:
        """Whether the robot has been given any input."""
        return self._seq > 0

    def position(self) -> Vector:
        """Return the newest readings."""
        if self._run is None:
            self._state = self._robot.fresh_state()
        return np.array(_finite(self._state).x, dtype=float)

    def play(self, law: Law, count: int) -> Take:
        """Take the robot if need be, and run a law for `count` samples. If it strays, let go."""
        y, u = (
            np.empty((count, len(names))) for names in (self.welcome.states, self.welcome.inputs)
        )
        if self._run is None:
            self._claim()
        start, done = self._state.t, 0
        try:
            while (
                k := round((self._state.t - start) / self.welcome.period)
            ) < count and done < count:
                y[done], u[done] = self._state.x, law(k, self._state.x, self._acting)
                self._exchange(u[done].tolist())
                done += 1
        except Strayed as reason:
            self.release(str(reason))
            return Take(y[:done], u[:done], str(reason))
        return Take(y[:done], u[:done], None)

    def release(self, reason: str) -> None:
        """Leave the robot to its own stop, and wait for that to end."""
        run, self._run = self._run, None
        if run is None or self._state.run not in (run, None):
            gc.enable()
            return
        end, asked = monotonic() + self._stop_time, -math.inf
        self._arrived = monotonic()
        try:
            while self._state.mode != STOPPED or asked < 0:
                unheard = self._state.mode in (READY, RUNNING) and monotonic() > asked + _REPEAT
                if unheard or asked < 0:
                    self._robot.send({"type": "stop", "reason": reason})
                    asked = monotonic()
                for state in self._states(self._receive(0.01)):
                    with suppress(OSError):
                        self._note(state, None)
                if monotonic() > min(end, self._arrived + REPLY_TIMEOUT):
                    raise RunError(
                        f"{reason}, and the robot was not seen to finish its own stop. "
                        "Cut its power if it still moves."
                    )
        finally:
            gc.enable()
            with suppress(OSError):
                self._file.flush()

    def _claim(self) -> None:
        robot, run = self._robot, os.urandom(8).hex()
        end = monotonic() + self._stop_time
        while robot.fresh_state().mode not in (STOPPED, READY, RUNNING) and monotonic() < end:
            pass
        answer = robot.ask(
            {"type": "claim", "run": run}, lambda m: m.get("run") == run, REPLY_TIMEOUT
        )
        if not (state := answer and read_state(answer, len(self.welcome.states))):
            raise RunError("the robot did not answer the claim. Try `intersample probe` on it.")
        self._run, self._state, self._clock, self._acting = run, state, state.t, None
        self._arrived = monotonic()
        gc.disable()  # until the release: a collection could outlast the watchdog
        _finite(state)

    def _exchange(self, u: list[float]) -> None:
        """Command `u` until a newer state has come."""
        welcome, before, row = self.welcome, self._state.t, np.array(u, "<f8").tobytes()
        due = True
        while self._state.t == before:
            waited = monotonic() - self._arrived
            if due:
                now, self._seq = self._clock + waited * (not welcome.lockstep), self._seq + 1
                timing = {"t": self._clock, "dt": welcome.period, "expires": now + welcome.watchdog}
                self._robot.send(
                    {"type": "command", "run": self._run, "seq": self._seq, **timing, "u": row}
                )
            messages = self._receive(welcome.watchdog / 4)
            ticks = [m["t"] for m in messages if m["type"] == "tick" and is_number(m.get("t"))]
            for state in self._states(messages):
                self._accept(state, u)
            self._clock = max([self._state.t, *ticks]) if ticks else max(self._clock, self._state.t)
            due = bool(ticks) if welcome.lockstep else not messages
            if self._lifeline.requests:
                raise RunError(self._lifeline.requests[0])
            if self._state.t == before and waited > self._patience:
                raise RunError(f"no state came from the robot for {waited * 1e3:.0f} ms")

    def _accept(self, state: State, u: list[float]) -> None:
        step, waited = state.t - self._state.t, monotonic() - self._arrived
        if step == 0 and state.mode == self._state.mode:
            return
        applied = state.message.get("u")
        self._acting = applied if is_vector(applied, len(u)) else u
        known = state.mode == RUNNING and (applied is not None or self._state.mode == RUNNING)
        self._note(state, self._acting if known else None)
        if state.run != self._run:
            raise RunError("the robot restarted, or another run took it")
        if state.mode not in (READY, RUNNING):
            raise RunError(text_of(state.message.get("reason"), "the robot stopped itself"))
        if not 0 <= step <= waited + self._patience:
            raise RunError(f"the robot's clock jumped by {step:+.3g} s")
        _finite(state)

    def _receive(self, seconds: float) -> list[Message]:
        socket = self._robot.socket
        socket.poll(max(1, int(seconds * 1e3)))
        return [message for frame in frames.receive(socket) for message in decode(frame)]

    def _states(self, messages: list[Message]) -> Iterator[State]:
        states = (read_state(m, len(self.welcome.states)) for m in messages if m["type"] == "state")
        return filter(None, states)

    def _note(self, state: State, u: list[float] | None) -> None:
        """Log the state before this one, since only now is it known what input followed it."""
        last, self._state = self._state, state
        if state.t == last.t:
            return
        self._arrived = monotonic()
        row = [
            round(last.t - self._origin, 9),
            *last.x,
            *(u or [math.nan] * len(self.welcome.inputs)),
        ]
        self._rows.append(row)
        self._file.write(",".join(map(repr, row)).replace("nan", "") + "\n")
        if self._arrived > self._flushed + _FLUSH_TIME:
            self._flushed = self._arrived
            self._file.flush()


def _finite(state: State) -> State:
    if not math.isfinite(sum(state.x) + state.t):
        raise RunError("the robot reported a state that is not a number")
    return state
