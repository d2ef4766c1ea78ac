"""Online STL: an interval of robustness that only narrows, and a verdict as soon as it is sure."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.stl.formula import Formula
from intersample.core.stl.spec import (
    Join,
    Nonlinear,
    Shift,
    Span,
    Spec,
    clauses,
    nodes,
    operands,
    widened,
)
from intersample.runtime.monitor.robustness.scores import NUDGE, Scores
from intersample.runtime.monitor.robustness.window import Interval, Progress, Window

_BACKLOG_SHARE = 0.1  # of the inner windows' length: how far `recent_robustness` may lag
_WHOLE = 1e-3  # periods; a period that was measured from timestamps carries their rounding

_Reading = Callable[[Sequence[Progress]], Interval]


class OnlineSpec:
    """The robustness at time 0 of signals that hold between samples and are unknown after them.

    A nested operator must revisit its inner window to give an interval. So its verdict is kept
    from the predicates' signs, which seldom change, and its interval is worked out in batches.
    """

    def __init__(
        self,
        formula: Formula | Spec,
        period: float = 0.0,
        on_progress: Callable[[Span, Progress], None] | None = None,
    ) -> None:
        """`period` is the step of an evenly sampled trace, and otherwise 0.

        From the moment that the spec fails, `on_progress` hears of each clause "always p".
        """
        spec = widened(formula)
        self.scores = Scores(spec)
        self._period = period if period and _on_grid(spec, period) else 0.0
        self._windows: list[Window] = []
        self._invariants: list[tuple[Span, int]] = []
        self.clauses = clauses(spec)
        self._readings = [self._reading(clause, is_invariant(clause)) for clause in self.clauses]
        self._whole = _joined(min, self._readings)
        shifts = _shifts(spec) if any(window.nested for window in self._windows) else math.inf
        self._by_signs = shifts < math.inf
        self._last_signs = np.zeros((len(self.scores.rows), 2, 1 + int(self._by_signs and shifts)))
        self._lag = _BACKLOG_SHARE * max(window.length for window in self._windows)
        self._measured = self._signed = [window.initial for window in self._windows]
        self._backlog: list[tuple[Vector, Array]] = []
        self._on_progress = on_progress
        self.reached = math.nan  # the time of the last sample that `recent_robustness` rests on
        self.verdict = "undecided"
        self.decided_at: float | None = None  # the time of the sample that made it certain
        self.blamed: Spec | None = None  # the first clause that was certain to fail
        self.deciding_robustness: Interval | None = None

    def extend(self, t: Vector, signals: Matrix) -> None:
        """Take `signals[sample][signal]` at rising times, the first at 0. NaN is unknown."""
        if not len(t):
            return
        scores = self.scores.of(t, signals)
        if self.decided_at is None:
            scores, t = self._decide(t, scores)
        if len(t):
            self._measure(t, scores)

    def finish(self) -> None:
        """The log ends here, and with it every window that has no end of its own."""
        self._catch_up()
        pairs = zip(self._windows, self._measured, strict=True)
        before, self._measured = self._measured, [w.finish(p, self.reached) for w, p in pairs]
        if self.decided_at is None and _verdict(self._whole(self._measured)) != "undecided":
            self._conclude(self.reached)
        else:
            self._tell(before)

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
        after, signs = self._judged(t, scores)
        if _verdict(self._whole(after)) == "undecided":
            self._signed = after
            if self._by_signs:
                self._last_signs = signs
                return scores, t
            self._measured, self.reached = after, float(t[-1])
            return scores, t[:0]

        def decided(count: int) -> bool:
            progress, _ = self._judged(t[:count], scores[:, :, :count])
            return _verdict(self._whole(progress)) != "undecided"

        count = bisect_left(range(len(t)), True, lo=1, key=decided)
        self._backlog.append((t[:count], scores[:, :, :count]))
        self._catch_up()
        self._conclude(float(t[count - 1]))
        return scores[:, :, count:], t[count:]

    def _conclude(self, now: float) -> None:
        self.deciding_robustness = self.recent_robustness
        self.verdict, self.decided_at = _verdict(self._whole(self._measured)), now
        for clause, (_, verdict) in zip(self.clauses, self.clause_robustness(), strict=True):
            if verdict == "violated" and self.blamed is None:
                self.blamed = clause
        if self.blamed and self._on_progress and self._invariants and self._lag < math.inf:
            self._lag = 0.0  # each further breach is told as soon as it is known
        self._tell(None)

    def _tell(self, before: Sequence[Progress] | None) -> None:
        if self.blamed and self._on_progress:
            for clause, index in self._invariants:
                if before is None or self._measured[index] is not before[index]:
                    self._on_progress(clause, self._measured[index])

    def _judged(self, t: Vector, scores: Array) -> tuple[list[Progress], Array]:
        """Return the progress that tells the verdict, and the last signs."""
        now, signs = float(t[-1]), self._last_signs
        if self._by_signs:  # keep each change, and the samples after it that `prev` can tell apart
            kept = self._last_signs.shape[2]
            signs = np.concatenate([self._last_signs, np.sign(scores)], 2)
            changed = (signs[..., 1:] != signs[..., :-1]).any(axis=(0, 1))
            if kept > 1:
                changed = np.convolve(changed, np.ones(kept, dtype=bool), "valid")
            t, scores, signs = t[changed], signs[..., kept:][..., changed], signs[..., -kept:]
        return self._advanced(self._signed, t, scores, now), signs

    def _measure(self, t: Vector, scores: Array) -> None:
        self._backlog.append((t, scores))
        if t[-1] - self._backlog[0][0][0] >= self._lag:
            self._catch_up()

    def _catch_up(self) -> None:
        if self._backlog:
            times, scores = zip(*self._backlog, strict=True)
            before, self._backlog = self._measured, []
            t, joined = np.concatenate(times), np.concatenate(scores, 2)
            self.reached = float(t[-1])
            self._measured = self._advanced(before, t, joined, self.reached)
            self._tell(before)

    def _advanced(
        self, progress: list[Progress], t: Vector, scores: Array, now: float
    ) -> list[Progress]:
        pairs = zip(self._windows, progress, strict=True)
        return [window.advance(before, t, scores, now) for window, before in pairs]

    def _reading(self, spec: Spec, invariant: bool = False) -> _Reading:
        if isinstance(spec, Join):
            return _joined(min if spec.least else max, [self._reading(part) for part in spec.parts])
        index = len(self._windows)
        self._windows.append(Window(spec, self.scores.rows, self._period))
        if invariant and isinstance(spec, Span):
            self._invariants.append((spec, index))
        return lambda progress: progress[index].interval


def is_invariant(clause: Spec) -> bool:
    """Return whether a clause has the form "always p"."""
    return isinstance(clause, Span) and clause.least and not clause.past and clause.guard is None


def _shifts(spec: Spec) -> float:
    """Return how many samples back the spec looks; infinity if changes of sign do not decide it."""
    inner = max(map(_shifts, operands(spec)), default=0)
    if isinstance(spec, Shift):
        plain = spec.past and not any(isinstance(node, Span) for node in nodes(spec))
        return inner + 1 if plain else math.inf
    return math.inf if isinstance(spec, Nonlinear) and operands(spec) else inner


def _on_grid(spec: Spec, period: float) -> bool:
    """Whether every window is a whole number of periods, as the discrete-time reading needs."""
    ends = (end for n in nodes(spec) if isinstance(n, Span) for end in (n.start, n.end))
    return all(abs(end / period - round(end / period)) < _WHOLE for end in ends if end < math.inf)


def _joined(extreme: Callable[[Sequence[float]], float], parts: Sequence[_Reading]) -> _Reading:
    def reading(progress: Sequence[Progress]) -> Interval:
        lows, highs = zip(*[part(progress) for part in parts], strict=True)
        return extreme(lows), extreme(highs)

    return reading


def _verdict(interval: Interval) -> str:
    return "satisfied" if interval[0] > 0 else "violated" if interval[1] < 0 else "undecided"


def _plain(interval: Interval) -> Interval:
    low, high = interval
    return 0.0 if abs(low) == NUDGE else low, 0.0 if abs(high) == NUDGE else high
