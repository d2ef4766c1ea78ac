"""Meeting a robot, asking its user, and keeping the experiment's log whatever comes of it."""

import signal
import statistics
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TextIO

import numpy as np

from intersample.core.errors import InputError, IntersampleError, NoPlanError, RunError
from intersample.core.plan.plan import Plan
from intersample.core.system.uncertainty import Uncertainty
from intersample.experiments.identification.fit.model import growth_of
from intersample.experiments.identification.robot.experiment import Experiment
from intersample.experiments.identification.robot.room import Room
from intersample.experiments.identification.robot.session import Session
from intersample.launch.experiments.identify.fitting import Fitting, Source
from intersample.launch.scenario.scenario import Scenario
from intersample.launch.terminal.progress import Progress
from intersample.runtime.executor.control.gains import LINK_TIME, feedback_age
from intersample.runtime.executor.control.start import watch_start
from intersample.runtime.executor.preflight import check_signals
from intersample.runtime.link.access import Access
from intersample.runtime.link.client import RobotClient, meet_robot
from intersample.runtime.link.lifeline import STOP_SIGNALS, Lifeline

_PINGS = 9
_NOISE_SIGMAS = 4.0
_UNSTABLE = (
    "The plant is unstable, so it needs a first model that holds it: the scenario's is used for "
    "feedback from the first instant. Begin with the robot balanced, and be ready to catch it."
)


def visit(
    fitting: Fitting, endpoint: str, access: Access, wait: float, yes: bool, progress: Progress
) -> Source:
    """Make a log on the robot. An error after it has moved says where the log is."""
    scenario, plant, lifeline = fitting.scenario, fitting.scenario.plant, Lifeline()
    with meet_robot(endpoint, access, wait, lifeline) as robot:
        welcome = robot.welcome
        check_signals(plant, welcome)
        if welcome.setpoints:
            raise InputError(
                "this robot follows setpoints, so it has no input to try. Run a plan on it, and "
                "give that run's folder with --log."
            )
        plan, stance = _rough_plan(scenario, progress), watch_start(robot)
        with scenario.blamed():
            limits = [scenario.limits, welcome.limits]
            room = Room.around(plant, limits, stance.value, plan, scenario.regions)
        rate = round(min(scenario.executor.rate, 1 / welcome.period), 9)
        age = feedback_age(welcome, rate, _round_trip(robot))
        if growth_of(plant):
            progress.warn(_UNSTABLE)
        question = (
            f"The robot at {endpoint} is about to get small pulses, and then to move at random "
            f"within {room.text()}.\nStart?"
        )
        if not (welcome.simulated or yes or progress.agrees(question)):
            raise RunError("nothing was moved. To move hardware, answer y or give --yes.")
        stated = {**scenario.monitor.noise, **(scenario.uncertainty or Uncertainty()).noise}
        noise = [stated.get(name, 0.0) for name in plant.measured]
        known = np.maximum(noise, _NOISE_SIGMAS * stance.scatter)
        with _new_log(fitting.out) as (path, file), _caught(lifeline):
            session = Session(robot, lifeline, file)
            experiment = Experiment(session, fitting.structure, room, known, age, progress.status)
            _conduct(experiment, session, path)
    return Source(path, replace(session.log, notes=experiment.notes), rate, age, own=True)


def _conduct(experiment: Experiment, session: Session, log: Path) -> None:
    try:
        return experiment.conduct()
    except IntersampleError as error:
        reason = str(error).rstrip(".")
    except OSError as error:
        reason = f"the log cannot be written: {error.strerror}"
    if not session.moved:
        log.unlink()
        raise RunError(f"{reason}. Nothing was moved.")
    raise RunError(f"{reason}. The robot was left to its own stop, and the log so far is in {log}.")


def _rough_plan(scenario: Scenario, progress: Progress) -> Plan | None:
    """Plan the task on the guess, to learn how far it goes and what it keeps out of."""
    if scenario.task.spec is not None or scenario.task.u_d is not None:
        progress.status("Planning the task, to see where it goes")
        with suppress(NoPlanError):
            return replace(scenario, uncertainty=None).make_plan()
        progress.warn(
            "The first guess gives no plan for the task, so the experiment keeps within [limits] "
            "and out of [regions], but knows nothing else of the spec."
        )
    return None


def _round_trip(robot: RobotClient) -> float:
    """Return a round trip that later runs on this link will hardly exceed."""
    if robot.welcome.lockstep:
        return 0.0
    trips = [answer[0] for _ in range(_PINGS) if (answer := robot.ping())]
    if not trips:
        raise RunError("the robot does not answer a ping. Try `intersample probe` on it.")
    return 2 * max(statistics.median(trips), robot.welcome.period) + LINK_TIME


@contextmanager
def _new_log(out: Path) -> Iterator[tuple[Path, TextIO]]:
    """Open OUT.csv, or OUT-2.csv and so on: a log that took a robot to make is never replaced."""
    out.parent.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        path = out.with_name(f"{out.stem}{f'-{number}' * (number > 1)}.csv")
        try:
            file = path.open("x", encoding="utf-8")
        except FileExistsError:
            continue
        try:
            yield path, file
        finally:
            with suppress(OSError):
                file.close()
        return


@contextmanager
def _caught(lifeline: Lifeline) -> Iterator[None]:
    before = [signal.getsignal(number) for number in STOP_SIGNALS]
    lifeline.catch_signals()
    try:
        yield
    finally:
        for number, handler in zip(STOP_SIGNALS, before, strict=True):
            signal.signal(number, handler)
