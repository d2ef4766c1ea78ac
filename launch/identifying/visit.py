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
from intersample.experiments.identification.robot.experiment import MOVES, Experiment, is_unstable
from intersample.experiments.identification.robot.room import Room
from intersample.experiments.identification.robot.session import Session
from intersample.launch.identifying.fitting import Fitting, Source
from intersample.launch.scenario.scenario import Scenario
from intersample.launch.terminal.progress import Progress
from intersample.runtime.executor.control.gains import LINK_TIME, feedback_age
from intersample.runtime.executor.control.start import watch_start
from intersample.runtime.executor.preflight import check_signals
from intersample.runtime.link.access import Access
from intersample.runtime.link.client import RobotClient, meet_robot
from intersample.runtime.link.lifeline import STOP_SIGNALS, Lifeline

_PINGS = 9
_TRIP_MARGIN = 2.0  # on the median round trip, which a run measures again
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
        stance = watch_start(robot)
        with scenario.blamed():
            room = Room.around(
                plant, [scenario.limits, welcome.limits], stance.value, _rough_plan(scenario)
            )
        rate = min(scenario.executor.rate, 1 / welcome.period)
        age = feedback_age(welcome, rate, _round_trip(robot))
        if is_unstable(plant):
            progress.warn(_UNSTABLE)
        question = (
            f"The robot at {endpoint} is about to get small pulses, and then to move at random "
            f"over up to {MOVES[-1][0]:.0%} of {room.text()}.\nStart?"
        )
        if not (welcome.simulated or yes or progress.agrees(question)):
            raise RunError("nothing was moved. To move hardware, answer y or give --yes.")
        stated = {
            **scenario.monitor.noise,
            **(scenario.uncertainty.noise if scenario.uncertainty else {}),
        }
        noise = np.maximum(
            [stated.get(name, 0.0) for name in plant.measured], _NOISE_SIGMAS * stance.scatter
        )
        with _new_log(fitting.out) as (path, file), _caught(lifeline):
            session = Session(robot, lifeline, file)
            experiment = Experiment(session, fitting.structure, room, noise, age, progress.status)
            try:
                experiment.conduct()
            except (IntersampleError, OSError) as error:
                reason = (
                    f"the log cannot be written: {error.strerror}"
                    if isinstance(error, OSError)
                    else str(error)
                )
                kept = f"The robot was left to its own stop, and the log so far is in {path}."
                raise RunError(
                    f"{reason.rstrip('.')}. {kept if session.moved else 'Nothing was moved.'}"
                ) from None
            finally:
                if not session.moved:
                    path.unlink()
    return Source(path, replace(session.log, notes=experiment.notes), round(rate, 9), age, own=True)


def _rough_plan(scenario: Scenario) -> Plan | None:
    """Plan the task for its geometry alone: a poor guess may not manage it within the limits."""
    if scenario.task.spec is None and scenario.task.u_d is None:
        return None
    inputs = scenario.plant.inputs
    loose = {
        k: (20 * a - 19 * (a + b) / 2, 20 * b - 19 * (a + b) / 2)
        if k in inputs and b - a < np.inf
        else (a, b)
        for k, (a, b) in scenario.limits.items()
    }
    with suppress(NoPlanError):
        return replace(scenario, uncertainty=None).make_plan()
    try:
        return replace(scenario, uncertainty=None, limits=loose).make_plan()
    except NoPlanError as error:
        hint = "identify plans the task to learn what it has to keep clear of."
        raise NoPlanError(f"{error} ({hint})", error.cause) from None


def _round_trip(robot: RobotClient) -> float:
    """Return a round trip that later runs on this link will not exceed."""
    if robot.welcome.lockstep:
        return 0.0
    answers = [robot.ping() for _ in range(_PINGS)]
    if not all(answers):
        raise RunError("the robot does not answer a ping. Try `intersample probe` on it.")
    trip = statistics.median(answer[0] for answer in answers if answer)
    return max(
        trip + (_TRIP_MARGIN - 1) * abs(trip - robot.welcome.period),
        robot.welcome.period + LINK_TIME,
    )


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
