"""The monitor process: a thin loop that gives the state machine its clock and its sockets."""

import math
from collections.abc import Callable
from pathlib import Path
from time import monotonic

import zmq

from intersample.core.plan.plan import Plan
from intersample.runtime.executor.monitor_link import fingerprint
from intersample.runtime.link import frames
from intersample.runtime.link.access import Socket
from intersample.runtime.link.client import RobotClient
from intersample.runtime.link.lifeline import Lifeline
from intersample.runtime.link.protocol import VERSION, decode, encode, is_number, read_state
from intersample.runtime.monitor.machine import MonitorMachine, Phase
from intersample.runtime.monitor.recorder.summary import Summary
from intersample.runtime.monitor.settings import MonitorSettings

HEARTBEAT = 0.04  # seconds between signs of life to the executor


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
        self._plan, self._settings, self._folder = plan, settings, folder
        self._robot, self._executor, self._lifeline = robot, executor, lifeline
        # In lockstep the executor waits at the robot time `_sync` until that is `_checked`.
        self._robot_time = self._sync = self._checked = -math.inf

    def run(self, announce: Callable[[str], None]) -> Summary:
        """Check and record until the run is over, and return its summary."""
        first, welcome, now = self._robot.fresh_state(), self._robot.welcome, monotonic()
        machine = MonitorMachine(self._plan, self._settings, welcome, self._folder, now, announce)
        machine.observe(first, monotonic())
        try:
            self._loop(machine)
        except BaseException:
            self._robot.send({"type": "stop", "reason": "the monitor failed"})
            machine.log.close(False, "the monitor failed", None)
            raise
        return machine.close()

    def _loop(self, machine: MonitorMachine) -> None:
        alive = {"type": "alive", "protocol": VERSION, "plan": fingerprint(self._plan)}
        poller = zmq.Poller()
        poller.register(self._robot.socket, zmq.POLLIN)
        poller.register(self._executor, zmq.POLLIN)
        beat = 0.0
        while machine.phase is not Phase.OVER:
            poller.poll(10)
            now = monotonic()  # first, so that a stall of this process is not taken for silence
            self._listen(machine)
            synced = self._checked < self._sync <= self._robot_time
            if synced or machine.account.ended or not self._robot.welcome.lockstep:
                machine.check()
            if synced:
                self._checked = self._sync
            machine.step(now, self._lifeline.requests)
            if synced or now > beat or machine.halt:
                checked = self._checked if math.isfinite(self._checked) else None
                news = {"halt": machine.halt, "checked": checked}
                frames.send(self._executor, encode(alive | news))
            if now > beat:
                beat = now + HEARTBEAT
                self._do_chores(machine)

    def _listen(self, machine: MonitorMachine) -> None:
        received = frames.receive(self._robot.socket)
        # The executor is read second, so that it is no older than the states that it explains.
        for message in (m for frame in frames.receive(self._executor) for m in decode(frame)):
            machine.hear(message)
            if is_number(sync := message.get("sync")):
                self._sync = sync
        count, now = len(self._robot.welcome.states), monotonic()
        for message in (m for frame in received for m in decode(frame)):
            if message["type"] == "tick" and is_number(message.get("t")):
                self._robot_time = message["t"]
            elif message["type"] == "state" and (state := read_state(message, count)):
                machine.observe(state, now)

    def _do_chores(self, machine: MonitorMachine) -> None:
        self._lifeline.poll()
        if machine.phase is not Phase.WAITING:
            violations = machine.log.status()["violations"]
            braking = machine.account.reason is not None
            self._lifeline.tell(t=machine.samples.time, violations=violations, braking=braking)
        machine.log.flush()
