"""The most robustness for a set of atoms: one small LP, solved again and again from where it was.

Few of a problem's rows ever bind, so the LP holds only those that an answer has broken.
"""

from dataclasses import dataclass, replace

import numpy as np

from intersample.core.arrays import Vector
from intersample.planner.encoding.problem import Problem
from intersample.planner.encoding.rows import Rows
from intersample.planner.interpolation.structure import Indices
from intersample.planner.search.highs import HighsModel
from intersample.planner.task.deadline import Clock
from intersample.planner.tolerances import SLACK

_BLOCK = 20  # limit rows, of which the most broken is added; about one limit on one interval
_ROOMY = 200  # rows; after this many new ones, those that do not bind are dropped
_PIVOTS = 10  # for each variable; a simplex that takes more is going round in circles
_IDLE = 1e-9  # a multiplier this small plays no part in a proof


class UnsolvedError(Exception):
    """The LP ran out of time or accuracy, so the search has no verdict."""


@dataclass(frozen=True)
class Shortfall:
    """The LP's proof that some atoms cannot all be more robust than `value`."""

    value: float
    weights: Vector  # by family: what the value would gain from a unit more of offset
    shifts: range  # the intervals by which the proof can be moved in time and stay true


class RobustnessProgram:
    """Rows are in groups that are switched together: a family of atoms, or a block of limits."""

    def __init__(self, problem: Problem, cap: float, clock: Clock) -> None:
        self._problem = problem
        self._model = HighsModel(problem, -np.inf, cap, clock)
        self._model.set_options(
            presolve="off",
            simplex_scale_strategy=0,
            simplex_dual_edge_weight_strategy=1,
            simplex_iteration_limit=_PIVOTS * (problem.variables + _ROOMY),
        )
        self._families, self._first = len(problem.logic.families), len(problem.equalities)
        scores, limits = problem.scores.plus(problem.variables, -1.0), problem.inequalities
        self._rows = Rows.stack([scores, limits])
        blocks = self._families + np.arange(len(limits)) // _BLOCK
        self._group: Indices = np.concatenate([problem.owners, blocks])
        self._groups = int(self._group.max(initial=-1)) + 1
        self._starts = np.flatnonzero(np.diff(self._group, prepend=-1))
        self._matrix = self._rows.matrix(problem.variables + 1)
        self._held: Indices = np.zeros(0, dtype=np.intp)  # the rows that the LP has
        self._bounds: Vector = np.zeros(0)
        self._offsets: Vector = np.zeros(self._groups)  # of the groups; infinite if switched off
        self._cap, self._roomy = cap, _ROOMY
        self._look(np.append(np.zeros(problem.variables), min(cap, 0.0)))

    def solve(self, atoms: Indices, target: float, cap: float) -> tuple[Vector, Vector] | Shortfall:
        """Return variables and each node's robustness, or why `target` is out of reach.

        They are the best up to `cap`. The nearer that is to the target, the less they change.
        """
        model = self._model
        self._offsets[: self._families] = self._problem.strongest(atoms)
        self._switch()
        if cap != self._cap:
            model.set_cap(cap)
            self._cap = cap
        self._hold(self._broken())
        while True:
            found, complete = model.solve()
            if found is None and complete:
                return Shortfall(-np.inf, np.zeros(self._families), range(0))
            if found is None or not complete:
                self._recover()
                continue
            if found[-1] < target - SLACK / 2:
                return self._shortfall(found[-1])
            self._look(found)
            if not len(broken := self._broken()):
                return found[:-1], self._problem.evaluate(self._least[: self._families] + found[-1])
            self._hold(broken)

    def _look(self, found: Vector) -> None:
        self._values = self._matrix @ found + self._rows.offsets
        self._least = np.zeros(self._groups)
        self._least[self._group[self._starts]] = np.minimum.reduceat(self._values, self._starts)

    def _broken(self) -> Indices:
        """Return the worst row of each group that the last answer breaks, unless the LP has it."""
        worst = np.where(self._least + self._offsets < -SLACK, self._least, np.nan)
        broken = self._values == worst[self._group]
        broken[self._held] = False
        return np.flatnonzero(broken)

    def _bounds_of(self, rows: Indices) -> Vector:
        return np.asarray(-self._rows.offsets[rows] - self._offsets[self._group[rows]])

    def _switch(self) -> None:
        if len(self._held) >= self._roomy:
            kept = self._model.drop_slack_rows(self._first)
            self._held, self._bounds = self._held[kept], self._bounds[kept]
            self._roomy = len(self._held) + _ROOMY
        before, self._bounds = self._bounds, self._bounds_of(self._held)
        changed = np.flatnonzero(before != self._bounds)
        self._model.set_lower_bounds(self._first + changed, self._bounds[changed])

    def _hold(self, new: Indices) -> None:
        if len(new):
            bounds = self._bounds_of(new)
            self._model.add_rows(replace(self._rows.take(new), offsets=-bounds))
            self._held = np.concatenate([self._held, new])
            self._bounds = np.concatenate([self._bounds, bounds])

    def _recover(self) -> None:
        """Start afresh with every row: without them, an unstable plant can outgrow the floats."""
        wanted = np.flatnonzero(np.isfinite(self._offsets)[self._group])
        self._hold(np.setdiff1d(wanted, self._held))
        if not self._model.restart():
            raise UnsolvedError

    def _shortfall(self, value: float) -> Shortfall:
        problem, multipliers = self._problem, np.abs(self._model.multipliers())
        multipliers[multipliers < _IDLE] = 0.0
        equalities, held = multipliers[: self._first], multipliers[self._first :]
        weights = np.bincount(self._group[self._held], held, self._groups)[: self._families]
        shifts = range(0)
        if problem.period is not None and not equalities[problem.period.anchors].any():
            limits = self._rows.take(self._held[held > 0])
            joints = problem.equalities.take(np.flatnonzero(equalities))
            columns = np.concatenate([limits.columns, joints.columns])
            if len(samples := columns[columns < problem.variables] // problem.period.variables):
                intervals = problem.variables // problem.period.variables
                shifts = range(-int(samples.min()), intervals - int(samples.max()))
        return Shortfall(value, weights.astype(float), shifts)
