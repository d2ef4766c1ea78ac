"""Chebyshev models: a polynomial, and a bound on how far a function is from it.

Each operation returns a model that holds the true result at every point of [-1, 1]. Terms past the
degree, the tails of the sine and cosine, and floating-point rounding all go into the remainder.
"""

import math
from functools import cache

import numpy as np

from intersample.core.arrays import Matrix, Vector

EPSILON = float(np.finfo(float).eps)
_TERMS = 7  # of the series of the cosine, and of the sine


class Model:
    """One function on each of many pieces: `series` is [order][piece]."""

    __slots__ = ("ceiling", "remainder", "rounding", "series")

    def __init__(self, series: Matrix, remainder: Vector, rounding: float, ceiling: float) -> None:
        self.series, self.remainder = series, remainder
        self.ceiling = ceiling  # no piece's absolute coefficients sum to more
        self.rounding = rounding + EPSILON * ceiling  # a further remainder, common to all pieces

    @classmethod
    def of(cls, series: Matrix, error: float) -> "Model":
        """Return the model of a function that is within `error` of these polynomials."""
        return cls(series, np.zeros(series.shape[1]), error, float(np.abs(series).sum(0).max()))

    @property
    def error(self) -> Vector:
        """For each piece, the most that the function differs from the polynomial."""
        return self.remainder + self.rounding

    def __add__(self, other: "Model | float") -> "Model":
        if isinstance(other, Model):
            sums = self.series + other.series, self.remainder + other.remainder
            return Model(*sums, self.rounding + other.rounding, self.ceiling + other.ceiling)
        if not other:
            return self
        series = self.series.copy()
        series[0] += other
        return Model(series, self.remainder, self.rounding, self.ceiling + abs(other))

    def __mul__(self, other: "Model | float") -> "Model | float":
        if isinstance(other, Model):
            return self.times(other)
        return self.scaled(other) if other else 0.0

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Model | float") -> "Model":
        return self + (other.scaled(-1.0) if isinstance(other, Model) else -other)

    def __rsub__(self, other: float) -> "Model":
        return self.scaled(-1.0) + other

    def scaled(self, factor: float) -> "Model":
        """Return the model of a multiple."""
        if factor == 1:
            return self
        size = abs(factor)
        parts = self.series * factor, self.remainder * size
        return Model(*parts, self.rounding * size, self.ceiling * size)

    def times(self, other: "Model") -> "Model":
        """Return the model of the product."""
        orders = len(self.series)
        whole = _products(orders) @ (self.series[:, None] * other.series).reshape(orders**2, -1)
        one, two = np.abs(self.series).sum(axis=0), np.abs(other.series).sum(axis=0)
        mine, theirs = self.error, other.error
        remainder = np.abs(whole[orders:]).sum(axis=0) + one * theirs + (two + theirs) * mine
        ceiling = float((one * two).max())
        return Model(whole[:orders], remainder, 4 * orders * EPSILON * ceiling, ceiling)


@cache
def _products(orders: int) -> Matrix:
    """Return the map from products of two series' coefficients to those of their product."""
    # 2 T_i T_j = T_{i+j} + T_{|i-j|}
    i, j = np.indices((orders, orders)).reshape(2, -1)
    unit = np.eye(2 * orders - 1)
    return np.asarray((unit[:, i + j] + unit[:, abs(i - j)]) / 2)


def trig(angle: Model | float) -> tuple[Model | float, Model | float]:
    """Return the cosine and the sine, by Taylor's theorem about each piece's mean angle."""
    if not isinstance(angle, Model):
        return math.cos(angle), math.sin(angle)
    mean, series = np.zeros_like(angle.series), angle.series.copy()
    mean[0], series[0] = series[0], 0.0
    reach = np.abs(series).sum(axis=0)
    swing = Model(series, angle.remainder, angle.rounding, float(reach.max()))
    square, reach = swing.times(swing), reach + swing.error
    even, odd = (_alternating(square, first) for first in (0, 1))
    odd = odd.times(swing)
    for model, order in ((even, 2 * _TERMS), (odd, 2 * _TERMS + 1)):
        model.remainder = model.remainder + reach**order / math.factorial(order)  # Lagrange's
    constant = np.arange(len(mean))[:, None] == 0
    c, s = (Model.of(f(mean) * constant, 4 * EPSILON) for f in (np.cos, np.sin))
    return c.times(even) - s.times(odd), s.times(even) + c.times(odd)


def _alternating(square: Model, first: int) -> Model:
    """Return the sum of (-square)^k / (2 k + first)! for k under `_TERMS`, by Horner's rule."""
    *rest, next_to_last, last = ((-1) ** k / math.factorial(2 * k + first) for k in range(_TERMS))
    total: Model = square.scaled(last) + next_to_last
    for term in reversed(rest):
        total = total.times(square) + term
    return total
