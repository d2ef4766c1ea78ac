"""Vector-valued piecewise polynomials on a uniform grid."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

from intersample.core.arrays import Array, Matrix
from intersample.core.errors import InputError

TIME_TOLERANCE = 1e-9  # seconds; times this close are one instant (0.6 / 0.2 is below 3 in floats)
_NEGLIGIBLE = 1e-13  # of the largest coefficient; a smaller leading one only spoils the roots


@dataclass(frozen=True, eq=False)
class Piecewise:
    """One Chebyshev series, in a variable that runs from -1 to 1, for each interval and signal."""

    tau: float  # seconds
    coefficients: Array  # [interval][order][signal]

    @property
    def duration(self) -> float:
        """The end of the last interval, in seconds."""
        return len(self.coefficients) * self.tau

    def interval(self, times: ArrayLike) -> NDArray[np.intp]:
        """Return the interval that holds each time. The very end belongs to the last one."""
        t = np.asarray(times, dtype=float)
        outside = ~((t >= -TIME_TOLERANCE) & (t <= self.duration + TIME_TOLERANCE))
        if outside.any():
            raise InputError(
                f"time {t[outside][0]:g} s is outside the plan, which runs from 0 to "
                f"{self.duration:g} s."
            )
        index = ((t + TIME_TOLERANCE) / self.tau).astype(np.intp)
        return np.asarray(np.minimum(index, len(self.coefficients) - 1))

    def at(self, times: ArrayLike) -> Array:
        """Return the signals at `times`, along a new last axis."""
        t = np.asarray(times, dtype=float)
        index = self.interval(t.ravel())
        standard = 2 * (t.ravel() / self.tau - index) - 1
        series = chebyshev.chebvander(standard, self.coefficients.shape[1] - 1)
        values = np.einsum("to,tos->ts", series, self.coefficients[index])
        return np.asarray(values).reshape(*t.shape, self.coefficients.shape[2])

    def integral(self) -> "Piecewise":
        """Return the antiderivative that is 0 at time 0."""
        series = chebyshev.chebint(self.coefficients, lbnd=-1, scl=self.tau / 2, axis=1).astype(
            float
        )
        series[1:, 0] += np.cumsum(series.sum(axis=1), axis=0)[:-1]
        return Piecewise(self.tau, series)

    def combined(self, weights: ArrayLike, constants: ArrayLike = 0.0) -> "Piecewise":
        """Return `weights @ signals + constants`: one signal for each row of `weights`."""
        series = self.coefficients @ np.atleast_2d(np.asarray(weights, dtype=float)).T
        series[:, 0] += constants
        return Piecewise(self.tau, series)

    def extremes(self, signal: int) -> tuple[float, float]:
        """Return the least and the greatest value of one signal, from its derivative's roots."""
        series = self.coefficients[:, :, signal]
        values = values_at(series[:, None], turning_points(series))
        return float(values.min()), float(values.max())


def values_at(series: Array, points: Array) -> Array:
    """Return the value of each series, along the last axis, at its own point of [-1, 1]."""
    terms = np.cos(np.arccos(points)[..., None] * np.arange(series.shape[-1]))
    return np.asarray((terms * series).sum(axis=-1))


def squared_norm(series: Array) -> Matrix:
    """Return the sum of squares of [interval][order][signal], as [interval][order]."""
    # 2 T_i T_j = T_{i+j} + T_{|i-j|}
    orders = series.shape[1]
    i, j = np.indices((orders, orders)).reshape(2, -1)
    spread = np.eye(2 * orders - 1)
    halves = (series @ series.transpose(0, 2, 1)).reshape(len(series), -1) / 2
    return np.asarray(halves @ (spread[i + j] + spread[abs(i - j)]))


def turning_points(series: Matrix) -> Matrix:
    """Return, for each series, sorted points of [-1, 1]: both ends, every extremum, and spares."""
    slopes = chebyshev.chebder(series, axis=1)
    sizes = np.abs(slopes)
    matters = sizes > _NEGLIGIBLE * sizes.max(axis=1, keepdims=True)
    degrees = (matters * np.arange(slopes.shape[1])).max(axis=1)
    degrees[2 * sizes[:, 0] > sizes.sum(axis=1)] = 0  # the slope keeps its sign
    points = np.ones((len(series), degrees.max(initial=0) + 2))
    points[:, 0] = -1.0
    for degree in np.unique(degrees[degrees > 0]).tolist():
        alike = slopes[degrees == degree]
        colleague = np.tile((np.eye(degree, k=1) + np.eye(degree, k=-1)) / 2, (len(alike), 1, 1))
        colleague[:, 1:2, 0] = 1.0
        colleague[:, :, -1] -= alike[:, :degree] / alike[:, degree, None] / min(degree, 2)
        # Rounding can turn a double root complex, and a spare candidate does no harm.
        roots = np.linalg.eigvals(colleague[:, ::-1, ::-1]).real
        points[degrees == degree, 1 : degree + 1] = np.sort(roots.clip(-1.0, 1.0))
    return points
