"""Vector-valued piecewise polynomials on a uniform grid."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

from intersample.core.arrays import Array, Vector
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

    def extremes(self, signal: int) -> tuple[float, float]:
        """Return the least and the greatest value of one signal, from its derivative's roots."""
        series = self.coefficients[:, :, signal]
        reach = np.abs(series[:, 1:]).sum(axis=1)
        low, high = np.inf, -np.inf
        for row, spread in zip(series, reach, strict=True):
            if row[0] - spread < low or row[0] + spread > high:
                values = chebyshev.chebval(turning_points(row), row)
                low, high = min(low, values.min()), max(high, values.max())
        return float(low), float(high)


def turning_points(series: Vector) -> Vector:
    """Return sorted points of [-1, 1] that include both ends and every extremum of a series."""
    slope = chebyshev.chebder(series)
    slope = chebyshev.chebtrim(slope, _NEGLIGIBLE * np.abs(slope).max())
    # Rounding can turn a double root complex, and a spare candidate does no harm.
    roots = chebyshev.chebroots(slope).real
    return np.concatenate([[-1.0], np.sort(roots[np.abs(roots) < 1]), [1.0]])
