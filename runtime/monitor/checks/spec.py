"""The `spec` check: what the online monitor is told of gaps, and the episode of a violation."""

import math
from typing import Any

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.formula import Formula
from intersample.runtime.monitor.checks.data import LEAST_STEP
from intersample.runtime.monitor.checks.episodes import Found, Violation, closing
from intersample.runtime.monitor.robustness.online import OnlineSpec


class SpecCheck:
    """A sample holds for at most `max_gap` seconds; after that the signals are unknown."""

    def __init__(self, formula: Formula, period: float, max_gap: float) -> None:
        self.online = OnlineSpec(formula, period)
        self._max_gap = max_gap
        self._last: float | None = None
        self._opened: Violation | None = None
        self._decided_at: float | None = None

    def samples(self, t: Vector, signals: Matrix) -> Found:
        """Take samples at rising times, and return the opening line if one makes failure sure."""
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
        if self._decided_at is not None or self.online.decided_at is None:
            return []
        at = int(t.searchsorted(self.online.decided_at))
        self._decided_at = float(t[at])
        if self.online.blamed is None or self.online.deciding_robustness is None:
            return []
        clause, most = self.online.blamed.text, self.online.deciding_robustness[1]
        message = f"{clause} can no longer hold; the robustness is at most {most:.4g}."
        self._opened = Violation("spec", "open", self._decided_at, clause, most, 0.0, message)
        return [(at, self._opened)]

    def finish(self) -> list[Violation]:
        """Settle the interval, and close the episode: a failed spec stays failed to the end."""
        most = self.online.robustness[1]
        if self._opened is None or self._last is None:
            return []
        opened, self._opened = self._opened, None
        message = f"{opened.subject} failed; in the end the robustness is at most {most:.4g}."
        return [closing(opened, self._last, self._last, most, 0.0, message, recovered=False)]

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


def _open_ended(interval: tuple[float, float]) -> list[float | None]:
    return [end if math.isfinite(end) else None for end in interval]
