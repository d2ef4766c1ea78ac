"""Online STL: an interval of robustness that only narrows, and a verdict as soon as it is sure."""

import sys
from bisect import bisect_left
from collections.abc import Callable, Sequence

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.stl.formula import And, Formula, Or, Predicate, children, clauses, predicates
from intersample.runtime.monitor.robustness.steps import UNKNOWN, Evaluator
from intersample.runtime.monitor.robustness.window import Interval, Progress, Window

# A score of exactly 0 is nudged to the side that its comparison is on, so signs give the verdict.
_NUDGE = sys.float_info.min
_BACKLOG_SHARE = 0.1  # of the inner windows' length: how far `recent_robustness` may lag
_WHOLE = 1e-3  # periods; a period that was measured from timestamps carries their rounding

_Reading = Callable[[Sequence[Progress]], Interval]


class OnlineSpec:
    """The robustness at time 0 of signals that hold between samples and are unknown after them.

    A nested operator must revisit its inner window to give an interval. So its verdict is kept
    from the predicates' signs, which seldom change, and its interval is worked out in batches.
    """

    def __init__(self, formula: Formula, period: float = 0.0) -> None:
        """`period` is the step of an evenly sampled trace, and otherwise 0."""
        atoms = list(predicates(formula))
        self._scores = _Scores(atoms)
        period = period if period and _on_grid(formula, period) else 0.0
        self._evaluator = Evaluator({id(atom): row for row, atom in enumerate(atoms)}, period)
        self._windows: list[Window] = []
        self.clauses = clauses(formula)
        self._readings = [self._reading(clause) for clause in self.clauses]
        self._whole = _joined(min, self._readings)
        self._nested = any(window.nested for window in self._windows)
        self._lag = _BACKLOG_SHARE * max(window.reach for window in self._windows)
        self._measured = self._signed = [window.initial for window in self._windows]
        self._last_signs = np.zeros((len(atoms), 2, 1))
        self._backlog: list[tuple[Vector, Array]] = []
        self.verdict = "undecided"
        self.decided_at: float | None = None  # the time of the sample that made it certain
        self.blamed: Formula | None = None  # the first clause that was certain to fail
        self.deciding_robustness: Interval | None = None

    def extend(self, t: Vector, signals: Matrix) -> None:
        """Take `signals[sample][signal]` at rising times, the first at 0. NaN is unknown."""
        if not len(t):
            return
        scores = self._scores.of(signals)
        if self.decided_at is None:
            scores, t = self._decide(t, scores)
        if len(t):
            self._measure(t, scores)

    @property
    def robustness(self) -> Interval:
        """The least and the greatest robustness that the samples so far allow."""
        self._catch_up()
        return self.recent_robustness

    @property
    def recent_robustness(self) -> Interval:
        """An interval that holds `robustness`, and costs nothing to read however long a window."""
        return _plain(self._whole(self._measured))

    def clause_robustness(self) -> list[tuple[Interval, str]]:
        """Return each clause's interval and verdict, as of `recent_robustness`."""
        intervals = [reading(self._measured) for reading in self._readings]
        return [(_plain(interval), _verdict(interval)) for interval in intervals]

    def _decide(self, t: Vector, scores: Array) -> tuple[Array, Vector]:
        """Look for the verdict in a block, and return the samples that are still to be measured."""
        after = self._judged(t, scores)
        if _verdict(self._whole(after)) == "undecided":
            self._signed = after
            if self._nested:
                self._last_signs = np.sign(scores[..., -1:])
                return scores, t
            self._measured = after
            return scores, t[:0]

        def decided(count: int) -> bool:
            progress = self._judged(t[:count], scores[:, :, :count])
            return _verdict(self._whole(progress)) != "undecided"

        count = bisect_left(range(len(t)), True, lo=1, key=decided)
        self._measure(t[:count], scores[:, :, :count])
        self.deciding_robustness = self.robustness
        self.verdict, self.decided_at = _verdict(self._whole(self._measured)), float(t[count - 1])
        for clause, (_, verdict) in zip(self.clauses, self.clause_robustness(), strict=True):
            if verdict == "violated" and self.blamed is None:
                self.blamed = clause
        return scores[:, :, count:], t[count:]

    def _judged(self, t: Vector, scores: Array) -> list[Progress]:
        now = float(t[-1])
        if self._nested:
            signs = np.sign(scores)
            earlier = np.concatenate([self._last_signs, signs[..., :-1]], 2)
            changed = (signs != earlier).any(axis=(0, 1))
            t, scores = t[changed], signs[..., changed]
        return self._advanced(self._signed, t, scores, now)

    def _measure(self, t: Vector, scores: Array) -> None:
        self._backlog.append((t, scores))
        if t[-1] - self._backlog[0][0][0] >= self._lag:
            self._catch_up()

    def _catch_up(self) -> None:
        if self._backlog:
            times, scores = zip(*self._backlog, strict=True)
            self._backlog = []
            t, joined = np.concatenate(times), np.concatenate(scores, 2)
            self._measured = self._advanced(self._measured, t, joined, float(t[-1]))

    def _advanced(
        self, progress: list[Progress], t: Vector, scores: Array, now: float
    ) -> list[Progress]:
        pairs = zip(self._windows, progress, strict=True)
        return [window.advance(before, t, scores, now) for window, before in pairs]

    def _reading(self, formula: Formula) -> _Reading:
        if isinstance(formula, And | Or):
            parts = [self._reading(part) for part in formula.parts]
            return _joined(min if isinstance(formula, And) else max, parts)
        index = len(self._windows)
        self._windows.append(Window(formula, self._evaluator))
        return lambda progress: progress[index].interval


class _Scores:
    """Predicates as sums of their own terms: no product of 0 and NaN, no rounding by block size."""

    def __init__(self, atoms: Sequence[Predicate]) -> None:
        weights = np.array([atom.weights for atom in atoms])
        used = weights != 0
        order = np.argsort(~used, axis=1, kind="stable")[:, : used.sum(axis=1).max()]
        factors = np.take_along_axis(weights, order, axis=1)
        columns = np.where(factors != 0, order, order[:, :1])
        self._terms = list(zip(columns.T.copy(), factors.T[:, :, None], strict=True))
        self._offsets = np.array([[atom.offset] for atom in atoms])
        self._nudges = np.array([[-_NUDGE if atom.strict else _NUDGE] for atom in atoms])

    def of(self, signals: Matrix) -> Array:
        """Return `[predicate][low, high][sample]`."""
        total = self._offsets if self._terms else self._offsets.repeat(len(signals), axis=1)
        for columns, factors in self._terms:
            total = total + signals.T.take(columns, axis=0) * factors
        scores = np.where(total, total, self._nudges)[:, None]
        return np.where(np.isfinite(scores), scores, UNKNOWN)


def _on_grid(formula: Formula, period: float) -> bool:
    """Whether every window is a whole number of periods, as the discrete-time reading needs."""
    ends = () if isinstance(formula, Predicate | And | Or) else (formula.start, formula.end)
    whole = all(abs(end / period - round(end / period)) < _WHOLE for end in ends)
    return whole and all(_on_grid(child, period) for child in children(formula))


def _joined(extreme: Callable[[Sequence[float]], float], parts: Sequence[_Reading]) -> _Reading:
    def reading(progress: Sequence[Progress]) -> Interval:
        lows, highs = zip(*[part(progress) for part in parts], strict=True)
        return extreme(lows), extreme(highs)

    return reading


def _verdict(interval: Interval) -> str:
    return "satisfied" if interval[0] > 0 else "violated" if interval[1] < 0 else "undecided"


def _plain(interval: Interval) -> Interval:
    low, high = interval
    return 0.0 if abs(low) == _NUDGE else low, 0.0 if abs(high) == _NUDGE else high
