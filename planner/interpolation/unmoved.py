"""The part of a plant that no input moves, which polynomials can in general only approximate."""

import numpy as np
from numpy.polynomial import chebyshev, legendre

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.polynomials.basis import MAX_DEGREE
from intersample.core.system.hold import exponential

CLOSE = 1e-9  # relative; a residual that a plan's own check, at 1e-7, passes with room to spare


def derivative(degree: int) -> Matrix:
    """Return d/ds on Chebyshev coefficients, for s from 0 to 1."""
    return np.vstack([chebyshev.chebder(np.eye(degree + 1), scl=2), np.zeros(degree + 1)])


def flow(drift: Matrix, degree: int) -> Array:
    """Return e^(drift s), for s from 0 to 1, as a Chebyshev series: [order][row][column].

    It is exact at the Gauss-Lobatto points. So intervals join, and the error that is left has
    almost no lasting effect on the states that it drives.
    """
    if not drift.any():
        return np.asarray(np.multiply.outer(np.eye(degree + 1)[0], np.eye(len(drift))))
    points = np.array([-1.0, *legendre.Legendre.basis(degree).deriv().roots().real, 1.0])
    values = np.array([exponential(drift * (point + 1) / 2) for point in points])
    return np.tensordot(np.linalg.inv(chebyshev.chebvander(points, degree)), values, 1)


def forced_flow(drift: Matrix, forcing: Vector, degree: int) -> tuple[Array, Matrix]:
    """Return the series and the step of x' = drift x + forcing, both as maps of (x, 1)."""
    size = np.abs(forcing).max(initial=0.0) or 1.0
    rates = np.vstack([np.column_stack([drift, forcing / size]), np.zeros(len(drift) + 1)])
    units = np.append(np.ones(len(drift)), size)
    return flow(rates, degree)[:, :-1] * units, exponential(rates) * units / units[:, None]


def residual(drift: Matrix, degree: int) -> float:
    """Return how nearly `flow` obeys its equation, relative to the size of the terms."""
    if not drift.any():
        return 0.0
    series = flow(drift, degree)
    missed = np.tensordot(derivative(degree), series, 1) - drift @ series
    size = (degree + np.abs(drift).max()) * np.abs(series).sum(axis=0).max()
    return float(np.abs(missed).sum(axis=0).max() / size)


def least_degree(drift: Matrix) -> int | None:
    """Return the least degree that follows the motion closely, or None if it is too fast."""
    return next((d for d in range(1, MAX_DEGREE + 1) if residual(drift, d) <= CLOSE), None)
