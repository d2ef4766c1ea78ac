"""Which sums of states a task reads, and what an error in each takes off each leaf's score."""

from collections.abc import Iterable, Sequence

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.stl.formula import Within
from intersample.core.system.plant import Plant
from intersample.planner.certificate.closed_loop.tube import distinct
from intersample.planner.certificate.scores import Errors, Leaf


def rows_of(leaf: Leaf) -> Matrix:
    """Return the sums of observed values that a leaf reads. Their norm bounds its change."""
    return np.array([row[:-1] for row in leaf.rows] if isinstance(leaf, Within) else [leaf.weights])


def sensitivity(plant: Plant) -> Matrix:
    """Return the most that each nonlinear value moves for a unit of each signal, or infinity."""
    signals = len(plant.signals)
    return np.zeros((0, signals)) if plant.arm is None else plant.arm.sensitivity(signals)


def is_covered(plant: Plant, leaf: Leaf) -> bool:
    """Tell whether errors in the signals bound the error in this leaf. For a torque they do not."""
    used = np.nonzero(rows_of(leaf)[:, len(plant.signals) :])[1]
    return bool(np.isfinite(sensitivity(plant)[used]).all())


class Gauge:
    """Errors come in columns: one for each of `directions`, the states first, then each input."""

    def __init__(self, plant: Plant, leaves: Iterable[Leaf]) -> None:
        self._n, self._m = plant.B.shape
        self._levers = np.nan_to_num(sensitivity(plant), posinf=0.0)
        rows = [row[: self._n] for leaf in leaves for row in rows_of(leaf)]
        self.directions = distinct(np.reshape(rows, (len(rows), self._n)))[0]
        self.width = len(self.directions) + self._m
        self._numbers = {tuple(row): i for i, row in enumerate(self.directions.tolist())}

    def mix(self, leaf: Leaf) -> Matrix:
        """Return [row][column]: how much of each column each of the leaf's rows can be off by."""
        return np.array([self._mix(row) for row in rows_of(leaf).tolist()])

    def _mix(self, weights: Sequence[float]) -> Vector:
        n, m, mix = self._n, self._m, np.zeros(self.width)
        sizes = np.abs(weights)
        apart = sizes[n + m :] @ self._levers[: len(weights) - n - m]
        apart[n:] += sizes[n : n + m]
        length = max(weights[:n], key=abs) or 1.0
        if (number := self._numbers.get(tuple(w / length for w in weights[:n]))) is None:
            apart[:n] += sizes[:n]
        else:
            mix[number] = abs(length)
        mix[:n] += apart[:n]
        mix[-m:] += apart[n:]
        return mix

    def lost(self, leaf: Leaf, columns: Matrix) -> Vector:
        """Return what the leaf's score may lose, for each row of finite `columns`."""
        return np.asarray(np.linalg.norm(columns @ self.mix(leaf).T, axis=1))

    def errors(self, step: float, columns: Matrix) -> Errors:
        """Return the errors of any leaf, from a row of `columns` for each `step` seconds."""
        return lambda leaf: (step, self.lost(leaf, columns))
