"""What `run` settles before the start: which plan, and how much sensor noise to allow for."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from intersample.core.plan.file import load_plan
from intersample.core.plan.plan import Plan
from intersample.launch.scenario.scenario import Scenario
from intersample.launch.supervisor.watch import Supervisor
from intersample.launch.terminal.progress import Progress
from intersample.runtime.executor.control.start import (
    Stance,
    check_start,
    misplacement,
    watch_start,
)
from intersample.runtime.executor.preflight import check_signals
from intersample.runtime.link.access import Access
from intersample.runtime.link.client import meet_robot

ROBOT_WAIT = 5.0  # seconds for a bridge that should already be running
NOISE_SIGMAS = 6.0  # one sample in 500 million is further out than this

_DYNAMICS = ("A", "B", "offset")


def fitted(
    scenario: Scenario, plan: Plan | Path | None, endpoint: str | None, access: Access
) -> Scenario:
    """Return the scenario with states for its mimic joints, if the plan or the robot has them."""

    def states() -> tuple[str, ...]:
        if plan is not None:
            return (plan if isinstance(plan, Plan) else load_plan(plan)).plant.measured
        if not endpoint:
            return scenario.plant.measured
        with meet_robot(endpoint, access, ROBOT_WAIT) as robot:
            return robot.welcome.states

    return scenario.fitted_to(states)


def look_at(
    scenario: Scenario, endpoint: str, access: Access, watch: bool = True
) -> tuple[bool, Stance]:
    """Check the robot's signals. Return whether it is simulated, and where it stands."""
    with meet_robot(endpoint, access, ROBOT_WAIT) as robot:
        with scenario.blamed():
            check_signals(scenario.plant, robot.welcome)
        stance = watch_start(robot) if watch else Stance.of([0.0], [robot.fresh_state().x])
        return robot.welcome.simulated, stance


def starting_at(scenario: Scenario, stance: Stance) -> Scenario:
    """Return the scenario with the robot's state as its x0."""
    return replace(scenario, x0=stance.state(scenario.plant, scenario.x0))


def make_plan(scenario: Scenario, supervisor: Supervisor, progress: Progress) -> Plan:
    """Plan, for as long as nobody asks for a stop."""

    def tell(line: str) -> None:
        supervisor.raise_if_stopped()
        progress.status(line)

    return scenario.make_plan(tell)


def given_plan(scenario: Scenario, plan: Plan | Path, progress: Progress) -> Plan:
    """Return a plan that was made earlier, and say where the scenario has moved on from it."""
    plan = plan if isinstance(plan, Plan) else load_plan(plan)
    for note in scenario.notes:
        if note not in plan.certificate.warnings:
            progress.warn(note)
    ours, theirs = scenario.plant, plan.plant
    same = {
        "plant": all(np.array_equal(getattr(ours, k), getattr(theirs, k)) for k in _DYNAMICS),
        "spec": (scenario.task.spec or plan.spec or "").split() == (plan.spec or "").split(),
        "limits": dict(scenario.limits) == {k: tuple(v) for k, v in plan.limits.items()},
    }
    if differing := [key for key, equal in same.items() if not equal]:
        progress.warn(
            f"The plan and {scenario.source} differ in their {' and '.join(differing)}. "
            "The run is checked against the plan."
        )
    return plan


def wants_new_start(plan: Plan, scenario: Scenario, stance: Stance, progress: Progress) -> bool:
    """If the robot is not at x0, offer to plan from where it is. A no raises the refusal."""
    far = misplacement(plan, scenario.executor, stance, scenario.monitor.noise)
    if far and progress.agrees(f"The robot is not at x0: {far}.\nPlan from where it is?"):
        return True
    check_start(plan, scenario.executor, stance, scenario.monitor.noise)
    return False


def allowing_for_noise(scenario: Scenario, plan: Plan, simulated: bool) -> Scenario:
    """Fill [monitor] noise from [sim], for the simulated sensors that it does not name."""
    sim, plant = scenario.sim, plan.plant
    default = dict(zip(plant.states, scenario.monitor.noise_allowance(plan).tolist(), strict=True))
    errors = {
        name: max(error, default.get(name, 0.0))
        for name in plant.measured * simulated
        if (error := NOISE_SIGMAS * sim.noise.get(name, 0.0) + sim.resolution.get(name, 0.0) / 2)
    }
    noise = {**errors, **scenario.monitor.noise}
    return replace(scenario, monitor=replace(scenario.monitor, noise=noise))
