"""The local search: from one seed after another, descend and certify. A failure proves nothing."""

import math
from collections.abc import Iterator
from dataclasses import replace

from intersample.core.errors import NoPlanError
from intersample.core.plan.plan import Certificate
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.stl.formula import clauses
from intersample.planner.attempts.arm.conditions import Conditions
from intersample.planner.attempts.arm.descent import Descent, Motion
from intersample.planner.attempts.arm.guide import Guide, guide
from intersample.planner.attempts.arm.measures import measure
from intersample.planner.attempts.arm.seeds import follow
from intersample.planner.attempts.nominal import Solution
from intersample.planner.certificate.arm.certify import Breach, breaches, certify_arm
from intersample.planner.certificate.arm.enclosure import enclose
from intersample.planner.certificate.certify import quoted
from intersample.planner.certificate.robustness import ContinuousRobustness
from intersample.planner.task.deadline import Clock
from intersample.planner.task.task import Task

Planned = tuple[Solution, Certificate]

_PACES = (0.6, 1.5, 0.3)  # of the guides, in the order tried
_SEEDS, _FEW_SEEDS = 9, 2
_ROUNDS = 4  # of mending what the certificate finds between the instants
_SPARE = 3e-3  # typical robustnesses, planned for beyond the margin
_MENDABLE = 0.02  # of a limit's size; a motion that overruns by more is not worth certifying
_ROUNDING = 1e-9  # of a typical robustness
_ENOUGH = 0.5  # of the most robustness that the boxes allow; with less, other seeds are tried
_GUIDE_SHARE = 0.6  # of the time that is left


def certified(task: Task, solution: Solution) -> Certificate:
    """Return the certificate of a solution, on the arm's true kinematics and dynamics."""
    guarantee = "continuous" if task.continuous else "samples"
    trajectory = solution.trajectory(task)
    made = certify_arm(
        task.plant, task.formula, solution.samples, trajectory, guarantee, task.errors
    )
    return replace(made, optimal=solution.optimal)


class LocalSearch:
    """The search for one task."""

    def __init__(self, task: Task, clock: Clock) -> None:
        assert task.plant.arm is not None
        self._task, self._clock, self._sizes = task, clock, measure(task, task.plant.arm)
        self._conditions = Conditions(task, self._sizes, clock)

    def keeps_reserve(self, solution: Solution) -> bool:
        """Return whether the torques leave their share to feedback, at the grid's instants."""
        values = self._seed(solution.trajectory(self._task)).values
        return bool((self._conditions.limits(values, inset=False).scores(values) >= 0).all())

    def run(self, linear: Solution | None = None, breach: Breach | None = None) -> Planned:
        """Return a certified plan. A `linear` one, which has some `breach`, is the first seed."""
        task, clock = self._task, self._clock
        descent, reached = Descent(task, self._sizes, self._conditions, clock), []
        plans: list[Planned] = []
        enough = _ENOUGH * self._conditions.potential if task.margin is None else 0.0
        for seed in self._seeds(linear):
            clock.announce("Fitting the arm's motion to the task")
            if motion := descent.descend(seed, self._cap(_SPARE)):
                reached.append(motion)
                plans += filter(None, [self._mended(descent, motion)])
            best = max(plans, key=lambda planned: planned[0].robustness, default=None)
            poor = best and best[0].robustness < enough < math.inf and len(reached) < len(_PACES)
            if not clock.remaining or (best and not poor):
                break
        if plans:
            return max(plans, key=lambda planned: planned[0].robustness)
        nearest = max(reached, key=lambda motion: motion.merit(self._cap(_SPARE)), default=None)
        problem = _problem(task, descent.solution(nearest) if nearest else None, breach)
        if not clock.remaining:
            raise NoPlanError(
                f"Out of time: {problem}. A plan may still exist: raise [planner] time_limit, or "
                "make the search smaller with a larger tau.",
                "out-of-time",
            )
        raise NoPlanError(
            f"No plan is certified: {problem}. Check what the arm can reach and hold. The search "
            "is local, so wider windows or another x0 may also help.",
            "not-certified",
        )

    def _mended(self, descent: Descent, first: Motion) -> Planned | None:
        """Certify a motion. If it falls short between the instants, ask more of it."""
        task, conditions, margin, spare = (
            self._task,
            self._conditions,
            self._task.margin or 0,
            _SPARE,
        )
        motion: Motion | None = first
        for _ in range(_ROUNDS):
            if (
                not motion
                or motion.robustness * conditions.unit < margin
                or motion.overrun > _MENDABLE
            ):
                break
            self._clock.announce("Certifying")
            solution = replace(descent.solution(motion), optimal=bool(self._clock.remaining))
            made = certified(task, solution)
            broken = breaches(task.plant, solution.trajectory(task), task.limits)
            short = 0.0 if made.robustness is None else margin - made.robustness
            # Only a clause that can have no margin is given the benefit of rounding.
            held = conditions.held and short <= _ROUNDING * conditions.unit
            if not broken and (short <= 0 or held):
                return solution, made
            for limit in broken:
                conditions.draw_in(limit.name, limit.share)
            spare += 2 * max(short, 0.0) / conditions.unit
            motion = descent.descend(motion, self._cap(spare))
        return None

    def _cap(self, spare: float) -> float:
        if self._conditions.rest is None:
            return 0.0
        margin = self._task.margin
        return math.inf if margin is None else margin / self._conditions.unit + spare

    def _seed(self, trajectory: Piecewise, way: Guide | None = None) -> Motion:
        """The choices are the guide's, which a rough trajectory might not bear out."""
        conditions = self._conditions
        values = conditions.values(trajectory.at(conditions.times))
        meant = values if way is None else way.over(values, conditions.times)
        return Motion(None, values, conditions.choose(meant)[1])

    def _seeds(self, linear: Solution | None) -> Iterator[Motion]:
        task, clock, guides = self._task, self._clock, []
        if linear is not None:
            yield self._seed(linear.trajectory(task))
        for attempt in range(_SEEDS if task.last_resort and linear is None else _FEW_SEEDS):
            if attempt < len(_PACES):
                clock.announce("Searching for the points' path")
                brief = clock.within(_GUIDE_SHARE * clock.remaining)
                eased = replace(task, formula=self._conditions.rest)
                guides.append(guide(eased, self._sizes, _PACES[attempt], brief))
            way = guides[attempt % len(guides)]
            yield self._seed(follow(task, self._sizes, way, attempt), way)
            if attempt and all(g and g.robustness < (task.margin or 0) for g in guides):
                return  # not even points that fly free, and faster than the arm's, meet the task


def _problem(task: Task, nearest: Solution | None, breach: Breach | None) -> str:
    plant = task.plant
    assert plant.arm is not None
    if breach is not None:
        return f"in the motion that the spec asks for, {breach.describe(plant)}"
    if nearest is None:
        return "no motion from x0 was found that keeps the joints' own limits"
    if broken := breaches(plant, nearest.trajectory(task), task.limits):
        return f"in the nearest motion found, {broken[0].describe(plant)}"
    if task.formula is None:
        return "no motion was found that keeps the limits with room to spare"
    curves = enclose(plant.arm, nearest.trajectory(task), plant.arm.observes_torques).curves
    dense = ContinuousRobustness(task.formula, curves)
    scored = [(dense.bounds(clause)[0], clause) for clause in clauses(task.formula)]
    least, clause = min(scored, key=lambda pair: pair[0])
    return (
        f"in the nearest motion found, {quoted(clause)} has robustness {least:.3g}, where "
        f"{task.margin or 0:g} is needed"
    )
