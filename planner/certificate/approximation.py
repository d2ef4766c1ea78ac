"""How far the plant's true motion is from polynomials that obey its dynamics only nearly.

The error obeys e' = A e + r, where the residual r is a polynomial on each interval. It is stepped
exactly from sample to sample, and bounded in between.
"""

import numpy as np
from numpy.polynomial import chebyshev, legendre

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.plan.plan import CONSISTENCY
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.stl.formula import Within
from intersample.core.system.hold import exponential
from intersample.core.system.plant import Plant
from intersample.planner.certificate.scores import ROUNDING, Errors, Leaf

_SPARE_POINTS = 10  # of a quadrature; they make it exact for 20 terms of an exponential


def _residual(plant: Plant, trajectory: Piecewise, least: Vector) -> tuple[Array, Matrix, Vector]:
    """Return r as series, and A beside B, in intervals and in the signals' sizes; and those."""
    n, tau, series = len(plant.A), trajectory.tau, trajectory.coefficients
    orders = series.shape[1]
    slope = np.vstack([chebyshev.chebder(np.eye(orders), scl=2), np.zeros(orders)])
    sizes = np.maximum(np.abs(series).sum(axis=1).max(axis=0), least)
    units = np.where(sizes > 0, sizes, 1.0)
    rates = np.hstack([plant.A, plant.B]) * tau * units / units[:n, None] * (sizes > 0)
    residual = (series / units) @ rates.T - slope @ series[..., :n] / units[:n]
    residual[:, 0] += plant.offset * tau / units[:n]
    return residual, rates, units


def disobedient(plant: Plant, trajectory: Piecewise, typical: Vector) -> list[str]:
    """Return the states whose polynomials miss their equation by more than its rounding.

    Each signal counts at its `typical` size or more. So one that is zero but for rounding passes,
    and one in a small unit is held as tightly as any other.
    """
    residual, rates, _ = _residual(plant, trajectory, typical)
    allowed = CONSISTENCY * (residual.shape[1] + np.abs(rates).sum(axis=1))
    held = np.abs(residual).sum(axis=1).max(axis=0) <= allowed
    return [name for name, holds in zip(plant.states, held, strict=True) if not holds]


def state_errors(plant: Plant, trajectory: Piecewise) -> Matrix:
    """Return each state's greatest distance from the truth, [interval][state]."""
    n, series = len(plant.A), trajectory.coefficients
    residual, rates, units = _residual(plant, trajectory, np.zeros(series.shape[2]))
    A, orders = rates[:, :n], series.shape[1]
    kicks = np.einsum("oab,kob->ka", _moments(A, orders), residual)
    # What is under the rounding of the terms is no error of approximation; any plan has it.
    kicks[np.abs(kicks) <= ROUNDING * (1 + np.abs(rates).sum(axis=1))] = 0.0
    step, errors = exponential(A), np.zeros((len(series), n))
    for k in range(len(series) - 1):
        errors[k + 1] = step @ errors[k] + kicks[k]
    return np.asarray((np.abs(errors) + np.abs(residual).sum(axis=1)) @ _peak(A).T * units[:n])


def _moments(A: Matrix, orders: int) -> Array:
    """Return the integrals of e^(A (1 - s)) T_j(2 s - 1) over [0, 1], for each order j.

    They are summed on a stretch too short for the plant to move in, which is then doubled.
    """
    halvings = int(np.ceil(np.log2(np.abs(A).sum(axis=1).max(initial=1.0))))
    small = np.ldexp(A, -halvings)
    points, weights = legendre.leggauss(orders + _SPARE_POINTS)
    kernel = np.array([exponential(small * (1 - point) / 2) for point in points])
    values = chebyshev.chebvander(points, orders - 1)
    moments, step = np.tensordot(values.T * weights / 2, kernel, 1), exponential(small)
    first, second = (
        np.linalg.lstsq(values, chebyshev.chebvander((points + side) / 2, orders - 1))[0].T
        for side in (-1, 1)
    )
    for _ in range(halvings):
        moments = (step @ np.tensordot(first, moments, 1) + np.tensordot(second, moments, 1)) / 2
        step = step @ step
    return moments


def _peak(A: Matrix) -> Matrix:
    """Return a bound on each entry of |e^(A s)|, for s from 0 to 1."""
    halvings = int(np.ceil(np.log2(np.abs(A).sum(axis=1).max(initial=1.0))))
    small = np.ldexp(A, -halvings)
    peak, step = exponential(np.abs(small)), exponential(small)
    for _ in range(halvings):
        peak, step = np.maximum(peak, np.abs(step) @ peak), step @ step
    return peak


def approximation_errors(plant: Plant, trajectory: Piecewise) -> Errors:
    """Return what must be taken off each leaf's score for the true motion."""
    errors = state_errors(plant, trajectory)

    def along(leaf: Leaf) -> tuple[float, Vector]:
        rows = np.array(leaf.rows if isinstance(leaf, Within) else [leaf.weights])
        return trajectory.tau, (errors @ np.abs(rows[:, : errors.shape[1]]).T).sum(axis=1)

    return along
