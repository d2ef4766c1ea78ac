"""The order of attempts for an arm: the linear plan if it will do, and then one seed after another.

Whatever is returned has been certified on the true kinematics and dynamics. A failure proves
nothing, since the method is local.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from intersample.core.errors import InputError, NoPlanError
from intersample.core.plan.plan import Certificate
from intersample.core.stl.formula import clauses
from intersample.planner.attempts.arm.conditions import Conditions
from intersample.planner.attempts.arm.descent import Descent, Motion
from intersample.planner.attempts.arm.guide import guide, recast, weighed
from intersample.planner.attempts.arm.measures import measure
from intersample.planner.attempts.arm.seeds import follow
from intersample.planner.attempts.nominal import Solution
from intersample.planner.attempts.robust.proving import prove
from intersample.planner.attempts.robust.request import Request
from intersample.planner.certificate.arm.certify import (
    Breach,
    breaches,
    certify_arm,
    nonlinear_limits,
)
from intersample.planner.certificate.arm.enclosure import enclose
from intersample.planner.certificate.certify import quoted
from intersample.planner.certificate.robustness import ContinuousRobustness
from intersample.planner.encoding.leaves import with_leaves
from intersample.planner.task.deadline import Clock
from intersample.planner.task.task import Task

Planned = tuple[Solution, Certificate]

_PACES = (0.6, 1.5, 0.3)  # of the guides, in the order tried
_SEEDS = 9
_ROUNDS = 4  # of mending what the certificate finds between the instants
_SPARE = 3e-3  # typical robustnesses, planned for beyond the margin
_GUIDE_SHARE = 0.3  # of the time that is left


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
    solution, certificate = _nominal(task, clock, linear, given)
    if request is not None and (
        certificate.robust is None or task.plant.observed != task.plant.signals
    ):
        solution, robust = prove(task, request, solution, clock, solved=False)
        certificate = replace(certificate, robust=robust)
    return solution, certificate


def _nominal(task: Task, clock: Clock, linear: Callable[[Task], Planned], given: bool) -> Planned:
    plant, count = task.plant, len(task.low)
    _check_start(task)
    bent = bool(weighed(task.formula, len(plant.observed))[count:].any())
    if bent and not given:
        return _Search(task, clock).run(None)
    solution, certificate = linear(_linear_part(task, with_formula=not bent))
    trajectory = solution.trajectory(task)
    broken = breaches(plant, trajectory, task.limits)
    if given:
        if broken:
            problem = broken[0].describe(plant)
            raise InputError(f"[task] u_d breaks a limit: {problem}. Change u_d, or the limit.")
        return solution, _certified(task, solution) if bent else certificate
    if not broken and not (task.reserve and nonlinear_limits(plant, task.limits)):
        return solution, certificate
    search = _Search(task, clock)
    if broken:
        return search.run(solution, broken[0])
    if search.keeps_reserve(solution):
        return solution, certificate
    try:
        return search.run(solution)
    except NoPlanError:
        note = "No plan was found that leaves feedback_reserve of each joint's torque."
        return solution, replace(certificate, warnings=(*certificate.warnings, note))


def _linear_part(task: Task, with_formula: bool) -> Task:
    plant = task.plant
    assert plant.arm is not None
    narrow = partial(recast, spread=np.eye(len(plant.observed), len(task.low)))
    formulas = [task.formula, task.stated] if with_formula else [None, None]
    if plant.observed != plant.signals:
        formulas = [formula and with_leaves(formula, narrow) for formula in formulas]
        plant = replace(plant, arm=replace(plant.arm, points={}, observes_torques=False))
    limits = {name: ends for name, ends in task.limits.items() if name not in task.plant.nonlinear}
    return replace(task, plant=plant, formula=formulas[0], stated=formulas[1], limits=limits)


def _check_start(task: Task) -> None:
    plant = task.plant
    assert plant.arm is not None
    for joint in plant.arm.joints if plant.arm.actuated is None else ():
        if joint.friction >= joint.effort:
            raise NoPlanError(
                f"No plan is certified: joint '{joint.name}' cannot move, at t = 0 s or later. Its "
                f"friction is {joint.friction:g}, and its effort only {joint.effort:g}. Correct "
                "the URDF, or lock the joint by leaving it out of [sim] joints.",
                "not-certified",
            )
    places = plant.arm.values(task.origin, False)
    for name, place in zip(plant.arm.coordinates, places.round(12), strict=True):
        low, high = task.limits.get(name, (-math.inf, math.inf))
        if not low <= place <= high:
            raise InputError(
                f"[plant] x0 has {name} = {place:g}, outside [limits] {name} = "
                f"[{low:g}, {high:g}]. Change one of them."
            )


def _certified(task: Task, solution: Solution) -> Certificate:
    guarantee, trajectory = (
        "continuous" if task.continuous else "samples",
        solution.trajectory(task),
    )
    return certify_arm(
        task.plant, task.formula, solution.samples, trajectory, guarantee, task.errors
    )


@dataclass
class _Search:
    task: Task
    clock: Clock

    def __post_init__(self) -> None:
        assert self.task.plant.arm is not None
        self._sizes = measure(self.task, self.task.plant.arm)
        self._conditions = Conditions(self.task, self._sizes, self.clock)

    def keeps_reserve(self, solution: Solution) -> bool:
        """Return whether the torques leave their share to feedback, on the grid."""
        assert self.task.plant.arm is not None
        signals = solution.trajectory(self.task).at(self._conditions.times)
        values = np.hstack(
            [signals, self.task.plant.arm.values(signals, self._conditions.torques, False)]
        )
        return bool((self._conditions.limits(values, inset=False).scores(values) >= 0).all())

    def run(self, linear: Solution | None, breach: Breach | None = None) -> Planned:
        """Descend from each seed, until one leads to a certificate."""
        task, clock, nearest = self.task, self.clock, None
        descent = Descent(task, self._sizes, self._conditions, clock)
        for seed in self._seeds(descent, linear):
            clock.announce("Fitting the arm's motion to the task")
            spare, motion = _SPARE, descent.descend(seed, self._cap(_SPARE))
            for _ in range(_ROUNDS):
                if motion is None:
                    break
                if nearest is None or motion.merit(math.inf if task.formula else 0) > nearest.merit(
                    math.inf if task.formula else 0
                ):
                    nearest = motion
                if (
                    motion.robustness * self._conditions.unit < (task.margin or 0)
                    or motion.overrun > 0.02
                ):
                    break
                clock.announce("Certifying")
                solution = descent.solution(motion)
                certificate = _certified(task, solution)
                broken = breaches(task.plant, solution.trajectory(task), task.limits)
                short = (
                    0.0
                    if certificate.robustness is None
                    else (task.margin or 0) - certificate.robustness
                )
                if not broken and short <= 0:
                    return replace(solution, optimal=bool(clock.remaining)), certificate
                for limit in broken:
                    self._conditions.draw_in(limit.name, limit.share)
                spare += 2 * max(short, 0.0) / self._conditions.unit
                motion = descent.descend(motion, self._cap(spare))
            if not clock.remaining:
                break
        raise _refusal(task, nearest and descent.solution(nearest), breach, clock)

    def _cap(self, spare: float) -> float:
        if self.task.formula is None:
            return 0.0
        margin = self.task.margin
        return math.inf if margin is None else margin / self._conditions.unit + spare

    def _seeds(self, descent: Descent, linear: Solution | None) -> Iterator[Motion]:
        task, clock, choose = self.task, self.clock, self._conditions.choose
        if linear is not None:
            values = descent.seed(linear.trajectory(task))
            yield Motion(None, values, choose(values)[1])
        guides = []
        for attempt in range(_SEEDS if task.last_resort and linear is None else 2):
            if attempt < len(_PACES):
                clock.announce("Searching for the points' path")
                brief = clock.within(_GUIDE_SHARE * clock.remaining)
                guides.append(guide(task, self._sizes, _PACES[attempt], brief))
            way = guides[attempt % len(guides)]
            values = descent.seed(follow(task, self._sizes, way, attempt))
            meant = values if way is None else way.over(values, self._conditions.times)
            yield Motion(None, values, choose(meant)[1])


def _refusal(
    task: Task, nearest: Solution | None, breach: Breach | None, clock: Clock
) -> NoPlanError:
    plant, cause = task.plant, "not-certified" if clock.remaining else "out-of-time"
    assert plant.arm is not None
    local = "The search is local, so a plan may still exist."
    if not clock.remaining:
        local = "Time ran out, so a plan may still exist: raise [planner] time_limit."
    if breach is not None:
        problem = f"in the motion that the spec asks for, {breach.describe(plant)}"
    elif nearest is None:
        problem = "no motion from x0 was found that keeps the joints' own limits"
    elif broken := breaches(plant, nearest.trajectory(task), task.limits):
        problem = f"in the nearest motion found, {broken[0].describe(plant)}"
    else:
        assert task.formula is not None
        curves = enclose(plant.arm, nearest.trajectory(task), plant.arm.observes_torques).curves
        dense = ContinuousRobustness(task.formula, curves)
        scored = [(dense.bounds(clause)[0], clause) for clause in clauses(task.formula)]
        least, clause = min(scored, key=lambda pair: pair[0])
        problem = (
            f"in the nearest motion found, {quoted(clause)} has robustness {least:.3g}, where "
            f"{task.margin or 0:g} is needed"
        )
    return NoPlanError(
        f"No plan is certified: {problem}. {local} Check what the arm can reach and hold; or allow "
        "more time, or start from another x0.",
        cause,
    )
