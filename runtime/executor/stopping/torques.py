"""How hard an arm may be braked. Its inputs are accelerations, but its motors limit torques."""

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.system.plant import Plant

_USED, _LEAST = 0.85, 0.05  # of a motor's effort: the most that a stop uses, and the least it gets
_SLIGHT = 0.05  # of what a motor gives to braking: a joint that takes less is not held back for it


def torque_caps(plant: Plant, states: Matrix, wanted: Vector) -> Vector:
    """Return the accelerations that the motors can give all at once, in each of the `states`.

    It is infinite for a joint that may have all that is `wanted`, and for any plant but an arm.
    """
    efforts = plant.arm.efforts if plant.arm else {}
    if not efforts:
        return np.full(len(wanted), np.inf)
    tries = np.vstack([0 * wanted, np.diag(wanted)])
    signals = np.concatenate(
        [np.repeat(states[None], len(tries), 0), np.repeat(tries[:, None], len(states), 1)], axis=2
    )
    torques = plant.values(list(efforts), signals)  # [try][state][motor]
    most = np.array([high for _, high in efforts.values()])
    room = np.maximum(_USED * most - np.abs(torques[0]), _LEAST * most)
    needs = np.abs(torques[1:] - torques[0])
    total = np.maximum(needs.sum(axis=0), 1e-300)
    shares = np.where(needs >= _SLIGHT * total, room / total, np.inf).min(axis=(1, 2))
    return np.where(shares < 1, shares * wanted, np.inf)
