"""The `limit` check: the plan's hard limits, and actuators that saturate."""

from collections.abc import Mapping

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.runtime.monitor.checks.episodes import (
    Found,
    Readings,
    Violation,
    Watch,
    scan_columns,
)
from intersample.runtime.monitor.settings import limits_of, sensitivity

LIMIT_SHARE = 2e-3  # of a limit's size: a plan may ride on it, and tracking is not exact
_REPORT_DELAY = 0.5  # seconds by which word of saturation may trail the samples


class LimitCheck:
    """Compares whatever is limited with its limits, plus an allowance."""

    def __init__(self, plan: Plan, noise: Vector) -> None:
        self._plant = plan.plant
        self.names, self._low, self._high, size = limits_of(plan)
        self._allowance = sensitivity(plan, self.names) @ noise + LIMIT_SHARE * size
        wording = "{subject} is {value:.6g}, past its limit of {bound:.6g}"
        self._watches = [Watch("limit", name, wording, plan.plant.label) for name in self.names]

    def samples(self, t: Vector, signals: Matrix) -> tuple[Found, Matrix]:
        """Return the lines, and each limited signal's margin: below 0 is a violation."""
        values = self._plant.values(self.names, signals)
        above, below = values - self._high, self._low - values
        excess = np.maximum(above, below) - self._allowance
        nearer = np.where(above > below, self._high, self._low)
        seen = Readings(t, values, nearer, excess, self._allowance / 2)
        return scan_columns(self._watches, seen), -excess

    def finish(self, t: float) -> list[Violation]:
        """Close the open episodes."""
        return [line for watch in self._watches for line in watch.finish(t)]


class SaturationCheck:
    """Turns the robot's word of saturated actuators into episodes."""

    def __init__(self) -> None:
        self._watches: dict[str, Watch] = {}
        self._saturated: set[str] = set()

    def clipped(self, t: float, actuators: Mapping[str, tuple[float, float]]) -> list[Violation]:
        """From `t` on, just these actuators are saturated, each with (wanted, limit)."""
        wording = "actuator {subject} is saturated: {value:.6g} is wanted, its limit is {bound:.6g}"
        for name in actuators:
            if name not in self._watches:
                self._watches[name] = Watch("limit", name, wording)
        found: Found = []
        for name, watch in self._watches.items():
            if watch.is_open and not (name in actuators and name in self._saturated):
                found += watch.scan(_at_ease(np.array([t])))
            if name in actuators:
                wanted, limit = actuators[name]
                excess = np.fmax(abs(abs(wanted) - abs(limit)), np.finfo(float).tiny)
                found += watch.scan(Readings(*np.array([[t], [wanted], [limit], [excess], [0.0]])))
        self._saturated = set(actuators)
        return [line for _, line in found]

    def samples(self, t: Vector) -> Found:
        """Let time pass, which ends the episodes of actuators that are no longer saturated."""
        return [
            line
            for name, watch in self._watches.items()
            if watch.is_open and name not in self._saturated
            for line in watch.scan(_at_ease(t - _REPORT_DELAY))
        ]

    def finish(self, t: float) -> list[Violation]:
        """Close the open episodes."""
        return [line for watch in self._watches.values() for line in watch.finish(t)]


def _at_ease(t: Vector) -> Readings:
    return Readings(t, *np.zeros((4, len(t))))
