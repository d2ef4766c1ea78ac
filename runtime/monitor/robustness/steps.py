"""The robustness of a formula at every moment, for signals that hold between samples.

Each value is a pair, the least and the greatest robustness that the data allows. Formulas are in
negation normal form, so both halves of the pair go through the same minima and maxima.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Array, Vector
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Or,
    Predicate,
    Release,
    Until,
)

INSTANT = 10 * TIME_TOLERANCE  # seconds; the shortest time that rounding cannot close up
UNKNOWN = np.array([[-np.inf], [np.inf]])


class Steps(NamedTuple):
    """A signal that holds each value from its time up to, but not at, the next."""

    t: Vector
    values: Array  # [low, high][step]


class Evaluator:
    """Evaluates the parts of one formula. `rows` maps each predicate's `id` to its row of scores.

    `period` is the step of an evenly sampled trace, and otherwise 0. An until needs its left side
    only up to one period before its window opens, which is what the discrete-time reading asks.
    """

    def __init__(self, rows: Mapping[int, int], period: float) -> None:
        self._rows, self._period = rows, max(period, INSTANT)

    def steps(self, formula: Formula, t: Vector, scores: Array) -> Steps:
        """Return the robustness from `t[0]` on, given `scores[predicate][low, high][sample]`."""
        if isinstance(formula, Predicate):
            return Steps(t, scores[self._rows[id(formula)]])
        if isinstance(formula, And | Or):
            parts = [self.steps(part, t, scores) for part in formula.parts]
            return _joined(np.minimum if isinstance(formula, And) else np.maximum, parts)
        if isinstance(formula, Always | Eventually):
            best = np.minimum if isinstance(formula, Always) else np.maximum
            return _sliding(best, self.steps(formula.body, t, scores), formula.start, formula.end)
        left, right = self.steps(formula.left, t, scores), self.steps(formula.right, t, scores)
        return self._until(formula, left, right)

    def _until(self, formula: Until | Release, left: Steps, right: Steps) -> Steps:
        """Use p U[a,b] q = G[0,a) p and F[a,b] q and F[a,a] (p U q), whose last U has no bound."""
        best, worst = extremes(formula)
        t, (holds, reached) = aligned([left, right])
        holds, reached = holds.copy(), reached.copy()
        span = 1
        while span < len(t):  # y[i] = best(q[i], worst(p[i], y[i + 1])), unrolled by doubling
            later = worst(holds[:, :-span], reached[:, span:])
            reached[:, :-span] = best(reached[:, :-span], later)
            holds[:, :-span] = worst(holds[:, :-span], holds[:, span:])
            span *= 2
        parts = [
            _sliding(best, right, formula.start, formula.end),
            _sliding(best, _merged(t, reached), formula.start, formula.start),
        ]
        if formula.start >= self._period - TIME_TOLERANCE:
            parts.append(_sliding(worst, left, 0.0, max(formula.start - self._period, 0.0)))
        return _joined(worst, parts)


def extremes(formula: Formula) -> tuple[np.ufunc, np.ufunc]:
    """Return how a temporal operator picks among the moments of its window, and the opposite."""
    if isinstance(formula, Always | Release):
        return np.minimum, np.maximum
    return np.maximum, np.minimum


def aligned(signals: Sequence[Steps]) -> tuple[Vector, list[Array]]:
    """Return the times at which any of the signals steps, and each one's values at them."""
    first = signals[0].t
    if all(signal.t is first for signal in signals):
        return first, [signal.values for signal in signals]
    t = _distinct(np.concatenate([signal.t for signal in signals]))
    return t, [signal.values.take(_holding(signal.t, t), axis=1) for signal in signals]


def _joined(extreme: np.ufunc, parts: Sequence[Steps]) -> Steps:
    t, values = aligned(parts)
    return Steps(t, reduce(extreme, values))


def _sliding(extreme: np.ufunc, signal: Steps, start: float, end: float) -> Steps:
    """Return the extreme over [t + start, t + end]. It steps where a step enters or leaves."""
    t = _distinct(np.maximum(np.concatenate([signal.t - end, signal.t - start]), signal.t[0]))
    first, last = _holding(signal.t, t + start), _holding(signal.t, t + end)
    # Two spans of the greatest power of two that fits cover a window between them.
    levels = np.frexp(last - first + 1)[1] - 1
    values, spans = np.empty((2, len(t))), signal.values
    for level, count in enumerate(np.bincount(levels)):
        width = 1 << level
        if count:
            at = np.flatnonzero(levels == level)
            head, tail = spans.take(first[at], axis=1), spans.take(last[at] + 1 - width, axis=1)
            values[0, at], values[1, at] = extreme(head, tail)
        spans = extreme(spans[:, :-width], spans[:, width:])
    return _merged(t, values)


def _holding(steps: Vector, t: Vector) -> NDArray[np.intp]:
    return steps.searchsorted(t + TIME_TOLERANCE, "right") - 1


def _distinct(t: Vector) -> Vector:
    t.sort(kind="stable")  # a merge, since the parts are sorted
    return t.compress(np.concatenate([[True], t[1:] - t[:-1] > TIME_TOLERANCE / 2]))


def _merged(t: Vector, values: Array) -> Steps:
    differs = values[:, 1:] != values[:, :-1]
    changes = np.flatnonzero(np.concatenate([[True], differs[0] | differs[1]]))
    return Steps(t[changes], values.take(changes, axis=1))
