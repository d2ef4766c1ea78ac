"""The robustness of a finished trajectory, worked out with no help from the solver or its encoding.

In continuous time, the set of times at which a formula has at least a given robustness follows from
the roots of polynomials and from interval arithmetic on times. Bisection on that level closes in on
the robustness from both sides.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.polynomials.piecewise import Piecewise, turning_points
from intersample.core.stl.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Or,
    Predicate,
    Release,
    Until,
    predicates,
)
from intersample.planner.task.grid import sample_window

Times = list[tuple[float, float]]  # closed, disjoint and sorted

_RESOLUTION = 1e-8  # of the smallest range of a predicate; where bisection stops
_ROUNDING = 1e-12  # of the largest term of a predicate; taken off for floating-point error
_HALVINGS = 48  # of an interval, to place a root


def at_samples(formula: Formula, samples: Matrix, tau: float) -> float:
    """Return the robustness in discrete time. It is infinite if an empty window decides it."""
    return float(_trace(formula, samples, tau)[0])


def _trace(formula: Formula, samples: Matrix, tau: float) -> Vector:
    """Return the robustness at each sample. Entries whose windows run off the end are not used."""
    if isinstance(formula, Predicate):
        return np.asarray(samples @ formula.weights + formula.offset)
    every = isinstance(formula, And | Always | Release)
    outer, inner = (np.minimum, np.maximum) if every else (np.maximum, np.minimum)
    if isinstance(formula, And | Or):
        return np.asarray(outer.reduce([_trace(part, samples, tau) for part in formula.parts]))
    window = sample_window(formula, tau)

    def ahead(part: Formula) -> Matrix:
        padded = np.pad(_trace(part, samples, tau), (0, window.stop), mode="edge")
        return sliding_window_view(padded, len(samples))

    result = np.full(len(samples), np.inf if every else -np.inf)
    if isinstance(formula, Always | Eventually):
        for values in ahead(formula.body)[window.start : window.stop]:
            result = outer(result, values)
        return result
    left, right, before = ahead(formula.left), ahead(formula.right), -result
    for j in range(window.stop):
        if j in window:
            result = outer(result, inner(before, right[j]))
        before = inner(before, left[j])
    return result


class ContinuousRobustness:
    """A formula's predicates along a trajectory, cut into stretches that only rise or only fall."""

    def __init__(self, formula: Formula, trajectory: Piecewise) -> None:
        self._tau = trajectory.tau
        self._tests = list(dict.fromkeys(predicates(formula)))
        known: dict[tuple[float, ...], tuple[Matrix, Array, Vector]] = {}
        series, places, values, terms = [], [], [], [0.0]
        for test in self._tests:
            sign = math.copysign(1.0, next(filter(None, test.weights), 1.0))
            direction = tuple(sign * weight for weight in test.weights)
            if direction not in known:
                known[direction] = _knots(trajectory.coefficients @ direction)
            rows, knots, heights = known[direction]
            series.append(rows * sign)
            series[-1][:, 0] += test.offset
            places.append(knots)
            values.append(heights * sign + test.offset)
            terms.append(
                float((np.abs(trajectory.coefficients) @ np.abs(direction)).sum(axis=1).max())
            )
        self._series, self._values = np.concatenate(series), np.concatenate(values)
        self._interval, self._place = np.concatenate(places, axis=1)
        self._starts = np.cumsum([0, *map(len, values)])
        self._allowance = _ROUNDING * max(terms)
        spans = [span for span in map(np.ptp, values) if span > 0]
        self._resolution = max(_RESOLUTION * float(min(spans, default=0.0)), self._allowance)

    def bounds(self, formula: Formula) -> tuple[float, float]:
        """Return a lower and an upper bound on the robustness of the formula, or of a part."""
        low, high = float(self._values.min()), float(self._values.max())
        while high - low > self._resolution and low < (level := (low + high) / 2) < high:
            low, high = (level, high) if self.holds(formula, level) else (low, level)
        if low < 0 <= high and self.holds(formula, 0.0):
            low = 0.0
        slack = self._allowance + _ROUNDING * abs(low)
        return low - slack, high + slack

    def holds(self, formula: Formula, level: float) -> bool:
        """Return whether the robustness at time 0 reaches `level`."""
        return _contains(_times(formula, self._predicate_times(level)), 0.0)

    def failure_time(self, formula: Formula, level: float) -> float:
        """Return a time that shows why the formula falls short of `level`.

        It is the middle of the first lapse of an "always", or the end of a window that was missed.
        """
        known, now = self._predicate_times(level), 0.0
        while not isinstance(formula, Predicate | Or):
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

    def _predicate_times(self, level: float) -> dict[Predicate, Times]:
        """Return when each predicate reaches `level`. Before and after the plan it stays as is."""
        above = self._values >= level
        changes = above[1:] != above[:-1]
        changes[self._starts[1:-1] - 1] = False
        at = np.flatnonzero(changes)
        first = self._place[at]
        last = np.where(self._interval[at + 1] == self._interval[at], self._place[at + 1], 1.0)
        inside, outside = np.where(above[at], first, last), np.where(above[at], last, first)
        series, orders = self._series[at], np.arange(self._series.shape[1])
        for _ in range(_HALVINGS if len(at) else 0):
            middle = (inside + outside) / 2
            good = (np.cos(np.arccos(middle)[:, None] * orders) * series).sum(axis=1) >= level
            inside, outside = np.where(good, middle, inside), np.where(good, outside, middle)
        roots = ((self._interval[at] + (inside + 1) / 2) * self._tau).tolist()
        cuts, result = np.searchsorted(at, self._starts).tolist(), {}
        for i, test in enumerate(self._tests):
            ends = [-math.inf] * int(above[self._starts[i]]) + roots[cuts[i] : cuts[i + 1]]
            ends += [math.inf] * (len(ends) % 2)
            result[test] = _union(zip(ends[::2], ends[1::2], strict=True))
        return result


def _knots(series: Matrix) -> tuple[Matrix, Array, Vector]:
    """Return the series, the interval and place, and the value of each turning point and end."""
    points = [turning_points(row) for row in series]
    interval = np.repeat(np.arange(len(series)), [len(p) for p in points])
    place = np.concatenate(points)
    terms = np.cos(np.arccos(place)[:, None] * np.arange(series.shape[1])) * series[interval]
    return series[interval], np.array([interval, place]), terms.sum(axis=1)


def _times(formula: Formula, known: dict[Predicate, Times]) -> Times:
    """Return when the formula holds. Robustness is continuous, so end points do not matter."""
    match formula:
        case Predicate():
            return known[formula]
        case And():
            result = [(-math.inf, math.inf)]
            for part in formula.parts:
                result = _meet(result, _times(part, known))
            return result
        case Or():
            return _union(span for part in formula.parts for span in _times(part, known))
        case Always():
            spans = ((a - formula.start, b - formula.end) for a, b in _times(formula.body, known))
            return [(a, b) for a, b in spans if a <= b]
        case Eventually():
            body = _times(formula.body, known)
            return _union((a - formula.end, b - formula.start) for a, b in body)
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
    return _union(spans)


def _union(spans: Iterable[tuple[float, float]]) -> Times:
    merged: Times = []
    for first, last in sorted(spans):
        if merged and first <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(last, merged[-1][1]))
        else:
            merged.append((first, last))
    return merged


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
    return _union((a, b) for a, b in zip(ends[::2], ends[1::2], strict=True) if a < b)


def _contains(times: Times, time: float) -> bool:
    return any(first <= time <= last for first, last in times)
