"""From a robot's readings to the commands that stop it, once the executor has left the plan."""

import math
from collections.abc import Sequence

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.system.feedback.estimator import Estimator
from intersample.runtime.executor.stopping.laws import StopLaws
from intersample.runtime.executor.stopping.stop import Stop


class Braking:
    """Stops a robot by feedback. `load` is a first guess, for one that has no filter."""

    def __init__(
        self, laws: StopLaws, estimator: Estimator, timeout: float | None, load: Vector
    ) -> None:
        self.kind = "brake"
        self.at_rest = self.runs_away = False
        self.failure: str | None = None
        self._laws, self._estimator, self._timeout, self._load = laws, estimator, timeout, load
        self._stop: Stop | None = None
        self._measured, self._u = -math.inf, load[None]

    def command(
        self, t: float, measured: float, y: list[float], applied: list[float]
    ) -> tuple[Matrix, None]:
        """Return the input from `t` on, given the readings `y` from the time `measured`."""
        if measured > self._measured:
            x = np.array(self._estimator.update(measured, y, applied), dtype=float)
            load = self._estimator.load
            known = load if isinstance(load, np.ndarray) and load.any() else None
            if self._stop is None:
                self._stop = self._laws.begin(measured, x, self._load, self._timeout)
            stop = self._stop
            self._measured, self._u = (
                measured,
                stop.input(measured, x, np.array(applied), known)[None],
            )
            self.at_rest, self.runs_away, self.failure = stop.at_rest, stop.runs_away, stop.failure
            self.kind = self.kind if stop.reference is None else "path"
        return self._u, None

    def wanted(self) -> list[float] | None:
        """Return what the sensors should read, if the robot is on the path."""
        reference = self._stop.reference if self._stop else None
        return None if reference is None else self._laws.response.senses.read(reference)


class ServoBraking:
    """Stops the model in a servo's place, and gives the model's values as the setpoints."""

    runs_away = False

    def __init__(
        self,
        laws: StopLaws,
        estimator: Estimator,
        timeout: float | None,
        t: float,
        period: float,
        names: Sequence[str],
    ) -> None:
        plan = laws.plan
        self.kind, self.at_rest = "brake", False
        self.failure: str | None = None
        self._laws, self._estimator, self._period = laws, estimator, period
        self._x, self._u = np.split(plan.trajectory.at(min(t, plan.duration)), [len(plan.plant.A)])
        self._x += max(t - plan.duration, 0.0) * plan.plant.derivative(self._x, self._u)
        self._no_load = np.zeros(len(self._u))
        self._stop = laws.begin(t, self._x, self._no_load, timeout)
        self._model, self._rows = laws.law.brake.held_for(period), plan.plant.rows(names)
        self._rest, self._began, self._until = laws.law.rest_judge(), t, t
        self._patience = timeout or laws.law.brake.timeout(0 * self._x)
        self._measured, self._deadline = -math.inf, t + (timeout or math.inf)

    def command(
        self, t: float, measured: float, y: list[float], applied: list[float]
    ) -> tuple[Matrix, Matrix]:
        """Return the input for the tick from `t`, and the setpoints for its end."""
        stop = self._stop
        while self._until < t + self._period / 2:
            self._u = stop.input(self._until, self._x, self._u, self._no_load)
            self._x = np.concatenate([self._x, self._u, [1.0]]) @ self._model
            self._until += self._period
            self.kind = self.kind if stop.reference is None else "path"
        if measured > self._measured:
            x, self._measured = np.array(self._estimator.update(measured, y, applied)), measured
            if stop.at_rest:
                self._rest.take(measured, x, self._x)
                self._deadline = min(self._deadline, t + self._patience)
        self.at_rest, self.failure = self._rest.at_rest, stop.failure
        if t > self._deadline:
            self.failure = f"it did not come to rest in {t - self._began:.3g} s of braking"
        return self._u[None], (self._rows @ np.concatenate([self._x, self._u, [1.0]]))[None]

    def wanted(self) -> list[float]:
        """Return what the sensors should read."""
        return self._laws.response.senses.read(self._x)
