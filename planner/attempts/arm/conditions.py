"""The formula and the limits on a grid of instants: their scores, and which of them must hold."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.stl.formula import Always, And, Formula, Predicate
from intersample.planner.attempts.arm.guide import recast
from intersample.planner.attempts.arm.measures import Measures
from intersample.planner.attempts.margins import conjuncts
from intersample.planner.certificate.arm.certify import nonlinear_limits
from intersample.planner.encoding.formula.leaves import solvable, with_leaves
from intersample.planner.interpolation.structure import Indices
from intersample.planner.search.search import unroll
from intersample.planner.task.deadline import Clock
from intersample.planner.task.grid import TICKS, cells, unrolled_size
from intersample.planner.task.task import Scales, Task

_SPLITS = 4  # choices in an interval
_MOST_TERMS = 50_000  # past this, there is one choice in an interval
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
        self._arm, self._limits = task.plant.arm, nonlinear_limits(task.plant, task.limits)
        self.rest, self.held = _without_stuck(task)
        # Round regions become polyhedra. With no robustness to compare with, nothing is flattened.
        eased = replace(task, formula=self.rest)
        self._task = solvable(eased, Scales(sizes.signals, math.inf), 0.0)
        limited = not set(self._limits).isdisjoint(self._arm.torques)
        self._torques = self._arm.observes_torques or limited
        lengths = np.full(len(self._arm.coordinates), sizes.length)
        self._sizes = np.concatenate([sizes.signals, lengths])
        self._friction = np.zeros(len(self._sizes))
        if self._torques:
            self._sizes = np.append(self._sizes, sizes.torques)
            self._friction = np.append(self._friction, [j.friction for j in self._arm.joints])
        large = self.rest is not None and unrolled_size(self.rest, task.tau / _SPLITS) > _MOST_TERMS
        self._logic = unroll(self._task, 1 if large else _SPLITS, clock)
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
        """Return what a proof takes off the leaf: the most of any step that a time touches."""
        step, errors = self._task.errors(leaf)
        near = (times / step + [[-1e-9], [1e-9]]).astype(np.intp).clip(0, len(errors) - 1)
        return np.asarray(errors[near].max(axis=0))

    @property
    def potential(self) -> float:
        """A robustness that no motion exceeds: half the width of the narrowest box to be in."""
        logic = self._logic
        best = logic.evaluate(np.full(len(logic.kinds), np.inf), logic.box_caps())
        return float(best[logic.root])

    def values(self, signals: Matrix) -> Matrix:
        """Return the signals at the instants, with the coordinates and any torques."""
        return np.hstack([signals, self._arm.values(signals, self._torques, friction=False)])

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
        names, reserve = plant.signals + plant.nonlinear, task.reserve * self._torques
        resting = np.zeros((count, len(plant.signals)))
        resting[:, self._arm.positions] = values[:, self._arm.positions]
        holding = self.values(resting) if reserve else values
        weights, constants = np.zeros((len(self._ends), len(self._sizes))), []
        for row, (name, sign, end) in zip(weights, self._ends, strict=True):
            i, torque = names.index(name), name in self._arm.torques
            size = abs(end) if torque and end else self._sizes[i]
            row[i], room = sign, np.full(count, -sign * end - self._friction[i])
            if torque:
                room -= reserve * (room + sign * holding[:, i]).clip(0)
            else:
                face = Predicate(tuple(row[: len(plant.observed)].tolist()), -sign * end)
                room -= self._errors(face, self.times)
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


def _without_stuck(task: Task) -> tuple[Formula | None, Formula | None]:
    """Split off the clauses that can have no margin, such as `G(v1 >= 0)` from rest."""

    def stuck(part: Formula) -> bool:
        if not (isinstance(part, Always) and not part.start and isinstance(part.body, Predicate)):
            return False
        weights, others = np.split(np.array(part.body.weights), [len(task.x0)])
        return not others.any() and weights @ task.x0 + part.body.offset == 0

    parts = list(conjuncts(task.formula)) if task.formula and not task.margin else []
    if not (held := tuple(filter(stuck, parts))):
        return task.formula, None
    rest = tuple(part for part in parts if part not in held)
    narrow = partial(recast, spread=np.eye(len(task.plant.observed), len(task.low)))
    return And(rest) if rest else None, with_leaves(And(held), narrow)


def _marks(first: int, last: int) -> Indices:
    """Return the ticks of a stretch's ends, and of the grid between them."""
    inner = range((first // _GRID + 1) * _GRID, cells(last, _GRID) * _GRID, _GRID)
    return np.array([first, *inner, last] if first < last else [first], dtype=np.intp)
