"""Percentiles of a loop's timing, in memory that does not grow with the run."""

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Vector

MISSED_SHARE = 0.01  # of all ticks; with more missed, the rate was not held

_EDGES = np.geomspace(0.1, 1e8, 2084)  # microseconds, in steps of 1%
_QUANTILES = {"p50": 0.5, "p99": 0.99, "p999": 0.999}


class Histogram:
    """Counts durations in bins that are 1% wide."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(_EDGES), dtype=np.int64)
        self._most = 0.0

    def add(self, seconds: ArrayLike) -> None:
        """Count some durations."""
        micros = np.asarray(seconds, dtype=float) * 1e6
        np.add.at(self._counts, np.searchsorted(_EDGES[:-1], micros), 1)
        self._most = float(micros.max(initial=self._most))

    def figures(self, name: str) -> dict[str, float | None]:
        """Return NAME_p50_us, _p99_us, _p999_us and _max_us; None if nothing was counted."""
        total = np.cumsum(self._counts)
        values = {
            label: min(float(_EDGES[np.searchsorted(total, share * total[-1])]), self._most)
            for label, share in _QUANTILES.items()
        }
        return {
            f"{name}_{label}_us": round(value, 1) if total[-1] else None
            for label, value in {**values, "max": self._most}.items()
        }


class LoopTiming:
    """The lateness and the work of a loop's ticks."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._late, self._work = Histogram(), Histogram()
        self._ticks = self._missed = 0

    def add(self, late: Vector, work: Vector, skipped: Vector) -> None:
        """Count ticks. One that was skipped counts as late until the tick that ran in its place."""
        self._ticks += len(late)
        self._missed += int(skipped.sum())
        self._late.add(late)
        self._work.add(work)
        for index in np.flatnonzero(skipped):
            self._late.add(late[index] + np.arange(1, skipped[index] + 1) / self._rate)

    def figures(self) -> dict[str, float | None]:
        """Return the `timing` of a summary. In lockstep nothing has a deadline, or is late."""
        counts = {"rate": self._rate, "ticks": self._ticks, "missed": self._missed}
        return {**counts, **self._late.figures("late"), **self._work.figures("work")}

    def warnings(self) -> list[str]:
        """Return a sentence if the rate was not held."""
        due = self._ticks + self._missed
        if self._missed <= MISSED_SHARE * due:
            return []
        return [
            f"{self._rate:g} Hz was not held: {self._missed} of {due} ticks "
            f"({self._missed / due:.1%}) were missed. Lower [executor] rate, or free a core."
        ]
