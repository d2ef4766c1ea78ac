"""The monitor process: a thin loop that feeds the robot's states to the run's log."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import zmq

from intersample.core.plan.plan import Plan
from intersample.runtime.executor.monitor_link import TICK_FIELDS, fingerprint
from intersample.runtime.executor.preflight import check_signals
from intersample.runtime.link import frames
from intersample.runtime.link.access import Socket
from intersample.runtime.link.client import RobotClient
from intersample.runtime.link.lifeline import Lifeline
from intersample.runtime.link.percentiles import LoopTiming
from intersample.runtime.link.protocol import (
    LOCKSTEP_WATCHDOG,
    STOPPED,
    STOPPING,
    VERSION,
    Message,
    State,
    decode,
    encode,
    is_number,
    read_state,
    text_of,
)
from intersample.runtime.monitor.recorder.run_log import RunLog
from intersample.runtime.monitor.samples import Samples
from intersample.runtime.monitor.settings import MonitorSettings

HEARTBEAT = 0.04  # seconds between signs of life to the executor
SILENT_AFTER = 0.25  # seconds with no state before that is logged; batches come every 0.02
GONE_AFTER = 1.5  # seconds with no state before the robot is given up
LAST_WORD = 0.3  # seconds to wait for the executor's account once the robot is at rest
STOP_TIME = 30.0  # seconds for which a robot that is stopping itself is still recorded


class Monitor:
    """Watches one run, from before its start until the robot is at rest."""

    def __init__(
        self,
        plan: Plan,
        settings: MonitorSettings,
        folder: Path,
        robot: RobotClient,
        executor: Socket,
        lifeline: Lifeline,
    ) -> None:
        check_signals(plan.plant, robot.welcome)
        self._plan, self._robot, self._executor, self._lifeline = plan, robot, executor, lifeline
        self._welcome = robot.welcome
        default = "log" if robot.welcome.simulated else "stop"
        self._stops = (settings.on_violation or default) == "stop"
        self._samples = Samples(len(plan.plant.inputs))
        self._samples.add(robot.fresh_state())
        self._log = RunLog(folder, plan, settings, robot.welcome.period)
        self._alive = {"type": "alive", "protocol": VERSION, "plan": fingerprint(plan)}
        self._timing: LoopTiming | None = None
        self._warnings: list[str] = []
        self._halt: str | None = None  # our own reason to stop
        self._violated = False  # whether that reason is a violation
        self._left_because: str | None = None  # the executor's reason
        self._ended: Message | None = None
        self._newest: State | None = None
        self._robot_time = self._sync = self._synced = -math.inf
        self._heard = monotonic()
        self._stopping_since = self._stopped_since = math.inf
        self._clipped = self._silent = False
        self._announce: Callable[[str], None] = lambda line: None

    def run(self, announce: Callable[[str], None]) -> dict[str, Any]:
        """Check and record until the run is over, and return its summary."""
        self._announce = announce
        poller = zmq.Poller()
        poller.register(self._robot.socket, zmq.POLLIN)
        poller.register(self._executor, zmq.POLLIN)
        beat = 0.0
        try:
            while not self._is_over():
                states = frames.receive(self._robot.socket)
                self._hear_executor()  # second, so that it is no older than the states it explains
                self._hear_robot(states)
                synced = self._synced < self._sync <= self._robot_time
                due = monotonic() > beat
                if synced or due or not self._welcome.lockstep:
                    self._check()
                if synced:
                    self._synced = self._sync
                if synced or due or self._halt:
                    checked = self._synced if math.isfinite(self._synced) else None
                    alive = {**self._alive, "halt": self._halt, "checked": checked}
                    frames.send(self._executor, encode(alive))
                if due:
                    beat = monotonic() + HEARTBEAT
                    self._do_chores()
                poller.poll(10)
        except BaseException:
            self._robot.send({"type": "stop", "reason": "the monitor failed"})
            self._log.close(False, "the monitor failed", None)
            raise
        return self._close()

    def _hear_robot(self, received: list[bytes]) -> None:
        count = len(self._plan.plant.states)
        for message in (message for frame in received for message in decode(frame)):
            if message["type"] == "tick" and is_number(message.get("t")):
                self._robot_time = message["t"]
            elif message["type"] == "state" and (state := read_state(message, count)):
                repeat = self._welcome.lockstep and self._newest and self._newest.seq == state.seq
                if not repeat:  # in lockstep an idle robot repeats itself
                    self._samples.add(state)
                self._newest, self._heard, self._silent = state, monotonic(), False

    def _hear_executor(self) -> None:
        for message in (m for frame in frames.receive(self._executor) for m in decode(frame)):
            if message.get("reason") and self._left_because is None:
                self._left_because = text_of(message["reason"], "the executor gave no reason")
                self._samples.abandoned = message.get("t", 0.0)
            if message["type"] == "started":
                self._samples.run, self._samples.start = message["run"], message["start"]
                self._timing, self._warnings = LoopTiming(message["rate"]), message["warnings"]
            elif message["type"] == "ticks" and self._timing:
                t, late, work, skipped = np.reshape(message["timings"], (-1, TICK_FIELDS)).T
                u = np.frombuffer(message["u"]).reshape(-1, len(self._plan.plant.inputs))
                self._timing.add(late, work, skipped)
                if (begun := t > -1e-9).any():
                    self._log.commands(np.abs(t[begun]), u[begun], late[begun], work[begun])
                self._sync = self._sync if message["sync"] is None else message["sync"]
            elif message["type"] == "ended":
                self._ended = message

    def _rested_at(self) -> float:
        """The plan time at which the executor found the robot at rest, or infinity."""
        return self._ended["t"] if self._ended and self._ended.get("at_rest") else math.inf

    def _check(self, last: bool = False) -> None:
        for block in self._samples.blocks(self._rested_at(), last):
            if block.clipped or self._clipped:
                self._react(self._log.clipped(float(block.t[0]), block.clipped))
                self._clipped = bool(block.clipped)
            self._react(self._log.samples(block.t, block.x, block.u, block.tracking))

    def _react(self, episodes: Iterable[Any]) -> None:
        for episode in episodes:
            if episode.event == "open":
                self._announce(episode.message)
                if self._stops and self._halt is None:
                    self._halt = f"stopped on a violation: {episode.message}"
                    self._violated = episode.kind != "data"  # bad data is a fault

    def _do_chores(self) -> None:
        self._lifeline.poll()
        if self._lifeline.requests:
            self._halt = self._halt or self._lifeline.requests[0]
        if self._samples.start is not None:
            quiet = monotonic() - self._heard
            if quiet > self._patience(SILENT_AFTER) and not self._silent:
                self._silent = True
                self._check(last=True)
                self._react(self._log.silent(self._samples.time, quiet))
            status = self._log.status()
            self._lifeline.tell(t=self._samples.time, violations=status["violations"])
        self._log.flush()

    def _patience(self, seconds: float) -> float:
        if self._welcome.lockstep and not self._ended:
            return seconds + LOCKSTEP_WATCHDOG  # the robot speaks only when it is commanded
        return seconds + 4 * self._welcome.period

    def _is_over(self) -> bool:
        state, start, now = self._newest, self._samples.start, monotonic()
        if start is None:
            return bool(self._ended or self._lifeline.requests)
        if len(self._lifeline.requests) > 1:
            return True
        if self._executor.poll(0) and not self._ended:
            return False  # this process may have stalled, with the explanation still unread
        if now - self._heard > self._patience(GONE_AFTER):
            return not self._robot.socket.poll(0)
        if state is None:
            return False
        if state.t - start >= self._rested_at() - 1e-9:
            return True
        if state.run != self._samples.run or state.mode == STOPPED:
            self._stopped_since = min(self._stopped_since, now)
        elif state.mode == STOPPING:
            self._stopping_since = min(self._stopping_since, now)
        else:
            self._stopped_since = math.inf
        waited = now - self._stopped_since
        return waited > (0 if self._ended else LAST_WORD) or now - self._stopping_since > STOP_TIME

    def _close(self) -> dict[str, Any]:
        self._check(last=True)
        state, reason = self._newest, self._left_because
        ours = state is not None and state.run == self._samples.run and self._timing is not None
        if reason is None and self._ended is None:
            told = text_of(state.message.get("reason"), "") if state and ours else ""
            reason = told or self._halt or "the robot and the executor fell silent"
        at_rest = math.isfinite(self._rested_at()) or bool(ours and state and state.mode == STOPPED)
        warnings = self._warnings + (self._timing.warnings() if self._timing else [])
        if self._timing and not at_rest:
            warnings.append("The robot was not seen to come to rest. Check it before going near.")
        extra = {
            "at_rest": at_rest,
            "stopped_by_violation": self._violated and reason == text_of(self._halt, ""),
            "lockstep": self._welcome.lockstep,
            "warnings": warnings,
        }
        timing = self._timing.figures() if self._timing else None
        return self._log.close(reason is None, reason, timing, extra)
