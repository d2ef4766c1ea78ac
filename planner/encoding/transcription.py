"""From a task to a problem: polynomials become Bernstein coefficients, which bound them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.polynomials.basis import RadauBasis
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.stl.formula import Predicate
from intersample.planner.certificate.scores import no_errors
from intersample.planner.encoding.coordinates import Coordinates
from intersample.planner.encoding.formula.logic import Logic
from intersample.planner.encoding.polish import polished
from intersample.planner.encoding.problem import Period, Problem
from intersample.planner.encoding.reach import image, reach
from intersample.planner.encoding.rows import Rows
from intersample.planner.interpolation.structure import Indices
from intersample.planner.task.grid import TICKS, cells
from intersample.planner.task.task import Scales, Task
from intersample.planner.tolerances import INSET

_ROOMY = 1e3 * INSET  # of a signal's size; a limit nearer the start or 0 than this is not drawn in
_SLIGHT = 1e-2  # the least weight of an input's size in the effort, whatever its unit
_BLUR = 1e-9  # of a step of the errors; an instant on a boundary bears those of both sides
_REACH_STEPS = 4  # to an interval


@lru_cache(maxsize=256)
def bernstein(basis: RadauBasis, first: float, last: float, pieces: int) -> Matrix:
    """Return the map from node values to Bernstein coefficients on equal pieces of a stretch.

    `first` and `last` are shares of the interval. The polynomial lies between the least and the
    greatest coefficient. Neighbouring pieces share one, which appears once.
    """
    if first == last:
        return basis.at([first * basis.tau])
    order = np.arange(basis.degree + 1)
    s = (1 - np.cos(np.pi * order / basis.degree))[:, None] / 2
    binomials = np.array([math.comb(basis.degree, k) for k in order.tolist()])
    polynomials = binomials * s**order * (1 - s) ** order[::-1]
    shares = first + (last - first) * (np.arange(pieces)[:, None] + s[:, 0]) / pieces
    blocks = np.linalg.solve(polynomials, basis.at(shares * basis.tau))
    return np.vstack([blocks[0, :1], *blocks[:, 1:]])


class Transcription:
    """Rows over the task's `Coordinates`."""

    def __init__(self, task: Task, scales: Scales) -> None:
        self.task, self.scales = task, scales
        self.coordinates = Coordinates(task, scales.signals)
        self.variables = self.coordinates.columns.size

    def problem(self, logic: Logic, pieces: int, *, limits: bool = True) -> Problem:
        """Return the problem with polynomials bounded on `pieces` pieces of each interval."""
        task, unit = self.task, self.scales.robustness
        parts, owners, bounds = [], [np.zeros(0, dtype=np.intp)], self._ranges(logic)
        for families, intervals, picks, weights, shifts in self._scores(logic, pieces):
            logic.check()
            parts.append(self._rows(picks, weights / unit, shifts / unit, intervals))
            owners.append(np.repeat(families, len(picks)))
            bounds[:, families] += shifts.min(axis=1), shifts.max(axis=1)
        joints, anchors = self.coordinates.equalities
        period = Period(self.coordinates.width, len(joints) + np.arange(len(anchors)))
        return Problem(
            self.variables,
            Rows.stack([joints, anchors]),
            Rows.stack([*self._limits(pieces)] if limits else []),
            logic,
            Rows.stack(parts),
            np.concatenate(owners),
            bounds[0] / unit,
            bounds[1] / unit,
            unit,
            period if task.errors is no_errors and self.coordinates.repeats else None,
        )

    def scores_of(self, trajectory: Piecewise, logic: Logic, pieces: int) -> Vector:
        """Return each family's scaled score on a trajectory, which need not obey the plant."""
        task, scores = self.task, np.zeros(len(logic.families))
        starts = np.arange(task.intervals)[:, None] * task.tau
        nodes = trajectory.at(starts + task.interpolator.basis.nodes)[..., : len(task.low)]
        for families, intervals, picks, weights, shifts in self._scores(logic, pieces):
            scores[families] = ((picks @ nodes[intervals] * weights).sum(axis=2) + shifts).min(1)
        return scores / self.scales.robustness

    def _scores(
        self, logic: Logic, pieces: int
    ) -> Iterator[tuple[Indices, Indices, Matrix, Array, Matrix]]:
        """Yield families that are alike: their intervals, Bernstein map, weights and constants."""
        task, alike = self.task, defaultdict(list)
        for family, (weights, rate, (first, last)) in enumerate(logic.families):
            k = min(first // TICKS, task.intervals - 1)
            alike[weights, rate, first - k * TICKS, last - k * TICKS].append((family, k))
        for (weights, rate, first, last), members in alike.items():
            families, intervals = np.array(members).T
            count = cells((last - first) * pieces, TICKS)
            picks = bernstein(task.interpolator.basis, first / TICKS, last / TICKS, count)
            shifts = self._shifts(Predicate(weights, 0.0, rate=rate), intervals, first, last, picks)
            yield families, intervals, picks, np.array(weights[: len(task.low)]), shifts

    def _shifts(
        self, leaf: Predicate, intervals: Indices, first: int, last: int, picks: Matrix
    ) -> Matrix:
        """Return the leaf's constant, its term in t, less its error: [stretch][coefficient]."""
        task, degree = self.task, self.task.interpolator.basis.degree
        times = (intervals[:, None] + np.linspace(first, last, len(picks)) / TICKS) * task.tau
        step, errors = task.errors(leaf)
        # A coefficient bears the greatest error of the pieces that it belongs to.
        order = np.arange(len(picks))
        since = times[:, ((order - 1) // degree * degree).clip(0)] / step - _BLUR
        until = times[:, (order // degree * degree + degree).clip(max=order[-1])] / step + _BLUR
        ends = np.stack([since, until + 1], axis=2).astype(np.intp).ravel()
        padded = np.pad(errors, (0, max(0, ends.max() + 1 - len(errors))), mode="edge")
        worst = np.maximum.reduceat(padded, ends)[::2].reshape(times.shape)
        return np.asarray(leaf.offset + leaf.rate * times - worst)

    def _rows(self, picks: Matrix, weights: Array, shifts: Array, intervals: Indices) -> Rows:
        """Return `weights @ signals + shifts` at each of the picks, in each of the intervals."""
        own = self.coordinates
        block, offsets = picks @ (weights @ own.basis), own.centres[intervals] @ weights @ picks.T
        return Rows.repeat(block, offsets + shifts, own.columns[intervals])

    def _limits(self, pieces: int) -> Iterator[Rows]:
        task, sizes = self.task, self.scales.signals
        basis, every, n = task.interpolator.basis, np.arange(task.intervals), len(task.x0)
        picks, faces = bernstein(basis, 0.0, 1.0, pieces), task.faces()
        for name, face in faces:
            size = np.abs(face.weights) @ sizes or 1.0
            weights = np.array(face.weights) / size
            shifts = self._shifts(face, every, 0, TICKS, picks) / size
            # A plan may have to start or rest on a limit, which must then stay put.
            width = sum(other.offset for same, other in faces if same == name)
            gap = min(
                map(abs, (face.offset, face.offset + float(task.origin @ face.weights), width))
            )
            shifts -= INSET * (gap > _ROOMY * size)
            # An interval starts where the last one ended, and the first state is given.
            yield self._rows(picks[1:], weights, shifts[:, 1:], every)
            if weights[n:].any():
                yield self._rows(picks[:1], weights, shifts[:1, :1], every[:1])
        for sign, ends in zip((1.0, -1.0), task.plant.input_rates, strict=True):
            for index in np.flatnonzero(np.isfinite(ends)):
                size = sizes[n + index] / task.tau
                weights = np.eye(len(sizes))[n + index] * sign / size
                shift = np.array(-sign * ends[index] / size - INSET * bool(ends[index]))
                yield self._rows(picks @ basis.differentiation, weights, shift, every)

    def rows_at(
        self, times: Vector, weights: Matrix, offsets: Vector, *, derivative: bool = False
    ) -> Rows:
        """Return a row `weights[i] @ signals + offsets[i]` for each time; or with their rates."""
        basis, own = self.task.interpolator.basis, self.coordinates
        intervals = (times / basis.tau).astype(np.intp).clip(0, self.task.intervals - 1)
        picks = basis.at(times - intervals * basis.tau)
        picks = picks @ basis.differentiation if derivative else picks
        both = (picks[:, :, None] * weights[:, None, :]).reshape(len(times), own.centres[0].size)
        block = both @ own.basis.reshape(both.shape[1], own.width)
        constants = (both * own.centres[intervals].reshape(both.shape)).sum(axis=1) + offsets
        return Rows.repeat(block[:, None], constants[:, None], own.columns[intervals])

    def trajectory(self, variables: Vector, floors: Rows | None = None) -> tuple[Matrix, Array]:
        """Return the samples and the node values, with the solver's rounding taken out.

        The nearest variables are used that join the intervals, and keep `floors >= 0`, exactly.
        """
        equalities = Rows.stack(self.coordinates.equalities)
        return self.coordinates.trajectory(
            polished(variables, equalities, floors or Rows.stack([]))
        )

    def _ranges(self, logic: Logic) -> Matrix:
        """Return the least and the most score that each family of atoms can have."""
        task = self.task
        ranges = np.tile([[-np.inf], [np.inf]], len(logic.families))
        if not logic.implied([logic.root])[1]:
            return ranges  # with no choices to make, nothing needs them
        limits = np.tile([task.low, task.high], (task.intervals * _REACH_STEPS, 1, 1))
        boxes = reach(task.plant, task.x0, limits, task.tau / _REACH_STEPS)
        step, known = TICKS // _REACH_STEPS, {}
        for family, (weights, _, (first, last)) in enumerate(logic.families):
            if weights not in known:
                row, parts = np.array([weights[: len(task.low)]]), (boxes.points, boxes.tubes)
                known[weights] = [image(row, part)[..., 0].T.tolist() for part in parts]
            points, tubes = known[weights]
            between, on_grid = (
                slice(first // step, cells(last, step)),
                slice(cells(first, step), last // step + 1),
            )
            ranges[0, family] = min(points[0][on_grid] + tubes[0][between])
            ranges[1, family] = min(points[1][on_grid] + tubes[1][between])
        return ranges

    def effort(self) -> Rows:
        """Return rows whose sum of squares is proportional to the integral of squared input."""
        n, basis, own = len(self.task.x0), self.task.interpolator.basis, self.coordinates
        sizes = self.scales.signals[n:]
        weights = np.sqrt(basis.weights / basis.tau)[:, None] / np.minimum(
            sizes.max(), sizes / _SLIGHT
        )
        block = (own.basis[:, n:] * weights[..., None]).reshape(weights.size, own.width)
        offsets = (own.centres[..., n:] * weights).reshape(self.task.intervals, -1)
        return Rows.repeat(block, offsets, own.columns)
