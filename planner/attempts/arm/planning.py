"""An arm's plan: the linear one if that will do, and otherwise that of a local search.

Whatever is returned has been certified on the true kinematics and dynamics.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from intersample.core.errors import InputError, NoPlanError
from intersample.planner.attempts.arm.guide import recast, weighed
from intersample.planner.attempts.arm.search import LocalSearch, Planned, certified
from intersample.planner.attempts.nominal import Solution
from intersample.planner.attempts.robust.proving import prove
from intersample.planner.attempts.robust.request import Request
from intersample.planner.certificate.arm.certify import breaches, nonlinear_limits
from intersample.planner.encoding.formula.leaves import with_leaves
from intersample.planner.task.deadline import Clock
from intersample.planner.task.task import Task


def plan_arm(
    task: Task,
    clock: Clock,
    linear: Callable[[Task], Planned],
    *,
    given: bool,
    request: Request | None,
) -> Planned:
    """Return a plan that keeps the arm's limits too, with the proof that any `request` asks for.

    `linear` does the same for a task with nothing nonlinear, from a `given` u_d or by a search.
    """
    assert task.plant.arm is not None
    _check_start(task)
    jammed = {i: joint.name for i, joint in enumerate(task.plant.arm.joints) if joint.jammed}
    if not jammed:
        return _proved(task, clock, linear, given, request)
    note = " ".join(
        f"Joint '{name}' cannot move: the URDF gives it no less friction than effort."
        for name in jammed.values()
    )
    low, high, inputs = task.low.copy(), task.high.copy(), [len(task.x0) + i for i in jammed]
    low[inputs] = high[inputs] = 0.0
    try:
        solution, made = _proved(replace(task, low=low, high=high), clock, linear, given, request)
    except NoPlanError as error:
        raise NoPlanError(f"{note} {error}", error.cause) from None
    return solution, replace(made, warnings=(note, *made.warnings))


def _proved(
    task: Task,
    clock: Clock,
    linear: Callable[[Task], Planned],
    given: bool,
    request: Request | None,
) -> Planned:
    solution, certificate = _nominal(task, clock, linear, given)
    if request is None or (certificate.robust is not None and not _limits_points(task)):
        return solution, certificate

    def again(tight: Task, last: Solution) -> Solution | None:
        try:
            return LocalSearch(tight, clock).run(last)[0]
        except NoPlanError:
            return None

    solution, robust = prove(task, request, solution, clock, solved=not given, again=again)
    made = certified(task, solution)
    return solution, replace(made, robust=robust, warnings=made.warnings + solution.warnings)


def _nominal(task: Task, clock: Clock, linear: Callable[[Task], Planned], given: bool) -> Planned:
    plant = task.plant
    bent = bool(weighed(task.formula, len(plant.observed))[len(task.low) :].any())
    if bent and not given:
        return LocalSearch(task, clock).run()
    solution, certificate = linear(_linear_part(task, with_formula=not bent))
    broken = breaches(plant, solution.trajectory(task), task.limits)
    if broken and given:
        problem = broken[0].describe(plant)
        raise InputError(f"[task] u_d breaks a limit: {problem}. Change u_d, or the limit.")
    if broken:
        return LocalSearch(task, clock).run(solution, broken[0])
    if bent:
        return solution, certified(task, solution)
    # A proof has allowed for the feedback in its own way, and is of this very trajectory.
    reserved = task.reserve and not given and certificate.robust is None
    if not (reserved and nonlinear_limits(plant, task.limits)):
        return solution, certificate
    if LocalSearch(replace(task, formula=None), clock).keeps_reserve(solution):
        return solution, certificate
    try:
        return LocalSearch(task, clock).run(solution)
    except NoPlanError:
        note = "No plan was found that leaves feedback_reserve of each joint's torque."
        return solution, replace(certificate, warnings=(*certificate.warnings, note))


def _limits_points(task: Task) -> bool:
    return task.plant.arm is not None and not set(task.plant.arm.coordinates).isdisjoint(
        task.limits
    )


def _linear_part(task: Task, with_formula: bool) -> Task:
    plant = task.plant
    assert plant.arm is not None
    formulas = [task.formula, task.stated] if with_formula else [None, None]
    if plant.observed != plant.signals:
        narrow = partial(recast, spread=np.eye(len(plant.observed), len(task.low)))
        formulas = [formula and with_leaves(formula, narrow) for formula in formulas]
        plant = replace(plant, arm=replace(plant.arm, points={}, observes_torques=False))
    limits = {name: ends for name, ends in task.limits.items() if name not in task.plant.nonlinear}
    return replace(task, plant=plant, formula=formulas[0], stated=formulas[1], limits=limits)


def _check_start(task: Task) -> None:
    plant = task.plant
    assert plant.arm is not None
    places = plant.arm.values(task.origin, False)
    for name, place in zip(plant.arm.coordinates, places.round(12), strict=True):
        low, high = task.limits.get(name, (-math.inf, math.inf))
        if not low <= place <= high:
            raise InputError(
                f"[plant] x0 has {name} = {place:g}, outside [limits] {name} = "
                f"[{low:g}, {high:g}]. Change one of them."
            )
