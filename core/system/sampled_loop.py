"""A plant under sampled, delayed state feedback: its LQR gain and its stability, in numpy alone."""

import math
from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.system.hold import zero_order_hold

LEAST_DESIGN_DELAY = 0.004  # seconds; an unprivileged loop stalls this long now and then
GAIN_MARGIN, DELAY_MARGIN = 2.0, 1.5  # a default gain stays stable with both at once

_DELAY_STEPS = 6  # a longer delay is modelled on a coarser grid, which errs on the safe side
_NEUTRAL = 1e-3  # 1/s; growth this slow is the rounding of a mode that is only marginally stable
_MAX_HALVINGS = 40


@dataclass(frozen=True, eq=False)
class SampledLoop:
    """`u = -K x`, updated every `period` seconds from a state that is `delay` seconds old."""

    A: Matrix
    B: Matrix
    period: float
    delay: float

    def lqr(self, Q: Matrix, R: Vector) -> Matrix:
        """Return the discrete LQR gain for the state weight Q and the diagonal input weight R."""
        A, B = zero_order_hold(self.A, self.B, self.period)
        A = A * math.exp(-_NEUTRAL * self.period)  # so that a neutral mode out of reach is no bar
        # The doubling algorithm: each round doubles the horizon of the Riccati recursion.
        power, reach, cost = A, (B / R) @ B.T, Q
        with np.errstate(all="ignore"):
            for _ in range(60):
                inverse = np.linalg.inv(np.eye(len(A)) + reach @ cost)
                gained = power.T @ cost @ inverse @ power
                reach = reach + power @ inverse @ reach @ power.T
                power, cost = power @ inverse @ power, cost + gained
                if not (np.abs(np.diag(gained)) > 1e-12 * np.diag(cost)).any():
                    break
            return np.asarray(np.linalg.solve(np.diag(R) + B.T @ cost @ B, B.T @ cost @ A))

    def growth(self, gain: Matrix, delay: float | None = None) -> float:
        """Return the growth rate, in 1/s, of the loop's worst mode. Below 0, errors die out."""
        if not np.isfinite(gain).all():
            return math.inf
        delay = self.delay if delay is None else delay
        period = max(self.period, delay / _DELAY_STEPS)
        steps = math.ceil(delay / period - 1e-9)
        A, B = zero_order_hold(self.A, self.B, period)
        n, m = B.shape
        if not steps:
            loop = A - B @ gain
        else:  # the state, then the inputs that are on their way, oldest first
            loop = np.eye(n + steps * m, k=m)
            loop[:n] = np.hstack([A, B, np.zeros((n, (steps - 1) * m))])
            loop[-m:, :n] = -gain
        return math.log(max(float(np.abs(np.linalg.eigvals(loop)).max()), 1e-300)) / period

    def is_stable(self, gain: Matrix, delay: float | None = None) -> bool:
        """Tell whether no error grows."""
        return self.growth(gain, delay) <= _NEUTRAL

    def robust_weight(self, Q: Matrix, R: Vector) -> Vector:
        """Return R, raised until its gain has the margins; failing that, until it is stable."""
        long_delay = DELAY_MARGIN * max(self.delay, LEAST_DESIGN_DELAY)
        barely: list[Vector] = []
        for halvings in range(_MAX_HALVINGS):  # four times the weight about halves the gain
            weight = R * 4.0**halvings
            gain = self.lqr(Q, weight)
            if self.is_stable(gain):
                if self.is_stable(GAIN_MARGIN * gain, long_delay):
                    return weight
                barely.append(weight)
        return barely[:3][-1] if barely else R
