"""The regions and half-spaces that a spec keeps out of, and when: what a stop must still respect.

A goal is not among them, since a robot that is stopped on its way never gets there. So a condition
counts if it must hold from time 0 on, or if it is `not REGION` in any window. One that no rest
can meet, such as a least speed, does not count.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Array
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.formula import (
    Always,
    And,
    Formula,
    Or,
    Predicate,
    Until,
    Within,
    clauses,
    horizon,
    predicates,
)
from intersample.core.stl.parser import formula_of
from intersample.core.system.equilibria import Equilibria
from intersample.core.system.sizes import planned_sizes

_LOOKS = 50  # an interval, to find when the plan lifts an `until`
_ROUNDING = 1e-9


@dataclass(frozen=True)
class KeepOut:
    """A condition on the state that must hold from `start` to `end`, in seconds of plan time."""

    condition: Formula  # with no temporal operator
    start: float
    end: float  # infinite if it lasts as long as the spec: a wall outlasts the task
    awaits: bool = False  # `end` is when the plan gets somewhere, which a stopped robot may not

    @property
    def text(self) -> str:
        """The condition in the user's words, such as `not box`."""
        return self.condition.text

    def margin(self, t: ArrayLike, observed: Array) -> Array:
        """Return the condition's robustness, below 0 inside, whatever the window.

        `observed` has the plant's `observed` values along its last axis. Inputs may be NaN.
        """
        return _margin(self.condition, np.asarray(t, dtype=float), observed)

    def applies(self, t: ArrayLike, stopped: ArrayLike) -> Array:
        """Tell whether it binds at each time `t`, for a robot that left the plan at `stopped`."""
        latest = np.asarray(stopped if self.awaits else t)
        return np.asarray((np.asarray(t) >= self.start) & (latest <= self.end))


def regions_of(plan: Plan) -> list[KeepOut]:
    """Return what the plan's own spec keeps the state out of."""
    formula = formula_of(plan)
    return [] if formula is None else keep_out(formula, plan)


def keep_out(formula: Formula, plan: Plan) -> list[KeepOut]:
    """Return what `formula`, the plan's parsed spec, keeps the state out of."""
    plant, last = plan.plant, horizon(formula) - TIME_TOLERANCE
    rests = Equilibria(plant, planned_sizes(plan), {}).nearest(plan.x_d, plan.u_d)[0]
    blind = plant.observe(np.hstack([rests, np.nan * plan.u_d]))
    times = np.linspace(0.0, plan.duration, len(rests), dtype=float)
    kept = []
    for condition, start, end, awaits in _conditions(formula, plan, 0.0, 0.0):
        # The margins are not numbers if the condition names an input.
        possible = _margin(condition, times, blind).max() >= -_ROUNDING
        if end > start and (start == 0 or _is_outside(condition)) and possible:
            ends = awaits or end < last or any(leaf.rate for leaf in predicates(condition))
            ends = ends or _is_broken_after(end, condition, plan)
            kept.append(KeepOut(condition, start, end if ends else math.inf, awaits))
    return kept


def _is_broken_after(end: float, condition: Formula, plan: Plan) -> bool:
    """Tell whether the plan itself leaves a condition once the spec is over. Then it is no wall."""
    if end >= plan.duration:
        return False
    t = np.linspace(end, plan.duration, _LOOKS * math.ceil((plan.duration - end) / plan.tau) + 1)
    return bool(_margin(condition, t, plan.plant.observe(plan.trajectory.at(t))).min() < 0)


def _conditions(
    formula: Formula, plan: Plan, start: float, end: float
) -> Iterator[tuple[Formula, float, float, bool]]:
    for clause in clauses(formula):
        if _is_instant(clause):
            yield clause, start, end, False
        elif isinstance(clause, Always):
            yield from _conditions(clause.body, plan, start + clause.start, end + clause.end)
        elif isinstance(clause, Until) and start == end:
            lifted = _first_met(clause.right, plan, start + clause.start, start + clause.end)
            parts = filter(_is_instant, clauses(clause.left))
            yield from ((part, start, lifted, True) for part in parts)


def _first_met(goal: Formula, plan: Plan, start: float, end: float) -> float:
    """Return when the plan first meets `goal`; if that is not plain, the earliest that it may."""
    if not _is_instant(goal) or start >= plan.duration:
        return start
    end = min(end, plan.duration)
    t = np.linspace(start, end, _LOOKS * math.ceil((end - start) / plan.tau) + 1)
    margins = _margin(goal, t, plan.plant.observe(plan.trajectory.at(t)))
    return float(t[np.argmax(margins >= min(margins.max(), 0.0))])


def _is_instant(formula: Formula) -> bool:
    if isinstance(formula, And | Or):
        return all(map(_is_instant, formula.parts))
    return isinstance(formula, Predicate | Within)


def _is_outside(formula: Formula) -> bool:
    if isinstance(formula, Or):
        return all(isinstance(part, Predicate) for part in formula.parts)
    return isinstance(formula, Within) and not formula.inside


def _margin(formula: Formula, t: Array, observed: Array) -> Array:
    if isinstance(formula, And | Or):
        parts = [_margin(part, t, observed) for part in formula.parts]
        return np.asarray(np.min(parts, 0) if isinstance(formula, And) else np.max(parts, 0))
    if isinstance(formula, Within):
        way = [_weighed(row[:-1], observed) + row[-1] for row in formula.rows]
        depth = formula.radius - np.linalg.norm(way, axis=0)
        return np.asarray(depth if formula.inside else -depth)
    assert isinstance(formula, Predicate)
    return np.asarray(_weighed(formula.weights, observed) + formula.offset + formula.rate * t)


def _weighed(weights: tuple[float, ...], observed: Array) -> Array:
    used = np.flatnonzero(weights)  # an unknown value spoils only what depends on it
    return np.asarray(observed[..., used] @ np.array(weights)[used])
