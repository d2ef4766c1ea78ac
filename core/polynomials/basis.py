"""Gauss-Radau nodes and weights, and the Lagrange basis on them (the paper's section III)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import ArrayLike

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError

MAX_DEGREE = 30


@dataclass(frozen=True)
class RadauBasis:
    """Lagrange polynomials of one degree on the Gauss-Radau nodes of [0, tau].

    They are held as Chebyshev series, which stay well conditioned where powers of t do not.
    """

    degree: int
    tau: float  # seconds

    def __post_init__(self) -> None:
        if not 1 <= self.degree <= MAX_DEGREE:
            raise InputError(f"degree is {self.degree}, but must be from 1 to {MAX_DEGREE}.")
        if not 0 < self.tau < np.inf:
            raise InputError(f"tau is {self.tau}, but must be a positive number of seconds.")

    @cached_property
    def _standard_nodes(self) -> Vector:
        """The zeros of L_N + L_{N+1} on [-1, 1], polished by one Newton step."""
        series = legendre.Legendre([0.0] * self.degree + [1.0, 1.0])
        nodes = np.sort(series.roots().real)
        nodes -= series(nodes) / series.deriv()(nodes)
        nodes[0] = -1.0
        return np.asarray(nodes, dtype=float)

    @cached_property
    def nodes(self) -> Vector:
        """The degree + 1 nodes in seconds. The first is 0 and the last is below tau."""
        return (self._standard_nodes + 1) * self.tau / 2

    @cached_property
    def weights(self) -> Vector:
        """Quadrature weights, exact for polynomials of up to twice the degree."""
        values = legendre.Legendre.basis(self.degree)(self._standard_nodes)
        return np.asarray((self.tau - self.nodes) / ((self.degree + 1) * values) ** 2)

    @cached_property
    def to_chebyshev(self) -> Matrix:
        """The map from node values to Chebyshev coefficients in 2 t / tau - 1."""
        return np.asarray(np.linalg.inv(chebyshev.chebvander(self._standard_nodes, self.degree)))

    @cached_property
    def differentiation(self) -> Matrix:
        """The map from a polynomial's node values to those of its time derivative."""
        slopes = chebyshev.chebder(self.to_chebyshev, scl=2 / self.tau)
        return np.asarray(chebyshev.chebvander(self._standard_nodes, self.degree - 1) @ slopes)

    def at(self, t: ArrayLike) -> Matrix:
        """Return each basis polynomial's value at `t` seconds, along a new last axis."""
        standard = 2 * np.asarray(t, dtype=float) / self.tau - 1
        values = chebyshev.chebvander(standard, self.degree) @ self.to_chebyshev
        return np.asarray(values).reshape(*standard.shape, self.degree + 1)
