"""From a solver's answer, which meets its rows to a tolerance, to one that is exact."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from intersample.core.arrays import Vector
from intersample.planner.encoding.rows import Rows

_DAMPING = 1e-13  # lets a projection be made onto rows that repeat one another
_ROUNDING = 1e-15  # of the largest variable
_POLISHES = 12


def polished(variables: Vector, equalities: Rows, floors: Rows) -> Vector:
    """Return the nearest variables that meet the equalities and `floors >= 0`, to rounding."""
    first = found = _projected(variables, equalities)
    active, rounding = np.zeros(len(floors), bool), _ROUNDING * np.abs(variables).max(initial=0.0)
    for _ in range(_POLISHES):
        if not (broken := (floors.at(found) < -rounding) & ~active).any():
            break
        active |= broken
        found = _projected(found, Rows.stack([equalities, floors.select(active)]))
    return found if floors.at(found).min(initial=0) >= floors.at(first).min(initial=0) else first


def _projected(variables: Vector, rows: Rows) -> Vector:
    if not len(rows):
        return variables
    matrix = rows.matrix(len(variables))
    gram = (matrix @ matrix.T).tocsc()
    factors = splu((gram + sparse.diags_array(_DAMPING * gram.diagonal().clip(1.0))).tocsc())
    for _ in range(3):
        variables = variables - matrix.T @ factors.solve(rows.at(variables))
    return variables
