"""A plant's exact model under a held input, in numpy alone: the executor does without SciPy."""

import numpy as np

from intersample.core.arrays import Matrix, Vector

_TAYLOR_TERMS = 18  # 1 / 18! is below the spacing of floats


def zero_order_hold(
    A: Matrix, B: Matrix, step: float, units: Vector | None = None
) -> tuple[Matrix, Matrix]:
    """Return `A_d` and `B_d` for an input that is held for `step` seconds.

    `units` gives a size for each state and input. It keeps the small entries of a badly scaled
    plant accurate.
    """
    n, m = B.shape
    units = np.ones(n + m) if units is None else np.exp2(np.round(np.log2(units)))  # so, exact
    rates = np.block([[A, B], [np.zeros((m, n + m))]])
    held = exponential(rates * step * units / units[:, None]) * units[:, None] / units
    return held[:n, :n], held[:n, n:]


def offset_step(A: Matrix, offset: Vector, step: float) -> Vector:
    """Return what a constant term of x' adds to the state over `step` seconds."""
    size = np.abs(offset).max()
    if not size:
        return np.zeros(len(A))
    return np.asarray(zero_order_hold(A, offset[:, None] / size, step)[1][:, 0] * size)


def exponential(matrix: Matrix) -> Matrix:
    """Return e^matrix by scaling and squaring."""
    norm = np.abs(matrix).sum(axis=1).max(initial=1.0)
    squarings = int(np.ceil(np.log2(min(norm, np.finfo(float).max))))
    small = np.ldexp(matrix, -squarings)
    # The identity is kept apart, or the squarings of a stiff plant would magnify its rounding.
    result = identity = np.eye(len(matrix))
    for order in range(_TAYLOR_TERMS, 1, -1):
        result = identity + small @ result / order
    change = small @ result
    for _ in range(squarings):
        change = 2 * change + change @ change
    return np.asarray(identity + change)
