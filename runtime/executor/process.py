"""The executor process: a thin loop that gives the state machine its clock and its sockets."""

import gc
import os
import statistics
from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any

import msgpack

from intersample.core.errors import IntersampleError, RunError
from intersample.core.plan.plan import Plan
from intersample.runtime.executor.control.start import check_start, noise_warnings, watch_start
from intersample.runtime.executor.machine import Machine, Phase
from intersample.runtime.executor.monitor_link import MonitorLink
from intersample.runtime.executor.preflight import check_robot, design
from intersample.runtime.executor.settings import ExecutorSettings
from intersample.runtime.executor.stopping.laws import StopLaws
from intersample.runtime.link import frames
from intersample.runtime.link.client import REPLY_TIMEOUT, RobotClient
from intersample.runtime.link.lifeline import Lifeline
from intersample.runtime.link.pacing import EXECUTOR_PRIORITY, Pacer, hold_real_time
from intersample.runtime.link.protocol import (
    STOP_TIME,
    STOPPING,
    Message,
    State,
    decode,
    is_number,
    read_state,
)

CHORE_TIME = 0.02  # seconds between reports to the monitor, and looks at the lifeline
LOCKSTEP_PATIENCE = 4.0  # real seconds to wait for the robot or the monitor in lockstep

_PHASE = 0.4  # of a period after a state arrives: its command then meets the robot's next tick
_PINGS = 5


class Executor:
    """Runs one plan on one robot."""

    def __init__(
        self,
        plan: Plan,
        settings: ExecutorSettings,
        robot: RobotClient,
        monitor: MonitorLink,
        lifeline: Lifeline,
    ) -> None:
        self._plan, self._settings = plan, settings
        self._robot, self._monitor, self._lifeline = robot, monitor, lifeline
        self._pack = msgpack.Packer().pack
        self._states, self._row = len(plan.plant.measured), 8 * len(plan.plant.inputs)
        self._state_each_tick = robot.welcome.period * settings.rate < 1.1
        self._timings: list[float] = []
        self._inputs: list[bytes] = []

    def run(
        self,
        tolerance: Mapping[str, float],
        noise: Mapping[str, float],
        wait: float,
        preview: Callable[[StopLaws], tuple[Message, list[str]]],
        warn: Callable[[str], None],
        confirm: Callable[[], None],
    ) -> dict[str, Any]:
        """Check, claim, track and brake, and return the outcome.

        `preview` rehearses the stops, and returns its findings and warnings. `confirm` is called
        before hardware moves, and raises to decline. Whatever is raised before the start, the
        robot has not moved.
        """
        plan, settings, welcome = self._plan, self._settings, self._robot.welcome
        try:
            check_robot(plan, welcome, settings)
            controller = design(plan, welcome, settings, tolerance, self._round_trip(), noise)
            rehearsal, unsafe = preview(controller.stopping)
            for warning in (warnings := controller.warnings + unsafe):
                warn(warning)
            self._monitor.wait_until_ready(plan, wait, self._lifeline)
            if not welcome.simulated:
                stance = watch_start(self._robot)
                check_start(plan, settings, stance, noise)
                for warning in noise_warnings(plan.plant, stance, noise):
                    warn(warning)
                confirm()
            notes = [] if welcome.lockstep else hold_real_time(EXECUTOR_PRIORITY)
            claimed = self._claim(noise)
        except IntersampleError as error:
            self._monitor.send({"type": "ended", "reason": str(error)})
            raise
        now = claimed.t if welcome.lockstep else monotonic()
        machine = Machine(controller, settings, welcome, claimed, now)
        started = {**machine.started(), "rehearsal": rehearsal}
        self._monitor.send({"type": "started", **started, "warnings": warnings + notes})
        self._lifeline.tell_surely(started=monotonic(), stop_time=machine.longest_stop)
        gc.disable()  # the loop makes no cycles, so a collection could only delay it
        try:
            if welcome.lockstep:
                self._run_lockstep(machine, now)
            else:
                self._run_real_time(machine, now)
        finally:
            gc.enable()
            machine.release("the executor failed")
            reason = machine.reason or machine.stop_failure or "the run is over"
            self._robot.send({"type": "stop", "reason": reason})
            self._report(machine)
            outcome = machine.outcome()
            self._monitor.send({"type": "ended", **outcome})
        return {**outcome, "gain": controller.gain.tolist(), "notes": notes}

    def _round_trip(self) -> float:
        if self._robot.welcome.lockstep:
            return 0.0
        trips = []
        for _ in range(_PINGS):
            if (answer := self._robot.ping()) is None:
                raise RunError("the robot does not answer a ping. Try `intersample probe` on it.")
            trips.append(answer[0])
        return statistics.median(trips)

    def _claim(self, noise: Mapping[str, float]) -> State:
        """Take the robot, and return the first state that says so."""
        robot, run = self._robot, os.urandom(8).hex()
        end = monotonic() + max(STOP_TIME, robot.welcome.stop_timeout)
        while robot.fresh_state().mode == STOPPING and monotonic() < end:
            pass
        # It may have been moved during a prompt.
        check_start(self._plan, self._settings, watch_start(robot), noise)
        self._monitor.poll()
        if self._monitor.halt or self._monitor_is_silent():
            raise RunError(self._monitor.halt or "the monitor stopped responding")
        claim = {"type": "claim", "run": run, "setpoints": bool(robot.welcome.setpoints)}
        answer = robot.ask(claim, lambda message: message.get("run") == run, REPLY_TIMEOUT)
        claimed = answer and read_state(answer, self._states)
        if not claimed or not is_number(claimed.t):
            raise RunError("the robot did not answer the claim. Try `intersample probe` on it.")
        return claimed

    def _run_real_time(self, machine: Machine, now: float) -> None:
        period, socket, pack = 1 / self._settings.rate, self._robot.socket, self._pack
        pacer = Pacer(period, now + _PHASE * period, spin=True)
        chores_due = now + CHORE_TIME
        while True:
            now = pacer.wait()
            self._listen(machine, now)
            command = machine.step(now)
            if command is None:
                return
            command["due"] = pacer.deadline
            frames.send(socket, pack(command))
            if now > chores_due:
                chores_due = now + CHORE_TIME
                self._heed(machine)
                if self._monitor_is_silent():
                    machine.abandon("the monitor stopped responding")
                self._report(machine)
            self._inputs.append(command["u"][: self._row])
            self._timings += (machine.time, now - pacer.deadline, monotonic() - now, pacer.skipped)

    def _listen(self, machine: Machine, now: float) -> None:
        """Give the machine the newest state. Older ones are for the monitor alone."""
        received = frames.receive(self._robot.socket, self._state_each_tick)
        while received:
            messages = decode(received.pop())
            while messages:
                message = messages.pop()
                if message["type"] == "state" and (state := read_state(message, self._states)):
                    machine.observe(state, now)
                    return

    def _run_lockstep(self, machine: Machine, now: float) -> None:
        ticks_a_chore = max(1, round(CHORE_TIME * self._settings.rate))
        began = monotonic()
        while command := machine.step(now):
            frames.send(self._robot.socket, self._pack(command))
            self._inputs.append(command["u"][: self._row])
            self._timings += (machine.time, 0.0, monotonic() - began, 0)
            now = self._await_tick(machine, now)
            if len(self._inputs) >= ticks_a_chore:
                self._await_monitor(machine, now)
            began = monotonic()

    def _await_tick(self, machine: Machine, now: float) -> float:
        socket, end = self._robot.socket, monotonic() + LOCKSTEP_PATIENCE
        while machine.phase is not Phase.DONE:
            if not socket.poll(50):
                self._heed(machine)
                if monotonic() > end:
                    machine.release(f"no state came from the robot for {LOCKSTEP_PATIENCE:g} s")
            messages = [message for frame in frames.receive(socket) for message in decode(frame)]
            ticks = [m["t"] for m in messages if m["type"] == "tick" and is_number(m.get("t"))]
            now = max([now, *ticks])
            for message in messages:
                if message["type"] == "state" and (state := read_state(message, self._states)):
                    machine.observe(state, now)
            if ticks:
                break
        return now

    def _await_monitor(self, machine: Machine, now: float) -> None:
        """Let the monitor catch up, so that a stop that it asks for comes at a repeatable tick."""
        self._report(machine, sync=now)
        end = monotonic() + LOCKSTEP_PATIENCE
        while self._monitor.checked < now and not (machine.reason or machine.stop_failure):
            self._monitor.poll(20)
            self._heed(machine)
            if monotonic() > end and self._monitor.checked < now:
                machine.abandon("the monitor stopped responding")
        self._heed(machine)
        if machine.reason:
            self._report(machine)  # so that braking is not taken for a tracking error

    def _monitor_is_silent(self) -> bool:
        lockstep = self._robot.welcome.lockstep
        patience = LOCKSTEP_PATIENCE if lockstep else self._settings.monitor_timeout
        return monotonic() - self._monitor.heard > patience

    def _heed(self, machine: Machine) -> None:
        """Act on requests to stop. A second one cuts the braking short."""
        self._lifeline.poll(mind_silence=True)
        self._monitor.poll()
        requests = self._lifeline.requests
        if len(requests) > 1:
            machine.abandon(requests[0])
            machine.release("a second request to stop cut the braking short")
        elif reason := (requests[0] if requests else self._monitor.halt):
            machine.abandon(reason)

    def _report(self, machine: Machine, sync: float | None = None) -> None:
        ticks = {"timings": self._timings, "u": b"".join(self._inputs), "sync": sync}
        self._monitor.send({"type": "ticks", **ticks, "t": machine.time, "reason": machine.reason})
        self._timings, self._inputs = [], []
