"""The robustness of a finished trajectory, worked out with no help from the solver or its encoding.

In continuous time, the set of times at which a formula has at least a given robustness follows from
the roots of polynomials and from interval arithmetic on times. Bisection on that level closes in on
the robustness from both sides.
"""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from intersample.core.arrays import Matrix, Vector
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.stl.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Or,
    Predicate,
    Release,
    Until,
    Within,
)
from intersample.planner.certificate.scores import (
    Errors,
    Leaf,
    Scores,
    Times,
    no_errors,
    union,
)
from intersample.planner.task.grid import sample_window

_BLUR = 1e-9  # of a step of the errors; a sample on a boundary bears those of both sides


def at_samples(formula: Formula, samples: Matrix, tau: float, errors: Errors = no_errors) -> float:
    """Return the robustness in discrete time. It is infinite if an empty window decides it."""
    times = tau * np.arange(len(samples))

    def score(leaf: Leaf) -> Vector:
        step, lost = errors(leaf)
        sides = (times / step + [[-_BLUR], [_BLUR]]).astype(np.intp).clip(0, len(lost) - 1)
        if isinstance(leaf, Predicate):
            values = samples @ leaf.weights + leaf.offset + leaf.rate * times
        else:
            rows = np.array(leaf.rows)
            depth = leaf.radius - np.linalg.norm(samples @ rows[:, :-1].T + rows[:, -1], axis=1)
            values = depth if leaf.inside else -depth
        return np.asarray(values - lost[sides].max(axis=0))

    return float(_trace(formula, score, tau)[0])


def _trace(formula: Formula, score: Callable[[Leaf], Vector], tau: float) -> Vector:
    """Return the robustness at each sample. Entries whose windows run off the end are not used."""
    if isinstance(formula, Leaf):
        return score(formula)
    every = isinstance(formula, And | Always | Release)
    outer, inner = (np.minimum, np.maximum) if every else (np.maximum, np.minimum)
    if isinstance(formula, And | Or):
        return np.asarray(outer.reduce([_trace(part, score, tau) for part in formula.parts]))
    window = sample_window(formula, tau)

    def ahead(part: Formula) -> Matrix:
        values = _trace(part, score, tau)
        return sliding_window_view(np.pad(values, (0, window.stop), mode="edge"), len(values))

    right = ahead(formula.body if isinstance(formula, Always | Eventually) else formula.right)
    result = np.full(right.shape[1], np.inf if every else -np.inf)
    if isinstance(formula, Always | Eventually):
        for values in right[window.start : window.stop]:
            result = outer(result, values)
        return result
    left, before = ahead(formula.left), -result
    for j in range(window.stop):
        if j in window:
            result = outer(result, inner(before, right[j]))
        before = inner(before, left[j])
    return result


class ContinuousRobustness:
    """A formula along a trajectory of what the plant observes, less any `errors`."""

    def __init__(self, formula: Formula, trajectory: Piecewise, errors: Errors = no_errors) -> None:
        self._scores = Scores(formula, trajectory, errors)

    def bounds(self, formula: Formula) -> tuple[float, float]:
        """Return a lower and an upper bound on the robustness of the formula, or of a part."""
        scores = self._scores
        low, high = self._bisect(formula, scores.least, scores.most, scores.resolution)
        if -2 * scores.resolution <= low <= 0:  # whether it holds must not hang on the resolution
            low, high = self._bisect(formula, low, high, scores.finest)
        step = max(high - low, scores.finest)
        while high < scores.most and self.holds(formula, high, 1.0):
            high, step = high + step, 4 * step
        if low < 0 <= high and not self.holds(formula, 0.0, 1.0):
            high = self._bisect(formula, low, 0.0, scores.finest / 1e3, 1.0)[1]
        return low, high

    def _bisect(
        self, formula: Formula, low: float, high: float, resolution: float, doubt: float = -1.0
    ) -> tuple[float, float]:
        while high - low > resolution and low < (level := (low + high) / 2) < high:
            low, high = (level, high) if self.holds(formula, level, doubt) else (low, level)
        return low, high

    def holds(self, formula: Formula, level: float, doubt: float = 0.0) -> bool:
        """Return whether the robustness at time 0 reaches `level`; see `Scores.reaching`."""
        return _contains(_times(formula, self._scores.reaching(level, doubt)), 0.0)

    def failure_time(self, formula: Formula, level: float) -> float:
        """Return a time that shows why the formula falls short of `level`.

        It is the middle of the first lapse of an "always", or the end of a window that was missed.
        """
        known, now = self._scores.reaching(level), 0.0
        while not isinstance(formula, Predicate | Within | Or):
            if isinstance(formula, And):
                failing = (p for p in formula.parts if not _contains(_times(p, known), now))
                formula = next(failing, formula.parts[0])
            elif isinstance(formula, Eventually):
                return now + formula.end
            else:
                start = now if isinstance(formula, Until) else now + formula.start
                end = now + formula.end
                if isinstance(formula, Always):
                    formula = formula.body
                else:
                    formula = formula.left if isinstance(formula, Until) else formula.right
                lapses = _meet(_others(_times(formula, known)), [(start, end)])
                if not lapses:
                    return end
                now = sum(lapses[0]) / 2
        return now


def _times(formula: Formula, known: dict[Leaf, Times]) -> Times:
    """Return when the formula holds. Robustness is continuous, so end points do not matter."""
    match formula:
        case Predicate() | Within():
            return known[formula]
        case And():
            result = [(-math.inf, math.inf)]
            for part in formula.parts:
                result = _meet(result, _times(part, known))
            return result
        case Or():
            return union(span for part in formula.parts for span in _times(part, known))
        case Always():
            spans = ((a - formula.start, b - formula.end) for a, b in _times(formula.body, known))
            return [(a, b) for a, b in spans if a <= b]
        case Eventually():
            body = _times(formula.body, known)
            return union((a - formula.end, b - formula.start) for a, b in body)
        case Until():
            return _until(formula, _times(formula.left, known), _times(formula.right, known))
        case Release():
            left, right = (_others(_times(part, known)) for part in (formula.left, formula.right))
            return _others(_until(formula, left, right))


def _until(formula: Until | Release, left: Times, right: Times) -> Times:
    spans = list(right) if formula.start == 0 else []
    ends = [end for _, end in left]
    for first, last in _meet(left, right):
        since = left[bisect_left(ends, first)][0]
        if since <= last - formula.start:
            spans.append((max(since, first - formula.end), last - formula.start))
    return union(spans)


def _meet(one: Times, other: Times) -> Times:
    result, i, j = [], 0, 0
    while i < len(one) and j < len(other):
        first, last = max(one[i][0], other[j][0]), min(one[i][1], other[j][1])
        if first <= last:
            result.append((first, last))
        i, j = (i + 1, j) if one[i][1] < other[j][1] else (i, j + 1)
    return result


def _others(times: Times) -> Times:
    ends = [-math.inf, *(end for span in times for end in span), math.inf]
    return union((a, b) for a, b in zip(ends[::2], ends[1::2], strict=True) if a < b)


def _contains(times: Times, time: float) -> bool:
    return any(first <= time <= last for first, last in times)
