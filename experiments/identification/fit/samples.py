"""A log as it came, and the same on an even grid, in stretches that have no gap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.system.plant import Plant

LEAST_SAMPLES = 60
MOST_FITTED = 40_000  # samples; more would add time, and little else

_GAP = 4.5  # of a column's usual spacing: nothing is interpolated across more
_LEAST_STRETCH = 12  # samples
_MOST_STRETCHES = 60
_COARSEST = 0.25  # of the shortest time constant, for a period
_LEAST_THINNED = 800  # samples
_PARTS = 4  # one of which is held out
_PER_INTERVAL = 25  # samples in each of the planner's intervals, below which no log is thinned


@dataclass(frozen=True, eq=False)
class Log:
    """Rows of a log, with NaN for an empty cell. A row's input acts from that row on."""

    t: Vector
    y: Matrix  # [row][measured]
    u: Matrix  # [row][input]
    notes: Sequence[str] = ()
    held: bool = False  # whether an input keeps its value, however long it is not logged


@dataclass(frozen=True, eq=False)
class Samples:
    """Each input is its mean until the next sample. Time runs along the last axis."""

    period: float
    t: Vector
    y: Matrix
    u: Matrix
    stretches: Sequence[slice]
    every: int = 1  # how many of the log's own periods each sample stands for

    @cached_property
    def ends(self) -> NDArray[np.intp]:
        """For each sample, the first and the last of its stretch."""
        ends = np.array([(part.start, part.stop - 1) for part in self.stretches], dtype=np.intp)
        return np.repeat(ends, ends[:, 1] - ends[:, 0] + 1, axis=0).T

    def within(self, wanted: NDArray[np.bool_]) -> "Samples":
        """Return the `wanted` samples, less the pieces that are too short to use."""
        pieces = []
        for part in self.stretches:
            edges = part.start + np.flatnonzero(np.diff(np.r_[False, wanted[part], False]))
            pieces += [slice(a, b) for a, b in edges.reshape(-1, 2) if b - a >= _LEAST_STRETCH]
        parts = [(self.t[p], self.y[:, p], self.u[:, p]) for p in pieces]
        return _joined(self.period, self.every, parts)

    def split(self) -> tuple["Samples", "Samples"]:
        """Return what to fit, and what to hold out: the quarter with the second most motion."""
        count = len(self.t)
        part = np.arange(count) * _PARTS // count
        motion = [self._motion(part == k) for k in range(_PARTS)]
        held = part == np.argsort(motion)[-2]
        blocks = np.arange(count) // (MOST_FITTED // 10)
        numbers = np.unique(blocks[~held])
        if (~held).sum() > MOST_FITTED:
            numbers = numbers[np.argsort([self._motion(blocks == k) for k in numbers])[-10:]]
        return self.within(~held & np.isin(blocks, numbers)), self.within(held)

    def _motion(self, where: NDArray[np.bool_]) -> float:
        """The inputs count too, so that a log's only step is fitted."""
        inputs = self.u[:, where].std(axis=1) / np.fmax(self.u.std(axis=1), 1e-300)
        return float((self.y[:, where].std(axis=1) / self.spread).sum() + inputs.sum())

    @cached_property
    def spread(self) -> Vector:
        """Each sensor's standard deviation, or 1 if it never changes."""
        return np.where(np.ptp(self.y, axis=1) > 0, self.y.std(axis=1), 1.0)


def in_order(log: Log) -> Log:
    """Return the log with rising times. Where its clock starts again, a gap is put in."""
    timed = np.flatnonzero(np.isfinite(log.t))
    t, steps = log.t[timed], np.diff(log.t[timed])
    if (steps > 0).any():
        long = 10 * _GAP * np.median(steps[steps > 0])
        t = t + np.r_[0.0, np.cumsum(np.where(steps < -long, long - steps, 0.0))]
    order = np.argsort(t, kind="stable")
    return replace(log, t=t[order], y=log.y[timed[order]], u=log.u[timed[order]])


def column(t: Vector, values: Vector) -> tuple[Vector, Vector]:
    """Return the times at which a signal has a value, and the last value at each."""
    known = np.isfinite(values)
    t, values = t[known], values[known]
    last = np.diff(t, append=np.inf) > 0
    return t[last], values[last]


def readings(t: Vector, values: Vector) -> tuple[Vector, Vector]:
    """Return a sensor's `column`, less what a logger that is faster than the sensor repeated."""
    t, values = column(t, values)
    changes = np.flatnonzero(np.diff(values, prepend=np.nan))
    runs = np.diff(changes, append=len(t))
    if len(changes) < _LEAST_STRETCH or np.quantile(runs, 0.1) < 2:
        return t, values
    if np.median(np.abs(np.diff(values[changes]))) < 1.5 * step_of(values):
        return t, values  # it is not slow to report, but coarse
    usual, age = int(np.median(runs)), np.arange(len(t)) - np.repeat(changes, runs)
    fresh = (age == 0) | ((age % usual == 0) & (np.repeat(runs, runs) - age > usual / 2))
    return t[fresh], values[fresh]


def resample(log: Log, plant: Plant, tau: float | None = None, fine: bool = False) -> Samples:
    """Put an ordered log on the grid of its slowest sensor. A long one is thinned.

    So is one from a coarse sensor, unless it is wanted `fine`.
    """
    names, sensors = (*plant.measured, *plant.inputs), len(plant.measured)
    columns = [*(readings(log.t, y) for y in log.y.T), *(column(log.t, u) for u in log.u.T)]
    for index, (name, (t, _)) in enumerate(zip(names, columns, strict=True)):
        if len(t) < (1 if log.held and index >= sensors else _LEAST_STRETCH):
            raise InputError(f"it has only {len(t)} values of {name}.{_hint(index >= sensors)}")
    period = max(_spacing(t) for t, _ in columns[:sensors])
    gaps = [gap for t, _ in columns[:sensors] for gap in _gaps(t, period)]
    for (t, _), values in zip(columns[sensors:], log.u.T, strict=True):
        gaps += [(-np.inf, t[0])] if log.held else _input_gaps(t, log.t, values, period)
    spans = sorted(_between(gaps), key=lambda span: span[0] - span[1])[:_MOST_STRETCHES]
    count = sum(end - start for start, end in spans) / period
    thinning = min(count / MOST_FITTED, tau / _PER_INTERVAL / period if tau else np.inf)
    fastest = max(np.abs(np.linalg.eigvals(plant.A)).max(), 1 / tau if tau else 1e-12)
    coarse = 0.0 if fine else max(_coarseness(values) for _, values in columns[:sensors])
    thinning = max(thinning, min(coarse, _COARSEST / fastest / period, count / _LEAST_THINNED))
    pieces = []
    for start, end in sorted(spans):
        t = start + period * np.arange(int((end - start) / period + 1e-3) + 1)
        if len(t) >= _LEAST_STRETCH:
            y = [_smooth_through(*signal, t) for signal in columns[:sensors]]
            u = [_means(*signal, t, period) for signal in columns[sensors:]]
            pieces.append((t, np.array(y), np.array(u)))
    if (usable := sum(len(t) for t, _, _ in pieces)) < LEAST_SAMPLES:
        raise InputError(
            f"only {usable} samples have all of {', '.join(names)} with no gap between them, and "
            f"a fit needs {LEAST_SAMPLES}.{_hint(len(log.t) > 2 * LEAST_SAMPLES and not log.held)}"
        )
    every = 1 + 2 * int(thinning / 2)
    thinned = [_thinned(*piece, every) for piece in pieces]
    return _joined(
        period * every, every, [piece for piece in thinned if len(piece[0]) >= _LEAST_STRETCH]
    )


def step_of(values: Vector) -> float:
    """Return the step of a sensor that counts, such as an encoder, and otherwise 0."""
    gaps = np.diff(np.unique(values[np.isfinite(values)]))
    if len(gaps) < 2:
        return 0.0
    counts = gaps / gaps.min()
    return float(gaps.min()) if np.mean(np.abs(counts - np.round(counts)) < 0.05) > 0.9 else 0.0


def _coarseness(values: Vector) -> float:
    """Return the samples that a counting sensor takes for one count.

    Over fewer, its error is no noise but a staircase, which a fit would take for motion.
    """
    step = step_of(values)
    return step and step / float(np.abs(np.diff(values)).mean())


def _hint(sparse_input: bool) -> str:
    return " If an input is logged only when it changes, give --hold." * sparse_input


def _spacing(t: Vector) -> float:
    steps = np.diff(t)
    usual = np.median(steps)
    return float(steps[steps <= 1.6 * usual].mean())


def _gaps(t: Vector, period: float) -> list[tuple[float, float]]:
    wide = np.flatnonzero(np.diff(t) > _GAP * period)
    return [(-np.inf, t[0]), *zip(t[wide], t[wide + 1], strict=True), (t[-1], np.inf)]


def _input_gaps(
    t: Vector, rows: Vector, values: Vector, period: float
) -> list[tuple[float, float]]:
    """In a column that is nearly always filled, a rare empty cell is an input that nobody knows."""
    gaps = _gaps(t, max(period, _spacing(t)))
    holes = np.flatnonzero(np.diff(np.r_[False, np.isnan(values), False])).reshape(-1, 2)
    if len(holes) < min(_MOST_STRETCHES, len(t) / (2 * _LEAST_STRETCH)):
        gaps += [(rows[max(a - 1, 0)], rows[min(b, len(rows) - 1)]) for a, b in holes]
    return gaps


def _between(gaps: list[tuple[float, float]]) -> list[tuple[float, float]]:
    spans, reached = [], -np.inf
    for start, end in sorted(gaps):
        if start > reached:
            spans.append((reached, start))
        reached = max(reached, end)
    return spans


def _smooth_through(t: Vector, values: Vector, grid: Vector) -> Vector:
    first, last = np.searchsorted(t, grid[[0, -1]])
    near = slice(max(first - 1, 0), last + 1)
    steps = np.diff(t[near])
    if steps.min() < 0.3 * np.median(steps):  # a spline would swing wide of two close readings
        return np.interp(grid, t, values)
    return np.asarray(CubicSpline(t[near], values[near])(grid))


def _means(t: Vector, values: Vector, grid: Vector, period: float) -> Vector:
    edges = np.r_[grid, grid[-1] + period]
    knots = np.r_[t, max(t[-1], edges[-1]) + period]
    area = np.r_[0.0, np.cumsum((values - values[0]) * np.diff(knots))]
    return np.asarray(values[0] + np.diff(np.interp(edges, knots, area)) / period)


def _thinned(t: Vector, y: Matrix, u: Matrix, every: int) -> tuple[Vector, Matrix, Matrix]:
    """Both sides pass the same moving mean, which leaves a linear plant's relation as it is."""
    if every == 1:
        return t, y, u
    y, u = uniform_filter1d(y, every), uniform_filter1d(uniform_filter1d(u, every), every)
    at = np.arange(every, len(t) - 2 * every, every)
    return t[at], y[:, at], u[:, at + every // 2]


def _joined(period: float, every: int, pieces: list[tuple[Vector, Matrix, Matrix]]) -> Samples:
    if not pieces:
        raise InputError("its stretches between gaps are all too short to fit.")
    edges = np.cumsum([0, *(len(t) for t, _, _ in pieces)]).tolist()
    t, y, u = (np.concatenate(parts, axis=-1) for parts in zip(*pieces, strict=True))
    return Samples(period, t, y, u, list(map(slice, edges[:-1], edges[1:])), every)
