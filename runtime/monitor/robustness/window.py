"""An outermost temporal operator, judged at time 0 while the samples arrive."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from intersample.core.arrays import Array, Vector
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.spec import Join, Shift, Span, Spec, nodes, operands, reach
from intersample.runtime.monitor.robustness.evaluation import Evaluation, Memory
from intersample.runtime.monitor.robustness.scores import UNKNOWN
from intersample.runtime.monitor.robustness.steps import (
    INSTANT,
    Steps,
    aligned,
    begun,
    extremes,
    since,
)

Interval = tuple[float, float]
OPEN: Interval = (-math.inf, math.inf)
_NO_MEMORY: Memory = {}


class Progress(NamedTuple):
    """All that a window remembers. It is never changed, so a caller can go back to an old one."""

    interval: Interval
    best: Interval  # over the moments whose robustness is settled
    guard: Interval  # the worst of an until's left side over those moments
    t: Vector | None = None  # the samples that later moments still depend on
    scores: Array | None = None
    closed: bool = False
    settled: float = -math.inf  # the last of those moments
    body: Steps | None = None  # its robustness, from the last settled moment before this advance
    memory: Memory = _NO_MEMORY


class Window:
    """Folds settled moments into a running extreme, so its cost does not grow with its length.

    Whatever is no operator of the future is treated as a window of the single moment 0.
    """

    def __init__(self, spec: Spec, rows: Mapping[int, int], period: float) -> None:
        if not isinstance(spec, Span) or spec.past:
            spec = Span(False, False, 0.0, 0.0, spec)
        self._rows, self._period = rows, max(period, INSTANT)
        self._operands, self._start, self._end = operands(spec), spec.start, spec.end
        self._best_of, self._worst_of = extremes(spec.least)
        self._best, self._worst = (min, max) if spec.least else (max, min)
        inner = [node for part in self._operands for node in nodes(part)]
        temporal = [node for node in inner if isinstance(node, Span | Shift)]
        self.nested = bool(temporal)
        self._looks_back = any(node.past for node in temporal)
        self._open = any(n.end == math.inf for n in [spec, *inner] if isinstance(n, Span))
        ago = (n.end for n in temporal if isinstance(n, Span) and n.past and n.end < math.inf)
        self._whole = Join(True, self._operands)
        self._reach = reach(self._whole)  # seconds until a moment is settled, but for `next`
        self._next = any(isinstance(node, Shift) and not node.past for node in temporal)
        self.length = self._reach + max(ago, default=0.0)  # seconds of samples that it keeps
        self._future = np.tile(UNKNOWN, (len(rows), 1, 1))
        nothing = self._worst(OPEN)
        self.initial = Progress(OPEN, (nothing, nothing), (-nothing, -nothing))

    def advance(self, before: Progress, t: Vector, scores: Array, now: float) -> Progress:
        """Return the progress after more samples, the last of which holds through `now`."""
        if before.closed:
            return before
        early = now < self._start - TIME_TOLERANCE
        if early and len(self._operands) == 1 and len(t) and not self._looks_back:
            return Progress(OPEN, before.best, before.guard, t[-1:], scores[:, :, -1:])
        if before.t is not None and before.scores is not None:
            t, scores = np.concatenate([before.t, t]), np.concatenate([before.scores, scores], 2)
        if self.nested:
            return self._revisit(before, t, scores, now, ended=False)
        seen = Evaluation(self._rows, self._period, t, scores, now, _NO_MEMORY)
        values = [seen.steps(part).values for part in self._operands]
        best, guard = self._fold(before, t, values, now)
        closed = now >= self._end - TIME_TOLERANCE
        interval = best if closed else self._with(best, guard, OPEN)
        body = Steps(t, values[-1])
        return Progress(interval, best, guard, t[-1:], scores[:, :, -1:], closed, now, body)

    def finish(self, before: Progress, now: float) -> Progress:
        """Return the progress once the log has ended at `now`, and open windows with it."""
        if before.closed or before.t is None or before.scores is None:
            return before
        if not self._open or now < self._start - TIME_TOLERANCE:
            return before
        if self.nested:
            return self._revisit(before, before.t, before.scores, now, ended=True)
        return before._replace(interval=before.best, closed=True, body=None)

    def _revisit(
        self, before: Progress, t: Vector, scores: Array, now: float, ended: bool
    ) -> Progress:
        """Evaluate again the moments whose inner windows reached past the samples."""
        padded = np.concatenate([t, [now + INSTANT]]), np.concatenate([scores, self._future], 2)
        seen = Evaluation(self._rows, self._period, *padded, now, before.memory, ended)
        times, values = aligned([since(seen.steps(p), before.settled) for p in self._operands])
        settled = now - self._reach
        if self._next:
            settled = max(seen.settled(self._whole), before.settled)
        last = now if ended and self._end == math.inf else math.inf
        interval = self._fold(before, times, values, last)[0]
        best, guard = self._fold(before, times, values, settled)
        memory, needed = before.memory, settled
        if self._looks_back:
            needed = seen.remember(self._whole, settled, memory := dict(memory))
        keep = max(begun(t, needed) - 1, 0)
        closed = ended or settled >= self._end - TIME_TOLERANCE
        kept, body = (t[keep:], scores[:, :, keep:]), Steps(times, values[-1])
        return Progress(interval, best, guard, *kept, closed, settled, body, memory)

    def _fold(
        self, before: Progress, t: Vector, values: list[Array], through: float
    ) -> tuple[Interval, Interval]:
        """Return `best` and `guard` with the moments up to `through`. A repeat does no harm."""
        best, guard = before.best, before.guard
        stop = begun(t, min(through, self._end))
        if not stop:
            return best, guard
        first = max(begun(t, self._start) - 1, 0)
        offers = values[-1][:, first:stop]
        opened = through >= self._start - TIME_TOLERANCE
        if len(values) == 2:
            held = self._worst_of.accumulate(values[0][:, :stop], axis=1)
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
