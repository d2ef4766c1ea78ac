"""Repeated linearisation: each step is a QP about the last motion, which it may not stray far from.

The QP maximises the robustness, less the overrun of any limit on a point or a torque, less a
little for effort. The plant's own limits are linear, so every step keeps them exactly.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.planner.attempts.arm.conditions import Checks, Conditions
from intersample.planner.attempts.arm.measures import Measures, linearised
from intersample.planner.attempts.nominal import Solution
from intersample.planner.encoding.rows import Rows
from intersample.planner.encoding.transcription import Transcription
from intersample.planner.interpolation.structure import Indices
from intersample.planner.search.convex import minimise
from intersample.planner.search.search import unroll
from intersample.planner.task.deadline import Clock
from intersample.planner.task.task import Scales, Task

# All are in typical robustnesses.
_OVERRUN = 10.0  # the price of breaking a limit by its own size
_EFFORT = 4e-3  # the price of an input of typical size
_DEAREST = 8e-3  # where a motion's effort costs more, its price is cut: robustness comes first
_FIRST_LEASH, _SLACKEST = 0.3, 3e-3  # the price of straying by a typical size
_SETTLED = 1e-3  # a step that promises less ends the descent
_SETBACK = 0.05  # a step that loses more is taken back
_REMOTE = 0.6  # a check with this much to spare is left out of a step
_MOST_STEPS = 30
_LOYAL_STEPS = (
    3  # for so many, a motion that fails keeps its seed's choices, or it would cut corners
)
_PIECES = 4  # of an interval, on which the linear limits are bounded


@dataclass(frozen=True)
class Motion:
    """The solver's variables, and the true values at the instants. A seed has no variables."""

    variables: Vector | None
    values: Matrix  # [instant][the signals, the coordinates, any torques]
    chosen: Indices  # the spec's checks that it means to meet
    robustness: float = -math.inf
    overrun: float = math.inf
    effort: float = 0.0

    def merit(self, cap: float) -> float:
        """What the descent raises."""
        return min(self.robustness, cap) - _OVERRUN * self.overrun - self.effort


class Descent:
    """One task's QPs, which share the linear limits that have mattered so far."""

    def __init__(self, task: Task, sizes: Measures, conditions: Conditions, clock: Clock) -> None:
        assert task.plant.arm is not None
        self._arm, self._conditions, self._clock = task.plant.arm, conditions, clock
        held = replace(task, formula=conditions.held)
        transcription = self._transcription = Transcription(held, Scales(sizes.signals, 1.0))
        problem = transcription.problem(logic := unroll(held, 1), _PIECES)
        floors = Rows.stack([problem.inequalities, problem.rows_of(list(logic.atoms))])
        self._problem, self._own = replace(problem, inequalities=floors), transcription.coordinates
        self._active = np.zeros(len(floors), dtype=bool)
        self._effort = _scaled(transcription.effort(), math.sqrt(_EFFORT / task.intervals))
        basis, q = task.interpolator.basis, list(self._arm.positions)
        intervals = (conditions.times / task.tau).astype(np.intp).clip(0, task.intervals - 1)
        picks = basis.at(conditions.times - intervals * task.tau)
        self._maps: Array = np.tensordot(picks, self._own.basis, 1)  # [instant][signal][coordinate]
        self._centres = np.einsum("tj,tjs->ts", picks, self._own.centres[intervals])
        self._columns = self._own.columns[intervals]
        self._posts = np.linspace(0, len(intervals) - 1, 3 * task.intervals + 1).astype(np.intp)
        self._stray = np.eye(len(sizes.signals))[q] / sizes.signals / math.sqrt(len(self._posts))

    def descend(self, motion: Motion, cap: float) -> Motion | None:
        """Return the best motion that steps from this one reach, with robustness up to `cap`."""
        best, leash = None, _FIRST_LEASH
        if motion.variables is not None:
            motion = self._judged(motion.variables)
        for count in range(_MOST_STEPS):
            if not self._clock.remaining or (found := self._step(motion, cap, leash)) is None:
                break
            step, promised = self._judged(found[0]), found[1]
            if count < _LOYAL_STEPS and step.robustness < 0:
                kept = self._conditions.spec.scores(step.values)[motion.chosen].min(initial=cap)
                step = replace(step, chosen=motion.chosen, robustness=float(kept))
            before, after = motion.merit(cap), step.merit(cap)
            if best is None or after > best.merit(cap):
                best = step
            settled = promised - before < _SETTLED and promised - after < _SETTLED / 2
            if settled and (count >= _LOYAL_STEPS or step.robustness >= 0):
                return step if after > best.merit(cap) - _SETTLED else best
            if motion.variables is not None:
                leash = _leash(leash, (after - before) / max(promised - before, _SETTLED))
            if after > before - _SETBACK:
                motion = step
            if motion.effort > 2 * _DEAREST:
                cut = _DEAREST / motion.effort
                self._effort = _scaled(self._effort, math.sqrt(cut))
                motion, best = (replace(m, effort=m.effort * cut) for m in (motion, best))
        return best

    def solution(self, motion: Motion) -> Solution:
        """Return the motion's polynomials, with the solver's rounding taken out."""
        assert motion.variables is not None
        polynomials = self._transcription.trajectory(motion.variables, self._problem.inequalities)
        robustness = motion.robustness * self._conditions.unit
        return Solution(*polynomials, True, (), robustness)

    def _judged(self, variables: Vector) -> Motion:
        signals = np.einsum("tsl,tl->ts", self._maps, variables[self._columns]) + self._centres
        values = self._conditions.values(signals)
        robustness, chosen = self._conditions.choose(values)
        overrun = -float(self._conditions.limits(values).scores(values).min(initial=0.0))
        return Motion(variables, values, chosen, robustness, overrun, self._cost(variables))

    def _cost(self, variables: Vector) -> float:
        return float((self._effort.at(variables) ** 2).sum()) / 2

    def _step(self, motion: Motion, cap: float, leash: float) -> tuple[Vector, float] | None:
        """Return the QP's variables, and the merit that the linearisation promises for them."""
        conditions, values, count = self._conditions, motion.values, self._problem.variables
        level, overrun = count, count + 1  # two more variables
        scores = conditions.spec.scores(values)[motion.chosen]
        worst = min(max(scores.min(initial=cap), 0.0), cap)
        spec = conditions.spec.select(motion.chosen[scores < worst + _REMOTE])
        limits = conditions.limits(values)
        limits = limits.select(np.flatnonzero(limits.scores(values) < _REMOTE / 2))
        ends = Rows.repeat(
            np.diag([-1.0, 1.0]), [min(cap, worst + 1), 0.0], np.array([[level, overrun]])
        )
        rows = [
            self._rows(spec, values).plus(level, -1.0),
            self._rows(limits, values).plus(overrun, 1.0),
        ]
        posts, signals = self._posts, self._maps.shape[1]
        away = (self._centres[posts] - values[posts, :signals]) @ self._stray.T
        stray = Rows.repeat(self._stray @ self._maps[posts], away, self._columns[posts])
        squares = Rows.stack([self._effort, _scaled(stray, math.sqrt(leash))])
        slopes = squares.entries * squares.offsets[squares.rows]
        cost = np.append(np.bincount(squares.columns, slopes, count), [-1.0, _OVERRUN]).astype(
            float
        )
        linear = self._problem.inequalities
        while True:
            floors = Rows.stack([*rows, ends, linear.select(self._active)])
            found = minimise(squares, cost, self._problem.equalities, floors, self._clock)[0]
            if found is None:
                return None
            slack = linear.at(found)
            if not ((slack < 0) & ~self._active).any():
                return found[:count], found[level] - _OVERRUN * found[overrun] - self._cost(found)
            self._active |= slack < 0.1

    def _rows(self, checks: Checks, values: Matrix) -> Rows:
        """Return the checks, linearised about `values`."""
        count, at, weights = self._maps.shape[1], checks.instants, checks.weights[checks.kinds]
        first_torque = count + len(self._arm.coordinates)
        instants, places = np.unique(at, return_inverse=True)
        torques = bool(weights[:, first_torque:].any())
        slopes = linearised(self._arm, values[instants, :count], torques)[1][places]
        further = weights[:, count : count + slopes.shape[1]]
        gradient = weights[:, :count] + np.einsum("rv,rvs->rs", further, slopes)
        shifts = (gradient * (self._centres[at] - values[at, :count])).sum(axis=1)
        block = np.einsum("rs,rsl->rl", gradient, self._maps[at])
        return Rows.repeat(
            block[:, None], (checks.scores(values) + shifts)[:, None], self._columns[at]
        )


def _leash(leash: float, delivered: float) -> float:
    """Return the next price of straying, from the share of its promise that a step delivered."""
    if delivered < 0.25:
        return leash * 4
    return max(leash / 3, _SLACKEST) if delivered > 0.7 else leash


def _scaled(rows: Rows, factor: float) -> Rows:
    return replace(rows, entries=rows.entries * factor, offsets=rows.offsets * factor)
