"""The scores of a formula's leaves along a trajectory, cut where they turn."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.polynomials.piecewise import (
    Piecewise,
    squared_norm,
    turning_points,
    values_at,
)
from intersample.core.stl.formula import Formula, Predicate, Within, children

Leaf = Predicate | Within
Times = list[tuple[float, float]]  # closed, disjoint and sorted

# For a leaf: a step in seconds, and the most by which the true score may be under the trajectory's
# within each step from time 0. The last value holds to the end.
Errors = Callable[[Leaf], tuple[float, Vector]]

ROUNDING = 1e-12  # of the largest term of a leaf; taken off for floating-point error
_RESOLUTION = 1e-8  # of the smallest range of a leaf; where bisection stops
_PLACED = 1e-14  # of an interval; how nearly a root is found
_EVEN, _NARROWINGS = np.linspace(0, 1, 9), 17  # these alone would place it so
_ABOUT = np.outer([-1, 1], [1e-2, 1e-4, 1e-7]).ravel()


def no_errors(_: Leaf) -> tuple[float, Vector]:
    """The trajectory is the truth."""
    return math.inf, np.zeros(1)


def leaves(formula: Formula) -> Iterator[Leaf]:
    """Yield every predicate and round region, in the order written."""
    if isinstance(formula, Leaf):
        yield formula
    for child in children(formula):
        yield from leaves(child)


class _Curve(NamedTuple):
    """A polynomial for each interval, and knots between which it only rises or only falls."""

    series: Matrix
    interval: NDArray[np.intp]  # of each knot
    place: Vector  # from -1 to 1
    size: float  # of its largest term


class Scores:
    """Each score is `sign * curve + shift`. For a round region, it is the curve's square root."""

    def __init__(self, formula: Formula, trajectory: Piecewise, errors: Errors) -> None:
        self._tau, self._leaves = trajectory.tau, list(dict.fromkeys(leaves(formula)))
        curves: dict[tuple[object, ...], tuple[int, _Curve]] = {}
        knots = []
        for leaf in self._leaves:
            shape, sign, shift = _form(leaf)
            if shape not in curves:
                curves[shape] = len(curves), _curve(leaf, sign, trajectory)
            number, curve = curves[shape]
            interval, place, lost = _cut(curve, self._tau, *errors(leaf))
            first, is_round = number * len(curve.series), isinstance(leaf, Within)
            blur = ROUNDING * (curve.size + abs(shift))
            columns = (first + interval, interval, place, sign, shift - lost, is_round, blur)
            knots.append(np.array(np.broadcast_arrays(*columns)))
        orders = max(curve.series.shape[1] for _, curve in curves.values())
        self._series = np.vstack(
            [
                np.pad(c.series, ((0, 0), (0, orders - c.series.shape[1])))
                for _, c in curves.values()
            ]
        )
        self._knots = np.hstack(knots)
        self._starts = np.cumsum([0, *(part.shape[1] for part in knots)])
        self._values = self._at(self._knots, self._knots[2])
        blur = self._knots[-1]
        self.least, self.most = (
            float((self._values - blur).min()),
            float((self._values + blur).max()),
        )
        self.finest = float(blur[blur > 0].min(initial=blur.max()))
        spans = [float(np.ptp(part)) for part in np.split(self._values, self._starts[1:-1])]
        self.resolution = max(_RESOLUTION * min(filter(None, spans), default=0.0), self.finest)

    def _at(self, knots: Matrix, places: Vector) -> Vector:
        row, _, _, sign, shift, is_round, _ = knots
        curve = values_at(self._series[row.astype(np.intp)], places.clip(-1.0, 1.0))
        return np.asarray(sign * np.where(is_round, np.sqrt(np.abs(curve)), curve) + shift)

    def _crossings(self, knots: Array, levels: Matrix, inside: Vector, outside: Vector) -> Vector:
        """Return the last place that reaches each level, on the way from inside to outside."""
        ends, every = np.column_stack([inside, outside]), np.arange(len(inside))[:, None]
        gaps = self._at(knots, ends) - levels
        for _ in range(_NARROWINGS):
            with np.errstate(all="ignore"):
                chord = np.nan_to_num(gaps[:, :1] / -np.diff(gaps))
            # Places about the chord's crossing close in fast, and even ones make sure of it.
            shares = np.sort(np.hstack([(chord + _ABOUT).clip(0, 1), _EVEN + 0 * chord]))
            places = ends[:, :1] + np.diff(ends) * shares
            found = self._at(knots, places) - levels
            last = np.logical_and.accumulate(found[:, 1:-1] >= 0, axis=1).sum(axis=1)[:, None]
            ends, gaps = places[every, last + np.arange(2)], found[every, last + np.arange(2)]
            if np.abs(np.diff(ends)).max() <= _PLACED:
                break
        return np.asarray(ends[:, 0])

    def reaching(self, level: float, doubt: float = 0.0) -> dict[Leaf, Times]:
        """Return when each leaf reaches `level`. Before and after the plan it stays as it is.

        With a `doubt` of -1 each leaf's rounding counts against it, and with 1 for it.
        """
        _, interval, place, *_, blur = self._knots
        levels = level - doubt * blur
        above = self._values >= levels
        changes = above[1:] != above[:-1]
        changes[self._starts[1:-1] - 1] = False
        at = np.flatnonzero(changes)
        first, last = place[at], np.where(interval[at + 1] == interval[at], place[at + 1], 1.0)
        inside, outside = np.where(above[at], first, last), np.where(above[at], last, first)
        if len(at):
            inside = self._crossings(self._knots[:, at, None], levels[at, None], inside, outside)
        roots = ((interval[at] + (inside + 1) / 2) * self._tau).tolist()
        cuts, result = np.searchsorted(at, self._starts).tolist(), {}
        for i, leaf in enumerate(self._leaves):
            ends = [-math.inf] * int(above[self._starts[i]]) + roots[cuts[i] : cuts[i + 1]]
            ends += [math.inf] * (len(ends) % 2)
            result[leaf] = union(zip(ends[::2], ends[1::2], strict=True))
        return result


def union(spans: Iterable[tuple[float, float]]) -> Times:
    """Return the times that are in any of the spans."""
    merged: Times = []
    for first, last in sorted(spans):
        if merged and first <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(last, merged[-1][1]))
        else:
            merged.append((first, last))
    return merged


def _form(leaf: Leaf) -> tuple[tuple[object, ...], float, float]:
    """Return what names the leaf's curve, which opposite faces share; its sign; and its shift."""
    if isinstance(leaf, Within):
        return (leaf.rows, -1.0, leaf.radius) if leaf.inside else (leaf.rows, 1.0, -leaf.radius)
    sign = math.copysign(1.0, next(filter(None, leaf.weights), 1.0))
    return tuple(sign * weight for weight in (*leaf.weights, leaf.rate)), sign, leaf.offset


def _curve(leaf: Leaf, sign: float, trajectory: Piecewise) -> _Curve:
    magnitudes = np.abs(trajectory.coefficients).sum(axis=1)
    if isinstance(leaf, Within):
        rows = np.array(leaf.rows)
        gaps = trajectory.combined(rows[:, :-1], rows[:, -1]).coefficients
        series = squared_norm(gaps)
        # Near the center, a square root magnifies the rounding of the square.
        reach = np.sqrt(np.abs(series).sum(axis=1))
        rounding = np.finfo(float).eps * series.shape[1] * reach**2
        nearest = np.sqrt(np.abs(values_at(series[:, None], turning_points(series))).min(axis=1))
        blur = (np.sqrt(nearest**2 + rounding) - nearest).max()
        size = (magnitudes @ np.abs(rows[:, :-1]).T).max() + blur / ROUNDING
    else:
        series = trajectory.combined(sign * np.array(leaf.weights)).coefficients[..., 0]
        step = sign * leaf.rate * trajectory.tau
        series[:, 0] += step * (np.arange(len(series)) + 0.5)
        series[:, 1] += step / 2
        size = (magnitudes @ np.abs(leaf.weights)).max() + abs(leaf.rate) * trajectory.duration
    points = turning_points(series)
    interval, order = np.nonzero(np.diff(points, prepend=-2.0))
    return _Curve(series, interval, points[interval, order], float(size))


def _cut(curve: _Curve, tau: float, step: float, errors: Vector) -> tuple[Array, Vector, Vector]:
    """Return the knots, with one more on each side of a change in the error, and their errors."""
    changes = np.flatnonzero(np.diff(errors))
    moments = (changes + 1) * step / tau
    changes, moments = (part[moments < len(curve.series)] for part in (changes, moments))
    levels = errors[np.append(0, changes + 1)]
    own = np.searchsorted(moments, curve.interval + (curve.place + 1) / 2)
    stretch = np.concatenate([own, np.arange(len(moments)), np.arange(len(moments)) + 1])
    interval = np.concatenate([curve.interval, *[np.floor(moments)] * 2], dtype=float)
    place = np.concatenate([curve.place, *[2 * (moments % 1) - 1] * 2], dtype=float)
    order = np.lexsort((stretch, place, interval))
    return interval[order], place[order], levels[stretch[order]]
