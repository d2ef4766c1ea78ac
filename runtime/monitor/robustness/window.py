"""An outermost temporal operator, judged at time 0 while the samples arrive."""

import math
from typing import NamedTuple

import numpy as np

from intersample.core.arrays import Array, Vector
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.formula import And, Formula, Or, Predicate, children, horizon
from intersample.runtime.monitor.robustness.steps import (
    INSTANT,
    UNKNOWN,
    Evaluator,
    aligned,
    extremes,
)

Interval = tuple[float, float]
OPEN: Interval = (-math.inf, math.inf)


class Progress(NamedTuple):
    """All that a window remembers. It is never changed, so a caller can go back to an old one."""

    interval: Interval
    best: Interval  # over the moments whose robustness is settled
    guard: Interval  # the worst of an until's left side over those moments
    t: Vector | None = None  # the samples that later moments still depend on
    scores: Array | None = None
    closed: bool = False


class Window:
    """Folds settled moments into a running extreme, so its cost does not grow with its length.

    A predicate outside any temporal operator is treated as a window of the single moment 0.
    """

    def __init__(self, formula: Formula, evaluator: Evaluator) -> None:
        assert not isinstance(formula, And | Or)
        self._evaluator = evaluator
        self._operands = children(formula) or (formula,)
        self._start, self._end = (
            (0.0, 0.0) if isinstance(formula, Predicate) else (formula.start, formula.end)
        )
        self._best_of, self._worst_of = extremes(formula)
        self._best, self._worst = (max, min) if self._best_of is np.maximum else (min, max)
        self.nested = any(map(_is_temporal, self._operands))
        self.reach = max(map(horizon, self._operands))  # seconds until a moment is settled
        nothing = self._worst(OPEN)
        self.initial = Progress(OPEN, (nothing, nothing), (-nothing, -nothing))

    def advance(self, before: Progress, t: Vector, scores: Array, now: float) -> Progress:
        """Return the progress after more samples, the last of which holds through `now`."""
        if before.closed:
            return before
        if len(self._operands) == 1 and now < self._start - TIME_TOLERANCE and len(t):
            return Progress(OPEN, before.best, before.guard, t[-1:], scores[:, :, -1:])
        if before.t is not None and before.scores is not None:
            t, scores = np.concatenate([before.t, t]), np.concatenate([before.scores, scores], 2)
        settled = now - self.reach
        closed = settled >= self._end - TIME_TOLERANCE
        if self.nested:
            future = np.broadcast_to(UNKNOWN, (len(scores), 2, 1))
            steps = self._steps(np.append(t, now + INSTANT), np.concatenate([scores, future], 2))
            interval = self._fold(before, *steps, math.inf)[0]
            best, guard = self._fold(before, *steps, settled)
            keep = max(_count(t, settled) - 1, 0)
        else:
            best, guard = self._fold(before, *self._steps(t, scores), now)
            interval = best if closed else self._with(best, guard, OPEN)
            keep = -1
        if closed:
            return Progress(interval, best, guard, closed=True)
        return Progress(interval, best, guard, t[keep:], scores[:, :, keep:])

    def _steps(self, t: Vector, scores: Array) -> tuple[Vector, list[Array]]:
        if len(self._operands) == 1:
            t, values = self._evaluator.steps(self._operands[0], t, scores)
            return t, [values]
        return aligned([self._evaluator.steps(part, t, scores) for part in self._operands])

    def _fold(
        self, before: Progress, t: Vector, operands: list[Array], through: float
    ) -> tuple[Interval, Interval]:
        """Return `best` and `guard` with the moments up to `through`. A repeat does no harm."""
        best, guard = before.best, before.guard
        stop = _count(t, min(through, self._end))
        if not stop:
            return best, guard
        first = max(_count(t, self._start) - 1, 0)
        offers = operands[-1][:, first:stop]
        opened = through >= self._start - TIME_TOLERANCE
        if len(operands) == 2:
            held = self._worst_of.accumulate(operands[0][:, :stop], axis=1)
            low, high = held[:, -1].tolist()
            guard = (self._worst(guard[0], low), self._worst(guard[1], high))
            if opened:
                needed = np.column_stack([before.guard, held[:, :-1]])[:, first:]
                if t[first] < self._start - TIME_TOLERANCE:  # the window opens within this step
                    needed[:, 0] = held[:, first]
                offers = self._worst_of(offers, needed)
        if opened:
            best = self._with(best, before.guard, self._best_of.reduce(offers, axis=1).tolist())
        return best, guard

    def _with(self, best: Interval, guard: Interval, offer: Interval) -> Interval:
        return (
            self._best(best[0], self._worst(guard[0], offer[0])),
            self._best(best[1], self._worst(guard[1], offer[1])),
        )


def _count(t: Vector, moment: float) -> int:
    """Return how many steps have begun by `moment`."""
    moment += TIME_TOLERANCE
    if t[-1] <= moment:
        return len(t)
    return 0 if t[0] > moment else int(t.searchsorted(moment, "right"))


def _is_temporal(formula: Formula) -> bool:
    if isinstance(formula, And | Or):
        return any(map(_is_temporal, formula.parts))
    return not isinstance(formula, Predicate)
