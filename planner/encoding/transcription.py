"""From a task to a problem: polynomials become Bernstein coefficients, which bound them."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.polynomials.basis import RadauBasis
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.stl.formula import Predicate
from intersample.planner.certificate.scores import no_errors
from intersample.planner.encoding.logic import Logic
from intersample.planner.encoding.problem import Period, Problem
from intersample.planner.encoding.reach import image, reach
from intersample.planner.encoding.rows import Rows
from intersample.planner.interpolation.structure import Indices
from intersample.planner.task.grid import TICKS, cells
from intersample.planner.task.task import Scales, Task

_INSET = 1e-7  # of a signal's size; limits are drawn in by more than the solver's tolerance
_BLUR = 1e-9  # of a step of the errors; an instant on a boundary bears those of both sides
_REACH_STEPS = 4  # to an interval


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
    """The variables are, for each sample in turn, x, u, and the freedom of its interval."""

    def __init__(self, task: Task, scales: Scales) -> None:
        self.task, self.scales = task, scales
        n, m = task.plant.B.shape
        source, sizes = task.interpolator, scales.signals
        free = source.free / np.abs(source.free / sizes[:, None]).max(axis=(0, 1))
        base = source.base * np.concatenate([sizes, sizes[n:]])
        # Node values are `_nodes @ (x_k, u_k, w_k, u_k+1) + _centre`.
        self._nodes = np.concatenate([base[..., : n + m], free, base[..., n + m :]], axis=2)
        self._centre = source.base[..., :n] @ task.x0
        self._stride = n + m + free.shape[2]
        self.variables = task.intervals * self._stride + n + m
        local = np.concatenate([np.arange(self._stride), self._stride + n + np.arange(m)])
        self._columns: Indices = np.arange(task.intervals)[:, None] * self._stride + local
        if task.step is None:
            end = source.basis.at(task.tau)
            step, landing = np.tensordot(end, self._nodes, 1)[:n], (end @ self._centre)[:n]
        else:
            step = np.pad(task.step * sizes, ((0, 0), (0, len(local) - n - m)))
            landing = task.step @ task.origin
        self._step, self._drift = step / sizes[:n, None], (landing - task.x0) / sizes[:n]

    def problem(self, logic: Logic, pieces: int) -> Problem:
        """Return the problem with polynomials bounded on `pieces` pieces of each interval."""
        unit, parts, owners = self.scales.robustness, [], [np.zeros(0, dtype=np.intp)]
        bounds = self._ranges(logic)
        for families, intervals, picks, weights, shifts in self._scores(logic, pieces):
            parts.append(self._rows(picks, weights / unit, shifts / unit, intervals))
            owners.append(np.repeat(families, len(picks)))
            bounds[:, families] += shifts.min(axis=1), shifts.max(axis=1)
        equalities, steps = self._equalities(), self.task.intervals * len(self.task.x0)
        period = Period(self._stride, np.arange(steps, len(equalities)))
        return Problem(
            self.variables,
            equalities,
            self._limits(pieces),
            logic,
            Rows.stack(parts),
            np.concatenate(owners),
            bounds[0] / unit,
            bounds[1] / unit,
            unit,
            period if self.task.errors is no_errors else None,
        )

    def scores_of(self, trajectory: Piecewise, logic: Logic, pieces: int) -> Vector:
        """Return each family's scaled score on a trajectory, which need not obey the plant."""
        task, scores = self.task, np.zeros(len(logic.families))
        starts = np.arange(task.intervals)[:, None] * task.tau
        nodes = trajectory.at(starts + task.interpolator.basis.nodes)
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
        maps: dict[tuple[int, int], Matrix] = {}
        for (weights, rate, first, last), members in alike.items():
            if (first, last) not in maps:
                count = cells((last - first) * pieces, TICKS)
                ends = (first / TICKS, last / TICKS)
                maps[first, last] = bernstein(task.interpolator.basis, *ends, count)
            families, intervals = np.array(members).T
            picks = maps[first, last]
            shifts = self._shifts(Predicate(weights, 0.0, rate=rate), intervals, first, last, picks)
            yield families, intervals, picks, np.array(weights), shifts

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

    def _rows(self, picks: Matrix, weights: Vector, shifts: Array, intervals: Indices) -> Rows:
        """Return `weights @ signals + shifts` at each of the picks, in each of the intervals."""
        offsets = picks @ (self._centre @ weights) + shifts
        return Rows.repeat(picks @ (weights @ self._nodes), offsets, self._columns[intervals])

    def rows_at(
        self, times: Vector, weights: Matrix, offsets: Vector, *, derivative: bool = False
    ) -> Rows:
        """Return a row `weights[i] @ signals + offsets[i]` for each time; or with their rates."""
        basis = self.task.interpolator.basis
        intervals = (times / basis.tau).astype(np.intp).clip(0, self.task.intervals - 1)
        picks = basis.at(times - intervals * basis.tau)
        picks = picks @ basis.differentiation if derivative else picks
        both = (picks[:, :, None] * weights[:, None, :]).reshape(len(times), self._centre.size)
        block = both @ self._nodes.reshape(self._centre.size, -1)
        constants = both @ self._centre.ravel() + offsets
        return Rows.repeat(block[:, None], constants[:, None], self._columns[intervals])

    def _equalities(self) -> Rows:
        """Return the step from each sample to the next, then the start and end conditions."""
        task, sizes = self.task, self.scales.signals
        n, m = task.plant.B.shape
        following = self._columns[:, :n] + self._stride
        fixed = n + m if task.start_from_zero_input else n
        parts = [
            Rows.repeat(self._step, self._drift, self._columns).plus(following.ravel(), -1.0),
            Rows.repeat(np.eye(fixed), 0.0, np.arange(fixed)[None]),
        ]
        if task.end_at_rest:
            rates = np.hstack([task.plant.A, task.plant.B])
            rates = rates[rates.any(axis=1)]
            rates /= np.abs(rates * sizes).max(axis=1, keepdims=True)
            last = np.arange(self.variables - n - m, self.variables)[None]
            parts.append(Rows.repeat(rates * sizes, rates @ task.origin, last))
        return Rows.stack(parts)

    def _limits(self, pieces: int) -> Rows:
        task, sizes, parts = self.task, self.scales.signals, []
        basis, every, n = task.interpolator.basis, np.arange(task.intervals), len(task.x0)
        picks, faces = bernstein(basis, 0.0, 1.0, pieces), task.faces()
        for name, face in faces:
            size = np.abs(face.weights) @ sizes or 1.0
            weights = np.array(face.weights) / size
            shifts = self._shifts(face, every, 0, TICKS, picks) / size
            # A plan may have to start or rest on a limit, which must then stay put.
            width = sum(other.offset for same, other in faces if same == name)
            gap = np.abs([face.offset, face.offset + task.origin @ face.weights, width]).min()
            shifts -= _INSET * (gap > 1e3 * _INSET * size)
            # An interval starts where the last one ended, and the first state is given.
            parts.append(self._rows(picks[1:], weights, shifts[:, 1:], every))
            if weights[n:].any():
                parts.append(self._rows(picks[:1], weights, shifts[:1, :1], every[:1]))
        for sign, ends in zip((1.0, -1.0), getattr(task.plant, "input_rates", ()), strict=False):
            for index in np.flatnonzero(np.isfinite(ends)):
                size = sizes[n + index] / task.tau
                weights = np.eye(len(sizes))[n + index] * sign / size
                shift = np.array(-sign * ends[index] / size - _INSET * bool(ends[index]))
                parts.append(self._rows(picks @ basis.differentiation, weights, shift, every))
        return Rows.stack(parts)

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
                parts = (boxes.points, boxes.tubes)
                known[weights] = [image(np.array([weights]), p)[..., 0].T.tolist() for p in parts]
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
        n, basis = len(self.task.x0), self.task.interpolator.basis
        weights = np.sqrt(basis.weights / basis.tau)[:, None] / self.scales.signals[n:].max()
        block = (self._nodes[:, n:] * weights[..., None]).reshape(-1, self._nodes.shape[2])
        return Rows.repeat(block, (self._centre[:, n:] * weights).ravel(), self._columns)

    def trajectory(self, variables: Vector) -> tuple[Matrix, Array]:
        """Return the samples and the node values, with the solver's rounding taken out.

        The model is stepped forward exactly. Feedback about the solver's answer keeps an unstable
        one from amplifying the difference.
        """
        task = self.task
        n, m = task.plant.B.shape
        wanted = variables[self._columns]
        advance = np.vstack([self._step, np.eye(wanted.shape[1])[-m:]])
        gains = _tracking_gains(advance[:, : n + m], advance[:, n + m :], task.intervals)
        samples = np.zeros((task.intervals + 1, n + m))
        if not task.start_from_zero_input:
            samples[0, n:] = wanted[0, n : n + m]
        for k, (local, gain) in enumerate(zip(wanted, gains, strict=True)):
            local[n + m :] -= gain @ (samples[k] - local[: n + m])
            local[: n + m] = samples[k]
            samples[k + 1] = advance @ local
            samples[k + 1, :n] += self._drift
        nodes = np.einsum("jsl,kl->kjs", self._nodes, wanted) + self._centre
        samples = samples * self.scales.signals + task.origin
        # An input that comes out near zero still carries the rounding of the far larger states.
        basis, u = task.interpolator.basis, samples[:, n:]
        missed = np.stack([u[:-1], u[1:]], axis=1) - basis.at([0.0, task.tau]) @ nodes[..., n:]
        nodes[..., n:] += np.column_stack([task.tau - basis.nodes, basis.nodes]) / task.tau @ missed
        return samples, nodes


def _tracking_gains(A: Matrix, B: Matrix, steps: int) -> list[Matrix]:
    """Return finite-horizon LQR gains, with unit weights, for the first step to the last."""
    cost, gains = np.eye(len(A)), []
    for _ in range(steps):
        gain = np.linalg.lstsq(np.eye(B.shape[1]) + B.T @ cost @ B, B.T @ cost @ A)[0]
        gains.append(np.asarray(gain, dtype=float))
        closed = A - B @ gains[-1]
        cost = np.eye(len(A)) + gains[-1].T @ gains[-1] + closed.T @ cost @ closed
    return gains[::-1]
