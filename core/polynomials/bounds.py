"""How far the state can stray between samples: Theorem 5, its two examples, and the exact value."""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from intersample.core.arrays import Array, Vector
from intersample.core.polynomials.basis import RadauBasis
from intersample.core.polynomials.piecewise import Piecewise, squared_norm, turning_points
from intersample.core.system.plant import Plant
from intersample.core.system.regions import Region, hausdorff


def theorem5_terms(plant: Plant, basis: RadauBasis, X: Array, U: Array) -> Vector:
    """Return, for each interval, Theorem 5's bound on the distance from either end sample.

    With r_j = |x'| at node j it is N sqrt(6 tau) (sqrt(w_0) r_0 + sqrt(sum_{j>0} w_j r_j^2)).
    """
    squares = (plant.derivative(X, U) ** 2).sum(axis=2) * basis.weights
    norm = np.sqrt(squares[:, 0]) + np.sqrt(squares[:, 1:].sum(axis=1))
    return np.asarray(basis.degree * np.sqrt(6 * basis.tau) * norm)


def region_bound(term: float, start: Region, end: Region, region: Region) -> float:
    """Return Theorem 5's bound on the distance from `region` throughout one interval.

    `term` is the interval's entry in `Plan.theorem5`; `start` and `end` hold its two samples.
    Example 1 is the case in which `region` is one of them, and the bound is `term` alone.
    """
    return term + min(hausdorff(start, region), hausdorff(end, region))


def score_drift(terms: ArrayLike, gradient: ArrayLike) -> Array:
    """Return Example 2's bound on how far the score `gradient @ x + c` moves from its samples."""
    return np.asarray(np.asarray(terms, dtype=float) * np.linalg.norm(np.asarray(gradient)))


def exact_excursions(states: Piecewise) -> Vector:
    """Return, for each interval, the greatest distance of the state from either end sample."""
    excursions = np.zeros(len(states.coefficients))
    for end in (-1.0, 1.0):
        gaps = states.coefficients.copy()
        gaps[:, 0] -= end ** np.arange(gaps.shape[1]) @ states.coefficients
        terms = chebyshev.chebvander(turning_points(squared_norm(gaps)), gaps.shape[1] - 1)
        excursions = np.maximum(excursions, np.linalg.norm(terms @ gaps, axis=2).max(axis=1))
    return excursions
