"""The `data` check: values that are no numbers, gaps, a clock that stalls, a silent robot."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Matrix, Vector
from intersample.runtime.monitor.checks.episodes import Found, Readings, Violation, Watch
from intersample.runtime.monitor.robustness.clock import LEAST_STEP, moving_on


class DataCheck:
    """Judges the samples themselves, and picks those that the other checks can use."""

    def __init__(
        self, signals: Sequence[str], max_gap: float, label: Callable[[str], str] = str
    ) -> None:
        self._names, self._max_gap = np.array(["t", *signals]), max_gap
        self._numbers = Watch(
            "data",
            "",
            "{subject}: missing, or not a finite number",
            lambda names: ", ".join(map(label, names.split(", "))),
        )
        self._order = Watch(
            "data", "time", "the time repeats or runs back, to {value:.9g} s after {bound:.9g} s"
        )
        self._gaps = Watch("data", "gap", "no sample for {value:.4g} s; {bound:.4g} s is allowed")
        self._latest = -math.inf

    @property
    def clock(self) -> float:
        """The latest time seen, in seconds."""
        return max(self._latest, 0.0)

    def samples(self, t: Vector, missing: Matrix) -> tuple[Found, NDArray[np.intp]]:
        """Return the lines, and the samples whose time moves on. `missing` marks bad values."""
        onward = moving_on(t, self._latest)
        latest = np.fmax.accumulate(np.concatenate([[self._latest], t]))
        self._latest = float(latest[-1])
        clock = np.maximum(latest, 0.0)
        before, now, steps = clock[:-1], clock[1:], clock[1:] - clock[:-1]
        found: Found = []
        ordered = bool(onward.all())
        if not ordered or missing.any() or self._numbers.is_open:
            bad = np.column_stack([np.isnan(t), missing])
            count = bad.sum(axis=1).astype(float)
            found += self._numbers.scan(
                Readings(now, count, np.zeros_like(t), count, np.zeros_like(t)),
                lambda at: ", ".join(self._names[bad[at] != 0]),
            )
        if not ordered or self._order.is_open:
            excess = np.where(onward, 0.0, before - t + 2 * LEAST_STEP)
            found += self._order.scan(Readings(now, t, before, excess, np.zeros_like(t)))
        if steps.max() > self._max_gap or self._gaps.is_open:
            found += self._scan_gaps(before, steps, steps - self._max_gap - LEAST_STEP)
        return found, np.flatnonzero(onward)

    def silent(self, t: float, seconds: float) -> list[Violation]:
        """Note that nothing has come for `seconds` since `t`. A gap that follows is the same."""
        excess = np.array([max(seconds - self._max_gap, LEAST_STEP)])
        return [line for _, line in self._scan_gaps(np.array([t]), np.array([seconds]), excess)]

    def finish(self) -> list[Violation]:
        """Close the open episodes."""
        watches = (self._numbers, self._order, self._gaps)
        return [line for watch in watches for line in watch.finish(self.clock)]

    def _scan_gaps(self, starts: Vector, lengths: Vector, excess: Vector) -> Found:
        bound = np.full_like(starts, self._max_gap)
        return self._gaps.scan(Readings(starts, lengths, bound, excess, np.zeros_like(starts)))
