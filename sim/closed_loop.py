"""A whole run in one process, with no socket and no clock: what `run --lockstep` does."""

import math
from dataclasses import dataclass
from pathlib import Path

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.stl.keep_out import regions_of
from intersample.runtime.bridge.driver import Driver
from intersample.runtime.bridge.robot import SimulatedRobot, describe
from intersample.runtime.bridge.server import Network
from intersample.runtime.executor.control.start import Stance, check_start
from intersample.runtime.executor.machine import Machine
from intersample.runtime.executor.preflight import check_robot, design
from intersample.runtime.executor.process import CHORE_TIME
from intersample.runtime.executor.settings import ExecutorSettings
from intersample.runtime.executor.stopping.rehearsal import rehearse
from intersample.runtime.link.lossy import Link
from intersample.runtime.link.protocol import RUNNING, STOPPING, Message, State
from intersample.runtime.monitor.machine import MonitorMachine, Phase
from intersample.runtime.monitor.recorder.summary import Summary
from intersample.runtime.monitor.settings import MonitorSettings

_CLIENT = b"executor"


@dataclass(frozen=True, eq=False)
class Outcome:
    """What the run's folder would hold. A run that was given a folder has only its summary here."""

    summary: Summary
    violations: list[Message]  # the lines of violations.jsonl
    t: Vector
    x: Matrix
    u: Matrix


class ClosedLoop:
    """Steps the executor, the guard, a simulated robot and the monitor, a tick at a time.

    Between steps a caller may do what it likes to `executor`, `driver.guard` or the robot.
    """

    def __init__(
        self,
        plan: Plan,
        robot: SimulatedRobot,
        executor: ExecutorSettings | None = None,
        monitor: MonitorSettings | None = None,
        folder: Path | None = None,
        *,
        start_anywhere: bool = False,
        rehearsed: bool = False,
    ) -> None:
        """Check and claim the robot, as a run does. Its `network`, if it has one, is used.

        The stops are rehearsed only if asked, since that takes time and changes no motion.
        """
        executor, monitor = executor or ExecutorSettings(), monitor or MonitorSettings()
        welcome = describe(robot, lockstep=True)
        check_robot(plan, welcome, executor)
        self.controller = design(plan, welcome, executor, monitor.tolerance, 0.0, monitor.noise)
        self.driver, self._rate, self._ticks = Driver(robot, welcome), robot.rate, 0
        self._network: Network = getattr(robot, "network", None) or Network()
        self._on_the_way: Link[State] = self._network.states  # type: ignore[assignment]
        first = self._sense()
        while self.driver.guard.mode == STOPPING or first is None:
            first = self._tick() or first
        if not start_anywhere:
            stance = Stance.of([first.t], [first.x])
            check_start(plan, executor, stance, monitor.noise)
        self.driver.guard.claim(_CLIENT, "run", self._now())
        claimed = first._replace(mode=self.driver.guard.mode, run="run")
        self.executor = Machine(self.controller, executor, welcome, claimed, claimed.t)
        self.monitor = MonitorMachine(plan, monitor, welcome, folder, claimed.t)
        self.monitor.observe(claimed, claimed.t)
        started = self.executor.started()
        if rehearsed:
            started["rehearsal"] = rehearse(self.controller.stopping, regions_of(plan))
        self.monitor.hear({"type": "started", **started, "warnings": self.controller.warnings})
        self._clock, self._row = claimed.t, 8 * len(welcome.inputs)
        self._ticks_a_chore = max(1, round(CHORE_TIME * executor.rate))
        self._timings: list[float] = []
        self._inputs: list[bytes] = []

    def run(self, stop_at: float = math.inf) -> Outcome:
        """Run to the end. At the plan time `stop_at` the user presses Ctrl-C."""
        while self.step():
            if self.executor.time >= stop_at:
                stop_at = math.inf
                self.executor.abandon("stopped by the user")
        summary = self.monitor.close() | {"gain": self.controller.gain.tolist()}
        return Outcome(summary, *self.monitor.log.kept())

    def step(self, check: bool = True) -> bool:
        """Let one tick pass, and tell whether the run goes on.

        Without `check` the states wait for `monitor.check`, which is quicker but halts nothing.
        """
        if self.monitor.account.ended:
            return self._let_it_stop()
        executor = self.executor
        if (command := executor.step(self._clock)) is None:
            self.driver.guard.stop(executor.reason or "the run is over")
            self._report()
            self.monitor.hear({"type": "ended", **executor.outcome()})
            return True
        self._inputs.append(command["u"][: self._row])
        self._timings += (executor.time, 0.0, 0.0, 0)
        self._network.commands.put((_CLIENT, command), self._now())
        state, self._clock = self._tick(), self._now()
        if state:
            self.monitor.observe(state, self._clock)
        for arrived in self._arrivals(state):
            executor.observe(arrived, self._clock)
        if check and len(self._inputs) >= self._ticks_a_chore:
            self._report()
            self.monitor.check()
            if self.monitor.halt:
                executor.abandon(self.monitor.halt)
                self._report()
        return True

    def _let_it_stop(self) -> bool:
        if self.driver.guard.mode != STOPPING or self.driver.cannot_stop:
            return False
        if state := self._tick():
            self.monitor.observe(state, self._now())
        self.monitor.step(self._now())
        return self.monitor.phase is not Phase.OVER

    def _now(self) -> float:
        return self._ticks / self._rate

    def _tick(self) -> State | None:
        now = self._now()
        for client, command in self._network.commands.arrivals(now):
            self.driver.guard.command(client, command, now)
        self.driver.act(now)
        self._ticks += 1
        return self._sense()

    def _sense(self) -> State | None:
        if (message := self.driver.sense(self._now)) is None:
            return None
        message |= self.driver.status()
        fields = (message[key] for key in ("seq", "t", "x", "mode", "run"))
        return State._make([*fields, message])

    def _arrivals(self, state: State | None) -> list[State]:
        """The network comes between the robot and the executor only while that is in control."""
        if self.driver.guard.mode != RUNNING:
            self._on_the_way.clear()
            return [state] if state else []
        if state:
            self._on_the_way.put(state, self._now())
        return self._on_the_way.arrivals(self._now())

    def _report(self) -> None:
        ticks = {"timings": self._timings, "u": b"".join(self._inputs)}
        where = {"t": self.executor.time, "reason": self.executor.reason}
        self.monitor.hear({"type": "ticks", **ticks, **where})
        self._timings, self._inputs = [], []
