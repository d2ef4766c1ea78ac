"""For a clause "always p": an episode for each stretch of time in which p fails."""

import math
from dataclasses import replace

import numpy as np

from intersample.core.arrays import Array, Vector
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.spec import Span, reach
from intersample.runtime.monitor.checks.episodes import QUIET, Violation, closing
from intersample.runtime.monitor.robustness.scores import NUDGE
from intersample.runtime.monitor.robustness.steps import Steps, begun, since
from intersample.runtime.monitor.robustness.window import Progress

# So that noise at a threshold cannot flood the log:
EXACT = 20  # episodes, after which stretches less than `QUIET` apart are one episode
MOST = 1000  # episodes, of which the last holds all further stretches

Due = list[tuple[float, Violation]]  # each line, with the time of the sample that makes it known


class Breaches:
    """Lines bear the moments at which p fails, even where it takes later samples to show that."""

    def __init__(self, clause: Span, kind: str, subject: str, label: str) -> None:
        self._clause, self._kind, self._subject, self._label = clause, kind, subject, label
        self._delay = reach(clause.body)
        self._opened: Violation | None = None
        self._episodes = self._stretches = 0  # the latter, within the open episode
        self._failing = False
        self._start = self._ended = self._peak_t = self._peak = math.inf
        self._unsettled: Steps | None = None

    def take(self, progress: Progress, now: float) -> Due:
        """Take the moments that have settled by `now`."""
        if progress.body is None:
            return []
        through = min(progress.settled, self._clause.end)
        lines = self._scan(progress.body, through)
        self._unsettled = rest = since(progress.body, progress.settled)
        if not self._episodes and progress.interval[1] < 0:  # certain, though not yet settled
            t, (_, high) = self._within(rest, self._clause.end)
            at = int((high < 0).argmax())
            lines.append((now, self._open(float(t[at]), float(high[at]))))
        if through >= self._clause.end - TIME_TOLERANCE:
            lines += [(through + self._delay, line) for line in self.finish(through)]
        return lines

    def finish(self, now: float) -> list[Violation]:
        """Log what is certain of the last moments, and close the episode."""
        last = min(now, self._clause.end)
        rest, self._unsettled = self._unsettled, None
        lines = [] if rest is None else [line for _, line in self._scan(rest, last)]
        if self._opened is not None:
            lines.append(self._close(last if self._failing else self._ended))
        return lines

    def _within(self, body: Steps, through: float) -> tuple[Vector, Array]:
        t, values = since(body, self._clause.start)
        count = begun(t, through)
        return t[:count], values[:, :count]

    def _scan(self, body: Steps, through: float) -> Due:
        t, (low, high) = self._within(body, through)
        if self._opened is None and not (high < 0).any():
            return []
        known = (high < 0) | (low > 0)  # an unknown moment neither opens a stretch nor ends one
        t, high = t[known], high[known]
        edges = np.flatnonzero(np.diff(high < 0, prepend=high[:1] >= 0)).tolist()
        lines: Due = []
        for first, stop in zip(edges, [*edges[1:], len(t)], strict=False):
            moment = float(t[first])
            if high[first] < 0:
                lines += self._rested(moment - 2 * TIME_TOLERANCE)
                if self._opened is None:
                    lines.append((moment + self._delay, self._open(moment, float(high[first]))))
                self._stretches += not self._failing
                self._failing, self._start = True, min(self._start, moment)
                worst = first + int(high[first:stop].argmin())
                if high[worst] < self._peak:
                    self._peak, self._peak_t = float(high[worst]), float(t[worst])
            elif self._failing:
                self._failing, self._ended = False, moment
                lines += self._rested(moment)
        return lines + self._rested(through)

    def _rested(self, moment: float) -> Due:
        wait = 0.0 if self._episodes <= EXACT else QUIET if self._episodes < MOST else math.inf
        if self._failing or not self._stretches or moment < self._ended + wait - TIME_TOLERANCE:
            return []
        return [(self._ended + wait + self._delay, self._close(self._ended))]

    def _open(self, t: float, value: float) -> Violation:
        value = _plain(value)
        message = f"{self._label} can no longer hold; the robustness is at most {value:.4g}."
        if self._episodes:
            message = f"{self._label} fails again, with a robustness of {value:.4g}."
        self._episodes += 1
        self._start = self._ended = self._peak = math.inf
        self._opened = Violation(self._kind, "open", t, self._subject, value, 0.0, message)
        return self._opened

    def _close(self, t: float) -> Violation:
        assert self._opened is not None
        # A first line that could not wait may have missed an earlier moment, still open then.
        opened, peak = replace(self._opened, t=self._start), _plain(self._peak)
        several = f", in {self._stretches} stretches" if self._stretches > 1 else ""
        message = (
            f"{'Not over' if self._failing else 'Over'} after {t - opened.t:.4g} s{several}. At "
            f"worst, {self._label} has a robustness of {peak:.4g}, at {self._peak_t:.6g} s."
        )
        line = closing(opened, t, self._peak_t, peak, 0.0, message, not self._failing)
        self._opened, self._stretches, self._failing = None, 0, False
        return line


def _plain(value: float) -> float:
    return 0.0 if value == -NUDGE else value
