"""The matrix exponential. SciPy's is slow to import, and the executor does without SciPy."""

import numpy as np

from intersample.core.arrays import Matrix

_TAYLOR_TERMS = 18  # 1 / 18! is below the spacing of floats


def exponential(matrix: Matrix) -> Matrix:
    """Return e^matrix by scaling and squaring."""
    norm = np.abs(matrix).sum(axis=1).max(initial=1.0)
    squarings = int(np.ceil(np.log2(min(norm, np.finfo(float).max))))
    small = np.ldexp(matrix, -squarings)
    result = identity = np.eye(len(matrix))
    for order in range(_TAYLOR_TERMS, 0, -1):
        result = identity + small @ result / order
    for _ in range(squarings):
        result = result @ result
    return result
