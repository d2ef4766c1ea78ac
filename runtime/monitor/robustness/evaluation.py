"""The robustness of a spec at every moment of a stretch of samples."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from intersample.core.arrays import Array, Vector
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.arithmetic import evaluate
from intersample.core.stl.spec import Join, Nonlinear, Shift, Span, Spec, operands
from intersample.runtime.monitor.robustness.scores import NUDGE, UNKNOWN, bounded
from intersample.runtime.monitor.robustness.steps import (
    INSTANT,
    Steps,
    aligned,
    begun,
    extremes,
    holding,
    joined,
    merged,
    running,
    since,
    sliding,
)

# By `id`, for each operator that looks back without end: a moment, and its value then.
Memory = dict[int, tuple[float, Array]]


@dataclass
class Evaluation:
    """`rows` maps each atom's `id` to its row of `scores[atom][low, high][sample]`.

    `period` is the step of an evenly sampled trace, and otherwise an instant. An until needs its
    left side only up to one period before its window opens, as the discrete-time reading asks.
    """

    rows: Mapping[int, int]
    period: float
    t: Vector
    scores: Array
    now: float  # nothing later is known
    memory: Memory
    ended: bool = False  # whether the log ends at `now`, and open windows with it
    _running: dict[int, Steps] = field(default_factory=dict)

    def steps(self, spec: Spec) -> Steps:
        """Return the robustness from `t[0]` on."""
        if (row := self.rows.get(id(spec))) is not None:
            return Steps(self.t, self.scores[row])
        if isinstance(spec, Join):
            return joined(extremes(spec.least)[0], [self.steps(part) for part in spec.parts])
        if isinstance(spec, Span):
            return self._span(spec)
        if isinstance(spec, Shift):
            return self._shift(spec)
        assert isinstance(spec, Nonlinear)
        return self._arithmetic(spec)

    def settled(self, spec: Spec) -> float:
        """Return the last moment whose robustness no later sample can change."""
        moment = min(map(self.settled, operands(spec)), default=self.now)
        if isinstance(spec, Span) and not spec.past:
            return moment - spec.end
        if isinstance(spec, Shift) and not spec.past:
            count = begun(self.t, moment)
            return float(self.t[count - 2]) if count > 1 else -math.inf
        return moment

    def remember(self, spec: Spec, moment: float, memory: Memory) -> float:
        """Fill `memory` for an evaluation from `moment` on, and return when its samples begin."""
        if isinstance(spec, Span) and spec.past:
            moment -= spec.end if spec.end < math.inf else spec.start
            if spec.end == math.inf and moment >= self.t[0]:
                t, values = self._running[id(spec)]
                memory[id(spec)] = moment, values[:, begun(t, moment) - 1].copy()
        elif isinstance(spec, Shift) and spec.past:
            count = begun(self.t, moment)
            moment = float(self.t[count - 2]) if count > 1 else -math.inf
        return min((self.remember(part, moment, memory) for part in operands(spec)), default=moment)

    def _span(self, spec: Span) -> Steps:
        """Use p U[a,b] q = G[0,a) p and F[a,b] q and F[a,a] (p U q), and its mirror for since."""
        best, worst = extremes(spec.least)
        body = self.steps(spec.body)
        parts = (
            [] if spec.end == math.inf else [sliding(best, body, spec.start, spec.end, spec.past)]
        )
        if spec.guard is None and parts:
            return parts[0]
        guard = None if spec.guard is None else self.steps(spec.guard)
        unbounded = (self._back if spec.past else self._ahead)(spec, body, guard)
        parts.append(sliding(best, unbounded, spec.start, spec.start, spec.past))
        if guard is not None and spec.start >= self.period - TIME_TOLERANCE:
            parts.append(sliding(worst, guard, 0.0, max(spec.start - self.period, 0.0), spec.past))
        return joined(worst, parts)

    def _ahead(self, spec: Span, body: Steps, guard: Steps | None) -> Steps:
        t, values = aligned([body] if guard is None else [body, guard])
        closes = self.ended and spec.end == math.inf
        count = begun(t, self.now) if closes else len(t)
        back = [part[:, count - 1 :: -1] for part in values]
        found = running(spec.least, back[0], None if guard is None else back[1])[:, ::-1]
        if closes:
            t, found = np.append(t[:count], self.now + INSTANT), np.hstack([found, UNKNOWN])
        return merged(t, found)

    def _back(self, spec: Span, body: Steps, guard: Steps | None) -> Steps:
        moment, value = self.memory.get(id(spec), (-math.inf, None))
        t, values = aligned([since(part, moment) for part in (body, guard) if part is not None])
        if value is not None:  # it stands for all that came before
            t = np.concatenate([self.t[:1], t[1:]])
            values[0] = np.column_stack([value, values[0][:, 1:]])
        found = merged(t, running(spec.least, values[0], None if guard is None else values[1]))
        self._running[id(spec)] = found
        return found

    def _shift(self, spec: Shift) -> Steps:
        body = self.steps(spec.body)
        values = body.values if body.t is self.t else body.values[:, holding(body.t, self.t)]
        if not spec.past:
            values = np.hstack([values[:, 1:], UNKNOWN])
        else:
            first = values[:, :1] if spec.first is None else np.full((2, 1), spec.first)
            values = np.hstack([first, values[:, :-1]])
        # Nobody knows when the next sample will come.
        values[:, self.t > self.now if spec.past else self.t >= self.now] = UNKNOWN
        return Steps(self.t, values)

    def _arithmetic(self, spec: Nonlinear) -> Steps:
        parts = operands(spec)
        t, pairs = aligned([self.steps(part) for part in parts])
        numbers = {
            id(part): np.where(low == high, np.where(abs(low) == NUDGE, 0.0, low), np.nan)
            for part, (low, high) in zip(parts, pairs, strict=True)
        }
        return Steps(t, bounded(evaluate(spec.score, lambda part: numbers[id(part)]), spec.strict))
