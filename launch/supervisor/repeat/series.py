"""One plan, one consent, and any number of moves. A stop between two of them ends them all."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Any

from intersample.core.errors import RunError
from intersample.core.plan.plan import Plan
from intersample.launch.scenario.scenario import Scenario, load_scenario
from intersample.launch.supervisor import preparation
from intersample.launch.supervisor.running import Request, carry_out
from intersample.launch.supervisor.socket_folder import socket_folder
from intersample.launch.supervisor.watch import Supervisor
from intersample.launch.terminal.progress import Progress
from intersample.runtime.executor.control.start import Stance, watch_start
from intersample.runtime.executor.preflight import check_signals
from intersample.runtime.link.client import RobotClient, meet_robot
from intersample.runtime.link.protocol import STOPPING, Welcome

_BY_COMMAND = "stopped by `intersample stop`"
_ASLEEP = ", before anything moved."


class Series(Progress):
    """Makes the moves, and stands between them and the user."""

    def __init__(self, request: Request, supervisor: Supervisor, progress: Progress) -> None:
        """Load the scenario, see that the robot has its signals, and plan."""
        self.request, self._supervisor, self._progress = request, supervisor, progress
        self.stage = ""  # put before each line of progress
        self.moves = 0
        self._warned: set[str] = set()
        self._agreed: set[str] = set()
        self._kind = self._preface = ""
        self.scenario = load_scenario(str(request.scenario), request.overrides)
        simulated = True
        if request.robot:
            self.status(f"Looking for the robot at {request.robot}")
            with self._robot() as robot:
                simulated = robot.welcome.simulated
        if request.plan is None:
            self.task = preparation.make_plan(self.scenario, supervisor, self)
        else:
            self.task = preparation.given_plan(self.scenario, request.plan, self)
        with self.scenario.blamed():
            self.scenario = preparation.allowing_for_noise(self.scenario, self.task, simulated)

    def look(self) -> tuple[Welcome, Stance]:
        """Return what the robot is, and where it stands once it has stopped."""
        with self._robot() as robot:
            return robot.welcome, watch_start(robot)

    def move(
        self, kind: str, preface: str, scenario: Scenario, plan: Plan, out: Path | None
    ) -> dict[str, Any]:
        """Run `plan`, of the `kind` "home" or "run". Consent to a run covers all that follows.

        The `preface` comes before the question, where one is asked.
        """
        self._heed()
        self._kind, self._preface = kind, preface
        # Each executor asks, even with --yes: that is the last moment to notice a stop.
        one = replace(self.request, scenario=scenario, plan=plan, out=out, yes=False, report=False)
        try:
            summary = carry_out(one, self)
        finally:
            self._kind = ""
        self.moves += 1
        return summary

    def agrees(self, question: str) -> bool:
        if not self.request.yes and not self._agreed & {self._kind, "run"}:
            if not self._progress.agrees(f"{self._preface}\n{question}"):
                return False
            self._agreed.add(self._kind)
        self._heed()
        return True

    def status(self, text: str) -> None:
        if not self._kind:  # the steps of each move would drown which move it is
            self._progress.status(self.stage + text)

    def advance(self, t: float, duration: float, violations: int) -> None:
        self._progress.status(f"{self.stage}Moving for {duration:.3g} s")

    def violation(self, text: str) -> None:
        # Its bound is 0 while the robot settles at x0. The move's own folder has the line.
        if self._kind != "home" or "Theorem 5" not in text:
            self._progress.violation(text)

    def note(self, text: str) -> None:
        if self._kind == "run" and text not in self._warned:
            self._warned.add(text)
            self._progress.note(text)

    def warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._progress.warn(text)

    def _heed(self) -> None:
        """Raise if anybody has asked for a stop, of this process or of the robot."""
        self._supervisor.raise_if_stopped()
        if self.request.robot:
            with self._robot():
                pass

    @contextmanager
    def _robot(self) -> Iterator[RobotClient]:
        request = self.request
        with meet_robot(str(request.robot), request.access, preparation.ROBOT_WAIT) as robot:
            with self.scenario.blamed():
                check_signals(self.scenario.plant, robot.welcome)
            end = monotonic() + preparation.ROBOT_WAIT
            while (state := robot.fresh_state()).mode == STOPPING and monotonic() < end:
                pass
            self._supervisor.raise_if_stopped()
            if self.moves and state.message.get("reason") == _BY_COMMAND:
                raise RunError(_BY_COMMAND)
            yield robot


@contextmanager
def begin_series(request: Request, progress: Progress) -> Iterator[Series]:
    """Take over Ctrl-C and `intersample stop` for as long as the series lasts."""
    request.check()
    with socket_folder() as (_, stop_socket):
        supervisor = Supervisor(stop_socket)
        with supervisor.on_duty():
            yield Series(request, supervisor, progress)


def ending(summary: dict[str, Any]) -> str | None:
    """Return why no move may follow this one, if that is so."""
    if not summary["completed"]:
        return str(summary["stop_reason"] or "the run was cut short")
    if summary.get("interrupted"):
        return "interrupted"
    if failure := summary.get("stop_failure"):
        return str(failure)
    return None if summary.get("at_rest") else "the robot was not seen to come to rest"


def reason_of(error: BaseException) -> str:
    """Return what ended a series between two moves. Earlier ones did move the robot."""
    text = str(error).replace(_ASLEEP, "").replace(", so nothing was moved", "")
    return text.replace("nothing was moved. ", "declined. ").rstrip(".") or "interrupted"
