"""The formula and the limits on a grid of instants: their scores, and which of them must hold."""

import math
from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.stl.formula import Predicate
from intersample.planner.attempts.arm.measures import Measures
from intersample.planner.certificate.arm.certify import nonlinear_limits
from intersample.planner.encoding.leaves import solvable
from intersample.planner.interpolation.structure import Indices
from intersample.planner.search.search import unroll
from intersample.planner.task.deadline import Clock
from intersample.planner.task.grid import TICKS, cells
from intersample.planner.task.task import Scales, Task

_SPLITS = 4  # choices in an interval
_GRID = TICKS // 12
_FIRST_INSETS = (1e-3, 1e-2)  # of the arm's length, and of a torque's limit


@dataclass(frozen=True)
class Checks:
    """Each is `weights[kind] @ values[instant] + constant >= 0`."""

    weights: Matrix  # [kind][the signals, the coordinates, any torques]
    kinds: Indices
    instants: Indices
    constants: Vector

    def scores(self, values: Matrix) -> Vector:
        """Return each left side, given the values at every instant."""
        return np.asarray((values @ self.weights.T)[self.instants, self.kinds] + self.constants)

    def select(self, chosen: Indices, less: Vector | float = 0.0) -> "Checks":
        """Return some of the checks, made harder by `less`."""
        constants = (self.constants - less)[chosen]
        return Checks(self.weights, self.kinds[chosen], self.instants[chosen], constants)


class Conditions:
    """The spec's checks are over `unit`, and each limit's over its own size."""

    def __init__(self, task: Task, sizes: Measures, clock: Clock) -> None:
        assert task.plant.arm is not None
        # Round regions become polyhedra. With no robustness to compare with, nothing is flattened.
        self._task = solvable(task, Scales(sizes.signals, math.inf), 0.0)
        self._arm = task.plant.arm
        self._limits = nonlinear_limits(task.plant, task.limits)
        self.torques = self._arm.observes_torques or bool(
            set(self._limits) & set(self._arm.torques)
        )
        lengths = np.full(len(self._arm.coordinates), sizes.length)
        self._sizes = np.concatenate([sizes.signals, lengths, sizes.torques * self.torques])
        self._sizes = self._sizes[: len(self._sizes) - len(sizes.torques) * (not self.torques)]
        self._friction = np.zeros(len(self._sizes))
        if self.torques:
            self._friction[-len(sizes.torques) :] = [joint.friction for joint in self._arm.joints]
        self._logic = unroll(self._task, _SPLITS, clock)
        self._nodes = np.array(list(self._logic.atoms), dtype=np.intp)
        marks = [_marks(*atom.place) for atom in self._logic.atoms.values()]
        grid = np.arange(0, task.intervals * TICKS + 1, _GRID)
        ticks = np.unique(np.concatenate([grid, *marks]))
        self.times: Vector = ticks * (task.tau / TICKS)
        self._counts = np.array([len(own) for own in marks], dtype=np.intp)
        self.unit, self.spec = self._spec(
            np.searchsorted(ticks, np.concatenate([grid[:0], *marks]))
        )
        self._ends = [
            (name, sign, end)
            for name, ends in self._limits.items()
            for sign, end in zip((1.0, -1.0), ends, strict=True)
            if math.isfinite(end)
        ]
        self._insets = {name: _FIRST_INSETS[name in self._arm.torques] for name in self._limits}

    def _spec(self, instants: Indices) -> tuple[float, Checks]:
        numbers: dict[Predicate, int] = {}
        own = [numbers.setdefault(a.predicate, len(numbers)) for a in self._logic.atoms.values()]
        kinds, times = np.repeat(np.array(own, dtype=np.intp), self._counts), self.times[instants]
        weights, constants = np.zeros((len(numbers), len(self._sizes))), np.zeros(len(kinds))
        for i, leaf in enumerate(numbers):
            weights[i, : len(leaf.weights)], t = leaf.weights, times[kinds == i]
            constants[kinds == i] = leaf.offset + leaf.rate * t - self._errors(leaf, t)
        constants -= (np.abs(weights) @ self._friction)[kinds]
        unit = float(min(filter(None, np.abs(weights) @ self._sizes), default=1.0))
        return unit, Checks(weights / unit, kinds, instants, constants / unit)

    def _errors(self, leaf: Predicate, times: Vector) -> Vector:
        step, errors = self._task.errors(leaf)
        return np.asarray(errors[np.minimum((times / step).astype(np.intp), len(errors) - 1)])

    def choose(self, values: Matrix) -> tuple[float, Indices]:
        """Return the robustness of these values, and the spec's checks that give it."""
        logic = self._logic
        if not len(self._nodes):
            return math.inf, self._nodes
        scores = np.zeros(len(logic.kinds))
        starts = np.cumsum(self._counts) - self._counts
        scores[self._nodes] = np.minimum.reduceat(self.spec.scores(values), starts)
        scores = logic.evaluate(scores)
        needed = np.isin(self._nodes, logic.implied([logic.root], scores)[0])
        chosen = np.flatnonzero(np.repeat(needed, self._counts))
        # Neighbouring stretches share an instant.
        keys = self.spec.kinds[chosen] * len(self.times) + self.spec.instants[chosen]
        return float(scores[logic.root]), chosen[np.unique(keys, return_index=True)[1]]

    def limits(self, values: Matrix, *, inset: bool = True) -> Checks:
        """Return the checks of the limits. A torque's leaves a share of what gravity leaves."""
        task, plant, count = self._task, self._task.plant, len(self.times)
        names, reserve = plant.signals + plant.nonlinear, task.reserve * self.torques
        resting = np.zeros((count, len(plant.signals)))
        resting[:, self._arm.positions] = values[:, self._arm.positions]
        holding = (
            np.hstack([resting, self._arm.values(resting, True, False)]) if reserve else values
        )
        weights, constants = np.zeros((len(self._ends), len(self._sizes))), []
        for row, (name, sign, end) in zip(weights, self._ends, strict=True):
            i, torque = names.index(name), name in self._arm.torques
            size = abs(end) if torque and end else self._sizes[i]
            row[i], room = sign, np.full(count, -sign * end - self._friction[i])
            if torque:
                room -= reserve * (room + sign * holding[:, i]).clip(0)
            else:
                room -= self._errors(
                    Predicate(tuple(row[: len(plant.observed)].tolist()), 0.0), self.times
                )
            # A point may start on its limit, and can only leave it by degrees.
            onset = 1.0 if torque else np.minimum(self.times / task.tau, 1.0) ** 3
            constants.append(room / size - inset * self._insets[name] * onset)
            row /= size
        kinds, instants = np.indices((len(weights), count)).reshape(2, -1)
        return Checks(weights, kinds, instants, np.ravel(constants))

    def draw_in(self, name: str, share: float) -> None:
        """Tighten a limit that broke between the instants."""
        if name in self._insets:
            self._insets[name] += 2 * min(share, 0.05)


def _marks(first: int, last: int) -> Indices:
    """Return the ticks of a stretch's ends, and of the grid between them."""
    inner = range((first // _GRID + 1) * _GRID, cells(last, _GRID) * _GRID, _GRID)
    return np.array([first, *inner, last] if first < last else [first], dtype=np.intp)
