"""What `run` settles before the start: which plan, and how much sensor noise to allow for."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from intersample.core.plan.file import load_plan
from intersample.core.plan.plan import Plan
from intersample.core.system.plant import per_state
from intersample.launch.scenario.scenario import Scenario
from intersample.launch.supervisor.watch import Supervisor
from intersample.launch.terminal.progress import Progress
from intersample.runtime.executor.preflight import (
    check_signals,
    check_start,
    misplacement,
    start_tolerance,
)
from intersample.runtime.link.access import Access
from intersample.runtime.link.client import meet_robot

ROBOT_WAIT = 5.0  # seconds for a bridge that should already be running
NOISE_SIGMAS = 6.0  # one sample in 500 million is further out than this


def robot_state(scenario: Scenario, endpoint: str, access: Access) -> list[float]:
    """Return where the robot is now, after checking that it has the scenario's signals."""
    with meet_robot(endpoint, access, ROBOT_WAIT) as robot:
        with scenario.blamed():
            check_signals(scenario.plant, robot.welcome)
        return robot.fresh_state().x


def starting_at(scenario: Scenario, state: list[float]) -> Scenario:
    """Return the scenario with the robot's state as its x0."""
    return replace(scenario, x0=scenario.plant.state_vector("the robot's state", state))


def make_plan(scenario: Scenario, supervisor: Supervisor, progress: Progress) -> Plan:
    """Plan, for as long as nobody asks for a stop."""

    def tell(line: str) -> None:
        supervisor.raise_if_stopped()
        progress.status(line)

    return scenario.make_plan(tell)


def given_plan(scenario: Scenario, plan: Plan | Path, progress: Progress) -> Plan:
    """Return a plan that was made earlier, and say where the scenario has moved on from it."""
    plan = plan if isinstance(plan, Plan) else load_plan(plan)
    ours, theirs = scenario.plant, plan.plant
    same = {
        "plant": np.array_equal(ours.A, theirs.A) and np.array_equal(ours.B, theirs.B),
        "spec": (scenario.task.spec or plan.spec or "").split() == (plan.spec or "").split(),
        "limits": dict(scenario.limits) == {k: tuple(v) for k, v in plan.limits.items()},
    }
    if differing := [key for key, equal in same.items() if not equal]:
        progress.warn(
            f"The plan and {scenario.source} differ in their {' and '.join(differing)}. "
            "The run is checked against the plan."
        )
    return plan


def wants_new_start(plan: Plan, scenario: Scenario, state: list[float], progress: Progress) -> bool:
    """If the robot is not at x0, offer to plan from where it is. A no raises the refusal."""
    settings = allowing_for_noise(scenario, plan, simulated=False).executor
    distances = misplacement(plan, settings, state)
    if distances and progress.agrees(f"{distances}\nPlan from where it is?"):
        return True
    check_start(plan, settings, state)
    return False


def allowing_for_noise(scenario: Scenario, plan: Plan, simulated: bool) -> Scenario:
    """Widen the defaults that noisy sensors would otherwise trip."""
    sim, states = scenario.sim, scenario.plant.states
    error = NOISE_SIGMAS * per_state("noise", sim.noise, states, 0.0)
    error += per_state("resolution", sim.resolution, states, 0.0) / 2
    error = per_state("[monitor] noise", scenario.monitor.noise, states, error * simulated)
    if not error.any() or states != plan.plant.states:
        return scenario
    noise = np.maximum(scenario.monitor.noise_allowance(plan), error).tolist()
    start = (start_tolerance(plan, scenario.executor) + error).tolist()
    noises = {**dict(zip(states, noise, strict=True)), **scenario.monitor.noise}
    starts = {**dict(zip(states, start, strict=True)), **scenario.executor.start_tolerance}
    return replace(
        scenario,
        monitor=replace(scenario.monitor, noise=noises),
        executor=replace(scenario.executor, start_tolerance=starts),
    )
