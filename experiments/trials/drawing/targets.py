"""Where a plan is most easily broken: a moment, and the direction in which to push the signals."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Array, Vector
from intersample.core.plan.plan import Plan
from intersample.core.stl.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Or,
    Release,
    Until,
    clauses,
)
from intersample.core.stl.keep_out import KeepOut
from intersample.core.system.sizes import planned_sizes

_POINTS = 400  # at least, on which the spec is scored
_LOOKS = 16  # at the spec, each with its scores shaken anew, since a good plan has many near ties
_SHAKE = 0.05  # of a score's range
_KNOTS = 12  # of one shake
_NUDGE = 1e-6  # of a signal's size, to find a slope by

_Decided = tuple[Array, NDArray[np.intp]]  # [look][point]: robustness; and leaf * points + point


class Target(NamedTuple):
    """An error `e` in the signals at `t` leaves about `margin - direction @ e`."""

    t: float
    direction: Vector
    margin: float


def spec_targets(plan: Plan, formula: Formula) -> list[Target]:
    """Return the comparisons and moments that decide each clause, or very nearly do."""
    t = np.linspace(0, plan.duration, len(plan.X) * math.ceil(_POINTS / len(plan.X)) + 1)
    observed, leaves = plan.plant.observe(plan.trajectory.at(t)), list[KeepOut]()
    random, knots = np.random.default_rng(0), np.linspace(0, plan.duration, _KNOTS)

    def score(leaf: Formula) -> _Decided:
        leaves.append(KeepOut(leaf, 0.0, 0.0))
        planned = leaves[-1].margin(t, observed)
        shakes = np.array([np.interp(t, knots, row) for row in random.random((_LOOKS, _KNOTS))])
        shakes[0] = 0.0
        codes = np.broadcast_to((len(leaves) - 1) * len(t) + np.arange(len(t)), shakes.shape)
        return planned + _SHAKE * np.ptp(planned) * shakes, codes

    decide = _Scoring(score, float(t[1]), len(t)).decide
    found = {divmod(int(c), len(t)) for part in clauses(formula) for c in decide(part, 1)[1].flat}
    return [
        _target(plan, t[at], partial(_margin, plan, leaves[leaf], t[at]))
        for leaf, at in sorted(found)
    ]


def limit_targets(plan: Plan) -> list[Target]:
    """Return the moment at which the plan comes nearest to each limit."""
    t = np.linspace(0, plan.duration, _POINTS)
    signals = plan.trajectory.at(t)
    rooms = [
        partial(_room, plan, name, end, side)
        for name, ends in plan.limits.items()
        for end, side in zip(ends, (1, -1), strict=True)
        if math.isfinite(end) and name not in plan.plant.inputs  # those are clipped
    ]
    return [_target(plan, t[room(signals).argmin()], room) for room in rooms]


def _margin(plan: Plan, leaf: KeepOut, t: float, signals: Array) -> Array:
    return leaf.margin(np.full(len(signals), t), plan.plant.observe(signals))


def _room(plan: Plan, name: str, end: float, side: int, signals: Array) -> Array:
    return side * (plan.plant.values([name], signals)[:, 0] - end)


def _target(plan: Plan, t: float, margin: Callable[[Array], Array]) -> Target:
    steps = _NUDGE * planned_sizes(plan)
    margins = margin(plan.trajectory.at(t) + np.vstack([0 * steps, np.diag(steps)]))
    return Target(float(t), (margins[0] - margins[1:]) / steps, float(margins[0]))


class _Scoring(NamedTuple):
    """Robustness on a grid, which keeps track of the score that it comes from."""

    score: Callable[[Formula], _Decided]
    step: float
    points: int

    def decide(self, formula: Formula, count: int) -> _Decided:
        """Return the first `count` points."""
        if isinstance(formula, And | Or):
            values, codes = zip(*(self.decide(part, count) for part in formula.parts), strict=True)
            sign = 1 if isinstance(formula, Or) else -1
            best = (sign * np.stack(values, axis=-1)).argmax(axis=-1)
            return _picked(np.stack(values, axis=-1), best), _picked(np.stack(codes, axis=-1), best)
        if isinstance(formula, Always | Eventually | Until | Release):
            return self._windowed(formula, count)
        value, code = self.score(formula)
        return value[:, :count], code[:, :count]

    def _windowed(self, formula: Always | Eventually | Until | Release, count: int) -> _Decided:
        sign = 1 if isinstance(formula, Eventually | Until) else -1
        first, last = (round(min(s / self.step, self.points)) for s in (formula.start, formula.end))
        ahead = np.minimum(np.arange(count)[:, None] + np.arange(last + 1), self.points - 1)

        def window(operand: Formula) -> _Decided:
            value, code = self.decide(operand, int(ahead[-1, -1]) + 1)
            return sign * value[:, ahead], code[:, ahead]

        if isinstance(formula, Always | Eventually):
            values, codes = window(formula.body)
        else:
            (left, left_codes), (values, codes) = window(formula.left), window(formula.right)
            least = np.minimum.accumulate(left, axis=-1)
            since = np.maximum.accumulate((left == least) * np.arange(last + 1), axis=-1)
            codes = np.where(least < values, np.take_along_axis(left_codes, since, -1), codes)
            values = np.minimum(least, values)
        best = first + values[..., first:].argmax(axis=-1)
        return sign * _picked(values, best), _picked(codes, best)


def _picked(options: NDArray[Any], choice: NDArray[np.intp]) -> NDArray[Any]:
    return np.take_along_axis(options, choice[..., None], axis=-1)[..., 0]
