"""A Kalman filter at work on a robot's samples, which may come unevenly or not at all."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.system.feedback.kalman import KalmanFilter
from intersample.core.system.sizes import planned_sizes

_ON_TIME = 1e-3  # of a period


def filter_for(plan: Plan, period: float, noise: Mapping[str, float]) -> KalmanFilter | None:
    """Return a filter for the states of a plan's robot, or None if it reports them as they are."""
    plant, robust = plan.plant, plan.certificate.robust
    if plant.measured == plant.states:
        return None
    noise = {**noise, **robust.uncertainty.noise} if robust else noise
    disturbance = robust.uncertainty.disturbance if robust else {}
    return KalmanFilter.design(plant, period, planned_sizes(plan), noise, disturbance)


class Estimator:
    """Gives the state at each sample. With no filter, the samples are the states."""

    def __init__(self, kalman: KalmanFilter | None, start: ArrayLike, t: float | None = None):
        """`start` is the estimate at `t`, or with no `t` a guess that the first sample corrects.

        It holds the states, and may go on with the loads.
        """
        self._filter, self._t, self._s = kalman, t, np.array(start, dtype=float)
        self.error: Vector = np.zeros(len(self._s)) if kalman is None else kalman.error
        if kalman is not None:
            self._s = np.pad(self._s, (0, len(kalman.A) - len(self._s)))
            # Until an input is known, it is taken to be the one that holds the robot.
            drift = self._s - kalman.A @ self._s - kalman.B[:, -1]
            self._u = (np.linalg.pinv(kalman.B[:, :-1]) @ drift).tolist()
            self._step = np.hstack([*kalman.update(), kalman.gain])
            size, width = kalman.B.shape
            self._model = np.vstack(
                [np.hstack([kalman.A, kalman.B]), np.eye(width, size + width, k=size)]
            )

    @property
    def load(self) -> Vector | float:
        """The constant that seems to be added to each input."""
        return 0.0 if self._filter is None else self._filter.load @ self._s

    def update(self, t: float, y: list[float], u: Sequence[float] | None) -> list[float]:
        """Take `y`, measured at `t` after `u` was held. What is not a number is done without."""
        kalman = self._filter
        if kalman is None:
            return y
        if u is not None and math.isfinite(sum(u)):
            self._u = list(u)
        usable = math.isfinite(sum(y))
        if self._t is None:
            if usable:
                self._s, self._t = self._corrected(kalman, kalman.first, self._s, y), t
        elif t > self._t:
            periods, self._t = (t - self._t) / kalman.period, t
            if usable and abs(periods - 1) < _ON_TIME:
                self._s = self._step.dot([*self._s.tolist(), *self._u, 1.0, *y])
            else:
                s = self._predicted(periods)
                self._s = self._corrected(kalman, kalman.gain, s, y) if usable else s
        return list(self._s[: len(self.error)].tolist())

    def over(self, t: Vector, y: Matrix, u: Matrix) -> Matrix:
        """Take a block of samples, one a row, and return the state at each."""
        states = map(self.update, t.tolist(), y.tolist(), u.tolist())
        return np.array(list(states)).reshape(len(t), len(self.error))

    def _predicted(self, periods: float) -> Vector:
        now = np.array([*self._s.tolist(), *self._u, 1.0])
        with np.errstate(all="ignore"):
            if whole := int(periods):
                now = np.linalg.matrix_power(self._model, whole) @ now
            now += (periods - whole) * (self._model @ now - now)
        return now[: len(self._s)] if math.isfinite(now.sum()) else self._s

    def _corrected(self, kalman: KalmanFilter, gain: Matrix, s: Vector, y: list[float]) -> Vector:
        return np.asarray(s + gain @ (y - kalman.C @ s - kalman.D.dot([*self._u, 1.0])))
