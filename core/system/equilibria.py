"""Rest: a state and a steady input with A x + B u + offset = 0."""

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.system.plant import Limits, Plant

_INPUT_WEIGHT = 1e-3  # beside a state's, so that it only chooses among inputs that do the same
_RANK = 1e-10  # of the largest singular value; a smaller one is rounding
_MET = 1e-9  # of a signal's size: a limit that is passed by less is met
_ROUNDS = 200  # of the search within the limits; they run out only if no rest is within them


def driven_states(plant: Plant) -> NDArray[np.bool_]:
    """Tell which states the inputs can reach at all. Gravity or a clock as a state is not one."""
    reached = plant.B.any(axis=1)
    for _ in plant.states:
        reached = reached | plant.A[:, reached].any(axis=1)
    return np.asarray(reached)


class Equilibria:
    """All the ways in which a plant can rest. Distances are in units of `sizes`, one a signal."""

    def __init__(self, plant: Plant, sizes: Vector, limits: Limits) -> None:
        n, m = plant.B.shape
        self._states, self._sizes = n, sizes
        self._unit = sizes / np.repeat([1.0, _INPUT_WEIGHT], [n, m])
        driven = driven_states(plant)
        rates = np.hstack([plant.A, plant.B]) * self._unit / sizes[:n, None]
        norms = np.linalg.norm(rates[driven], axis=1, keepdims=True)
        still, offset = rates[driven] / norms, (plant.offset / sizes[:n])[driven] / norms[:, 0]
        # What no input can change stays as it is: an undriven state, or a total that is conserved.
        left, values, _ = np.linalg.svd(still)
        conserved = left[:, np.count_nonzero(values > _RANK * values.max(initial=0)) :] / norms
        own = np.eye(n, n + m)
        kept = np.vstack([own[~driven], np.linalg.qr(conserved)[0].T @ own[driven]])
        inverse = np.linalg.pinv(np.vstack([still, kept]), _RANK)
        self._project = np.eye(n + m) - inverse[:, : len(still)] @ still
        self._shift = -inverse[:, : len(still)] @ offset
        free = self._project - inverse[:, len(still) :] @ kept

        names = [name for name in limits if name not in plant.nonlinear]
        rows, ends = plant.rows(names), np.array([limits[name] for name in names]).reshape(-1, 2)
        faces = np.vstack([rows[:, :-1], -rows[:, :-1]])
        room = np.r_[ends[:, 1] - rows[:, -1], rows[:, -1] - ends[:, 0]]
        steps = (faces * self._unit) @ free
        lengths, scales = np.linalg.norm(steps, axis=1), np.abs(faces) @ sizes
        used = np.isfinite(room) & (lengths > 1e-7 * scales)  # the rest no choice of ours affects
        self._faces, self._room = faces[used] / lengths[used, None], room[used] / lengths[used]
        self._steps = steps[used] / lengths[used, None]
        self._slack = _MET * scales[used] / lengths[used]

    def nearest(self, x: Array, u: Array, load: Vector | float = 0.0) -> tuple[Array, Array]:
        """Return the rest within the limits that is nearest to each row of `x`, and its input.

        Of inputs that do the same, it is the nearest to `u`. Both inputs count the `load` in, and
        the limits are for what is left without it.
        """
        n = self._states
        signals = (np.hstack([x, u]) / self._unit @ self._project.T + self._shift) * self._unit
        excess = signals @ self._faces.T - self._room - (self._faces[:, n:] * load).sum(axis=1)
        for row in np.flatnonzero((excess > self._slack).any(axis=1)):
            signals[row] += self._way_in(excess[row]) * self._unit
        return signals[:, :n], signals[:, n:]

    def _way_in(self, excess: Vector) -> Vector:
        """Return the shortest move among the equilibria that meets the limits, after Hildreth."""
        overlap: Matrix = self._steps @ self._steps.T
        pushes = np.zeros(len(excess))
        for _ in range(_ROUNDS):
            change = np.maximum(excess - overlap @ pushes, -pushes)
            worst = int(np.argmax(np.abs(change) - self._slack))
            if abs(change[worst]) <= self._slack[worst]:
                break
            pushes[worst] += change[worst]
        return np.asarray(-pushes @ self._steps)
