"""Planned values by the tick: for a robot that closes its own loop, and to judge any robot by."""

from collections.abc import Sequence

import numpy as np

from intersample.core.arrays import Matrix
from intersample.core.plan.plan import Plan

_CHUNK = 128  # ticks evaluated at a time, so that neither work nor memory grows with the plan


class PlanTable:
    """The planned values of `names` at each multiple of `period`, `rows` of them at a time."""

    def __init__(self, plan: Plan, names: Sequence[str], period: float, rows: int) -> None:
        weights = plan.plant.rows(names)
        self._values = plan.trajectory.combined(weights[:, :-1], weights[:, -1])
        end = plan.plant.derivative(plan.x_d[-1], plan.u_d[-1])
        self._final_rate = weights[:, : len(end)] @ end
        self._period, self._rows = period, rows
        self._fill(0)

    def at(self, tick: int) -> Matrix:
        """Return the rows from `tick` on. They go on for one tick past the plan's end."""
        if not 0 <= tick - self._first < _CHUNK:
            self._fill(tick)
        return self._table[tick - self._first : tick - self._first + self._rows]

    def _fill(self, first: int) -> None:
        times = np.arange(first, first + _CHUNK + self._rows) * self._period
        beyond = np.clip(times - self._values.duration, 0.0, self._period)
        planned = self._values.at(np.minimum(times, self._values.duration))
        self._first = first
        self._table: Matrix = planned + beyond[:, None] * self._final_rate
