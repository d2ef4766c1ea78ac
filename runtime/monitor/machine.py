"""The monitor's state machine, from before a run's start until the robot is at rest.

    phase     event                                                  next phase
    --------  -----------------------------------------------------  ----------
    WAITING   the executor starts                                    DRIVEN
    WAITING   the executor gives up, or a request to stop            OVER
    DRIVEN    the robot begins its own stop                          STOPPING
    DRIVEN,   the robot has stopped, or belongs to another run       STOPPED
    STOPPING
    STOPPING  it takes too long                                      OVER
    STOPPED   it is still, and the executor's account is in or late  OVER
    STOPPED   it has been moving for too long                        OVER
    any       the states reach the executor's moment of rest         OVER
    any       the robot is gone, or a second request to stop         OVER

A violation or a first request only sets `halt`, which the executor acts on: the stop is recorded.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path

import numpy as np

from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.runtime.executor.monitor_link import TICK_FIELDS
from intersample.runtime.executor.preflight import check_signals
from intersample.runtime.link.percentiles import LoopTiming
from intersample.runtime.link.protocol import (
    LOCKSTEP_WATCHDOG,
    STOPPED,
    STOPPING,
    Message,
    State,
    Welcome,
    text_of,
)
from intersample.runtime.monitor.checks.episodes import Violation
from intersample.runtime.monitor.recorder.run_log import RunLog
from intersample.runtime.monitor.recorder.summary import Summary
from intersample.runtime.monitor.samples import Samples
from intersample.runtime.monitor.settings import MonitorSettings

SILENT_AFTER = 0.25  # seconds with no state before that is logged; batches come every 0.02
GONE_AFTER = 1.5  # seconds with no state before the robot is given up
LAST_WORD = 0.3  # seconds to wait for the executor's account once the robot is at rest
COAST_TIME = 5.0  # seconds for which a robot that says it has stopped, but moves, is recorded
STOP_TIME = 30.0  # seconds, at least, for which a robot that is stopping itself is recorded


class Phase(Enum):
    """Where a run stands, as the monitor sees it."""

    WAITING = "waiting"
    DRIVEN = "driven"
    STOPPING = "stopping"
    STOPPED = "stopped"
    OVER = "over"


@dataclass
class Account:
    """What the executor has said so far."""

    started: Message = field(default_factory=dict)
    timing: LoopTiming | None = None
    reason: str | None = None  # why it left the plan
    ended: Message | None = None

    @property
    def rested_at(self) -> float:
        """The plan time at which it found the robot at rest, or infinity."""
        return self.ended["t"] if self.ended and self.ended.get("at_rest") else math.inf


class MonitorMachine:
    """Turns states and the executor's messages into a log. `now` is any steady clock."""

    def __init__(
        self,
        plan: Plan,
        settings: MonitorSettings,
        welcome: Welcome,
        folder: Path | None,
        now: float,
        announce: Callable[[str], None] = lambda line: None,
    ) -> None:
        """With no `folder` the log is kept in memory. `announce` is told of each violation."""
        check_signals(plan.plant, welcome)
        self.phase, self._since = Phase.WAITING, now
        self.halt: str | None = None  # our own reason to stop
        self.account = Account()
        self.samples = Samples(len(plan.plant.inputs), repeats=welcome.lockstep)
        self.log = RunLog(folder, plan, settings, welcome.period)
        self._welcome, self._announce = welcome, announce
        self._stops = (settings.on_violation or ("log" if welcome.simulated else "stop")) == "stop"
        # Theorem 5 allows next to nothing while the plan is still, so the tube decides.
        self._harmless = () if settings.stop_on_theorem5 else ("theorem5",)
        self._violated = False  # whether `halt` is for a violation
        self._heard, self._silent = now, False

    def observe(self, state: State, now: float) -> None:
        """Take the next state from the robot."""
        self.samples.add(state)
        self._heard, self._silent = now, False

    def hear(self, message: Message) -> None:
        """Take a message from the executor."""
        account, samples = self.account, self.samples
        if message.get("reason") and account.reason is None:
            account.reason = text_of(message["reason"], "the executor gave no reason")
            samples.abandoned = message.get("t", 0.0)
        if message["type"] == "started":
            samples.run, samples.start = message["run"], message["start"]
            account.started, account.timing = message, LoopTiming(message["rate"])
        elif message["type"] == "ticks" and account.timing:
            t, late, work, skipped = np.reshape(message["timings"], (-1, TICK_FIELDS)).T
            u = np.frombuffer(message["u"]).reshape(-1, len(self._welcome.inputs))
            account.timing.add(late, work, skipped)
            if (begun := t > -TIME_TOLERANCE).any():
                self.log.commands(np.abs(t[begun]), u[begun], late[begun], work[begun])
        elif message["type"] == "ended":
            account.ended = message

    def check(self, last: bool = False) -> None:
        """Check the states so far. Unless `last`, the newest waits for the input that follows."""
        for block in self.samples.blocks(self.account.rested_at, last):
            if block.clipped is not None:
                self._react(self.log.clipped(float(block.t[0]), block.clipped))
            self._react(self.log.samples(block.t, block.x, block.u, block.tracking))

    def step(self, now: float, requests: Sequence[str] = ()) -> None:
        """Follow the table. Call it only when all that has arrived has been taken in."""
        if requests:
            self.halt = self.halt or requests[0]
        quiet = now - self._heard
        if self.phase is not Phase.WAITING and quiet > self._patience(SILENT_AFTER):
            self._note_silence(quiet)
        if (phase := self._next(now, len(requests))) is not self.phase:
            self.phase, self._since = phase, now

    def _next(self, now: float, requests: int) -> Phase:
        account, state, start = self.account, self.samples.newest, self.samples.start
        if start is None:
            return Phase.OVER if account.ended or requests else Phase.WAITING
        gone = now - self._heard > self._patience(GONE_AFTER)
        rested = state and state.t - start >= account.rested_at - TIME_TOLERANCE
        if self.phase is Phase.OVER or requests > 1 or gone or rested:
            return Phase.OVER
        if state and (state.run != self.samples.run or state.mode == STOPPED):
            phase, patience = Phase.STOPPED, 0.0 if account.ended else LAST_WORD
            if state.run == self.samples.run and not self._welcome.lockstep and self._motion():
                patience = COAST_TIME
        elif state and state.mode == STOPPING:
            phase, patience = Phase.STOPPING, max(STOP_TIME, account.started.get("stop_time", 0))
        else:
            return Phase.DRIVEN
        return Phase.OVER if self.phase is phase and now - self._since >= patience else phase

    def _motion(self) -> str | None:
        return self.log.motion(frozen=self._welcome.lockstep)

    def _patience(self, seconds: float) -> float:
        if self._welcome.lockstep and not self.account.ended:
            return seconds + LOCKSTEP_WATCHDOG  # the robot speaks only when it is commanded
        return seconds + 4 * self._welcome.period

    def _note_silence(self, seconds: float) -> None:
        if not self._silent:
            self._silent = True
            self.check(last=True)
            self._react(self.log.silent(self.samples.time, seconds))

    def _react(self, episodes: Iterable[Violation]) -> None:
        for episode in episodes:
            if episode.event == "open":
                self._announce(episode.message)
                if self._stops and self.halt is None and episode.kind not in self._harmless:
                    self.halt = f"stopped on a violation: {episode.message}"
                    self._violated = episode.kind != "data"  # bad data is a fault

    def _unrest(self, last: State | None) -> str | None:
        """Return why the robot cannot be called at rest, given the `last` state of our run."""
        if math.isfinite(self.account.rested_at):
            return None
        if last is None:
            return "the robot restarted, or another run took it"
        motion = self._motion()
        if last.mode == STOPPED:
            return motion and f"the robot said that it had stopped, but {motion}"
        unseen = "its own stop did not end" if last.mode == STOPPING else "no stop was seen to end"
        return f"{unseen}, and {motion}" if motion else unseen

    def close(self) -> Summary:
        """End the log, and return its summary."""
        self.check(last=True)
        account, reason, state = self.account, self.account.reason, self.samples.newest
        ours = state if state and account.started and state.run == self.samples.run else None
        if reason is None and account.ended is None:
            told = text_of(ours.message.get("reason"), "") if ours else ""
            reason = told or self.halt or "the robot and the executor fell silent"
        timing, unrest = account.timing, self._unrest(ours)
        warnings = [*account.started.get("warnings", ()), *(timing.warnings() if timing else ())]
        ended = account.ended or {}
        failures = (text_of(ended.get("stop_failure"), ""), unrest if timing else None)
        if timing and unrest:
            warnings.append("The robot was not seen to come to rest. Check it before going near.")
        extra = {
            "at_rest": unrest is None,
            "stop_failure": "; then ".join(f.rstrip(".") for f in failures if f) or None,
            "let_go": text_of(ended.get("let_go"), "") or None,
            "stopped_how": ended.get("stop"),
            "rehearsal": account.started.get("rehearsal"),
            "stopped_by_violation": self._violated and reason == text_of(self.halt, ""),
            "lockstep": self._welcome.lockstep,
            "warnings": warnings,
        }
        return self.log.close(reason is None, reason, timing.figures() if timing else None, extra)
