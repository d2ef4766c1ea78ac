"""What a plant's sensors can tell of its state."""

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.system.plant import Plant

_CANCELLED = 1e-10  # of its terms: a sum this small is rounding, whatever the units are


def require_observable(plant: Plant) -> None:
    """Refuse a plant that has states which cannot be worked out from `measured`."""
    sensors = plant.rows(plant.measured)[:, : len(plant.states)]
    if hidden := [plant.states[i] for i in hidden_states(plant.A, sensors)]:
        raise InputError(
            f"[plant] measured: {', '.join(hidden)} cannot be worked out from "
            f"{', '.join(plant.measured)}. Measure {'it' if len(hidden) == 1 else 'more'}, or "
            f"leave {'it' if len(hidden) == 1 else 'them'} out of the plant."
        )


def hidden_states(A: Matrix, C: Matrix) -> list[int]:
    """Return the states that no history of C x determines, where x' = A x."""
    known: dict[int, Vector] = {}  # the span of C, C A, ... in echelon form, by pivot

    def unexplained(row: Vector) -> Vector:
        for pivot, other in known.items():
            row = _combined(np.array([1.0, -row[pivot]]), np.array([row, other]))
        return row

    waiting = list(C)
    while waiting:
        if (row := unexplained(waiting.pop(0))).any():
            pivot = int(np.abs(row).argmax())
            known[pivot] = row / row[pivot]
            waiting.append(_combined(known[pivot], A))
    return [i for i, state in enumerate(np.eye(len(A))) if unexplained(state).any()]


def _combined(weights: Vector, rows: Matrix) -> Vector:
    total = weights @ rows
    return np.where(np.abs(total) > _CANCELLED * (np.abs(weights) @ np.abs(rows)), total, 0.0)
