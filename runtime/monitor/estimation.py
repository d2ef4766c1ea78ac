"""The states that a robot does not report, from those that it does and from its inputs."""

from collections.abc import Iterable

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.system.feedback.estimator import Estimator, filter_for
from intersample.core.system.regions import Region
from intersample.core.system.sizes import planned_sizes
from intersample.runtime.monitor.settings import MonitorSettings


class Estimation:
    """The monitor's own filter, so that a verdict owes nothing to the executor's.

    It never overrules a sensor: whatever is measured keeps its measured value.
    """

    def __init__(self, plan: Plan, settings: MonitorSettings, period: float) -> None:
        plant, n = plan.plant, len(plan.plant.states)
        self._plan = plan
        self.estimated = [name for name in plant.states if name not in plant.measured]
        sensed = [name for name in plant.states if name in plant.measured]
        self._sensed = [plant.states.index(name) for name in sensed]
        self._sensors = [plant.measured.index(name) for name in sensed]
        kalman = filter_for(plan, period, settings.noise) if self.estimated else None
        self._estimator = Estimator(kalman, plan.x_d[0])
        self._held = np.full((1, len(plant.inputs)), np.nan)
        self.error = self._estimator.error.copy()  # the most by which each state may be off
        self.error[self._sensed] = 0.0
        if self.estimated:
            self._rows = plant.rows(plant.measured)
            self._rows[self._rows[:, n:-1].any(axis=1)] = 0.0  # it reads an input too
            sizes = planned_sizes(plan)[:n]
            self._onto = sizes[:, None] * np.linalg.pinv(self._rows[:, :n] * sizes)

    def states(self, t: Vector, y: Matrix, u: Matrix) -> Matrix:
        """Return the states, from `plant.measured` and the input that was applied from then on."""
        x = np.empty((len(t), len(self.error)))
        if self.estimated and len(t):
            held = np.concatenate([self._held, u])
            with np.errstate(over="ignore", invalid="ignore"):
                x, self._held = self._estimator.over(t, y, held[:-1]), held[-1:]
                # A reading that is no number spoils the row, so no prediction can hide it.
                unmet = y - (x[:, None] * self._rows[:, : x.shape[1]]).sum(2) - self._rows[:, -1]
                x += (unmet[:, None] * self._onto).sum(axis=2)
        x[:, self._sensed] = y[:, self._sensors]
        return x

    def behind(self, names: Iterable[str]) -> list[str]:
        """Return the estimated states on which these signals or regions depend."""
        if not self.estimated:
            return []
        plant, used = self._plan.plant, set(names)
        for region in [self._plan.regions[name] for name in used & set(self._plan.regions)]:
            over = np.array(region.over or plant.states)
            used.update(over[region.A.any(axis=0)] if isinstance(region, Region) else over)
        exact = np.array(plant.measured)[self._rows.any(axis=1)]
        doubtful = [name for name in plant.names if name in used and name not in exact]
        blind = np.array([[name == state for name in plant.signals] for state in self.estimated])
        signals = np.where(blind, np.nan, self._plan.trajectory.at(0.0))
        spoiled = map(any, np.isnan(plant.values(doubtful, signals)))
        return [state for state, matters in zip(self.estimated, spoiled, strict=True) if matters]
