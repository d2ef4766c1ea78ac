"""The `spec` check: what the online monitor is told of gaps, and the episodes of a violation."""

import math
from typing import Any

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.formula import Formula
from intersample.core.stl.spec import Span, Spec, reach, widened
from intersample.runtime.monitor.checks.episodes import Found, Violation, closing
from intersample.runtime.monitor.checks.formulas.breaches import Breaches, Due
from intersample.runtime.monitor.robustness.clock import LEAST_STEP
from intersample.runtime.monitor.robustness.online import OnlineSpec, is_invariant
from intersample.runtime.monitor.robustness.window import Progress


class SpecCheck:
    """A sample holds for at most `max_gap` seconds; after that the signals are unknown."""

    def __init__(
        self,
        formula: Formula | Spec,
        period: float,
        max_gap: float,
        *,
        states: int | None = None,
        name: str | None = None,
    ) -> None:
        """The columns after the first `states` hold inputs. A `name` makes this a watch."""
        spec = widened(formula)
        self.online = OnlineSpec(spec, period, self._progress)
        self._max_gap, self._name = max_gap, name
        self._kind = "spec" if name is None else "watch"
        self._inputs = states if reach(spec) == math.inf else None
        self._last: float | None = None
        self._previous: Vector | None = None
        self._held: tuple[Vector, Matrix] | None = None
        self._breaches: dict[int, Breaches] = {}
        self._due: Due = []
        self._opened: Violation | None = None
        self._decided_at: float | None = None

    def samples(self, t: Vector, signals: Matrix) -> Found:
        """Take samples at rising times, and return the lines that they cause."""
        self._feed(*self._all_but_a_last(t, signals))
        lines = self._lines(t)
        return [(min(int(t.searchsorted(due - TIME_TOLERANCE)), len(t) - 1), n) for due, n in lines]

    def finish(self) -> list[Violation]:
        """End the open windows, settle the interval, and close the episodes."""
        if self._held is not None and self._previous is not None:
            (t, signals), self._held = self._held, None
            inputs = signals[:, self._inputs :]
            np.copyto(inputs, self._previous[self._inputs :], where=np.isnan(inputs))
            self._feed(t, signals)
        if self._last is None:
            return []
        self.online.finish()
        lines = [line for _, line in self._lines(np.array([self._last]))]
        lines += [line for each in self._breaches.values() for line in each.finish(self._last)]
        if (opened := self._opened) is not None:
            most, self._opened = self.online.robustness[1], None
            label = self._names(self.online.blamed)[1]
            message = f"{label} failed; in the end the robustness is at most {most:.4g}."
            lines.append(closing(opened, self._last, self._last, most, 0.0, message, False))
        return lines

    def findings(self) -> dict[str, Any]:
        """Return the summary's entries on the spec."""
        clauses = zip(self.online.clauses, self.online.clause_robustness(), strict=True)
        return {
            "verdict": self.online.verdict,
            "robustness": _open_ended(self.online.recent_robustness),
            "decided_at": self._decided_at,
            "blamed": self.online.blamed.text if self.online.blamed else None,
            "clauses": [
                {"clause": clause.text, "verdict": verdict, "robustness": _open_ended(interval)}
                for clause, (interval, verdict) in clauses
            ],
        }

    def warnings(self) -> list[str]:
        """Return a sentence for each part that had no value, such as the root of a negative."""
        return [
            f"{text} has no value at {t:.6g} s, and counts as unknown wherever that is so."
            for text, t in self.online.scores.undefined.items()
        ]

    def _all_but_a_last(self, t: Vector, signals: Matrix) -> tuple[Vector, Matrix]:
        """No input follows a log's last sample, so for an open window the one before holds."""
        if self._inputs is None:
            return t, signals
        if self._held is not None:
            t, signals = np.append(self._held[0], t), np.vstack([self._held[1], signals])
        lacking = bool(np.isnan(signals[-1, self._inputs :]).any())
        self._held = None
        if lacking and (len(t) > 1 or self._previous is not None):
            self._held, t, signals = (t[-1:], signals[-1:].copy()), t[:-1], signals[:-1]
        self._previous = signals[-1] if len(t) else self._previous
        return t, signals

    def _feed(self, t: Vector, signals: Matrix) -> None:
        if not len(t):
            return
        if self._last is None and t[0] > TIME_TOLERANCE:
            self._last = 0.0
            self.online.extend(np.zeros(1), np.full_like(signals[:1], np.nan))
        before = np.concatenate([[t[0] if self._last is None else self._last], t[:-1]])
        self._last = float(t[-1])
        gaps = np.flatnonzero(t - before > self._max_gap + LEAST_STEP)
        if len(gaps):
            expiries = before[gaps] + self._max_gap
            self.online.extend(np.insert(t, gaps, expiries), np.insert(signals, gaps, np.nan, 0))
        else:
            self.online.extend(t, signals)

    def _progress(self, clause: Span, progress: Progress) -> None:
        if id(clause) not in self._breaches:
            if progress.interval[1] > 0:
                return
            self._breaches[id(clause)] = Breaches(clause, self._kind, *self._names(clause))
        self._due += self._breaches[id(clause)].take(progress, self.online.reached)

    def _lines(self, t: Vector) -> Due:
        online = self.online
        lines, self._due = self._due, []
        if self._decided_at is not None or online.decided_at is None:
            return lines
        self._decided_at = float(t[t.searchsorted(online.decided_at)])
        if online.blamed and online.deciding_robustness and not is_invariant(online.blamed):
            (subject, label), most = self._names(online.blamed), online.deciding_robustness[1]
            message = f"{label} can no longer hold; the robustness is at most {most:.4g}."
            opened = Violation(self._kind, "open", self._decided_at, subject, most, 0.0, message)
            self._opened = opened
            lines.insert(0, (self._decided_at, opened))
        return lines

    def _names(self, clause: Spec | None) -> tuple[str, str]:
        """Return a clause as the subject of a line, and as its message names it."""
        text = clause.text if clause else ""
        if self._name is None:
            return text, text
        alone = len(self.online.clauses) == 1
        return self._name if alone else f"{self._name}: {text}", f"{self._name}: {text}"


def _open_ended(interval: tuple[float, float]) -> list[float | None]:
    return [end if math.isfinite(end) else None for end in interval]
