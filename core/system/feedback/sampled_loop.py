"""A plant under sampled, delayed feedback: its LQR gain, its stability, and its answer to noise."""

import math
from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.system.feedback.kalman import KalmanFilter
from intersample.core.system.feedback.linear import peak_response, riccati_gain
from intersample.core.system.hold import zero_order_hold

LEAST_DESIGN_DELAY = 0.004  # seconds; an unprivileged loop stalls this long now and then
GAIN_MARGIN, DELAY_MARGIN = 2.0, 1.5  # a default gain stays stable with both at once

NOISE_SHARE = 0.5  # of an input's size: the most that a default gain spends on the worst noise

_DELAY_STEPS = 6  # a longer delay is modelled on a coarser grid, which errs on the safe side
_NEUTRAL = 1e-3  # 1/s; growth this slow is the rounding of a mode that is only marginally stable
_MAX_HALVINGS = 40


@dataclass(frozen=True, eq=False)
class SampledLoop:
    """`u = -K x`, updated every `period` seconds from a state that is `delay` seconds old.

    With a `filter`, which has the same period, x is its estimate, and its load is cancelled.
    """

    A: Matrix
    B: Matrix
    period: float
    delay: float
    filter: KalmanFilter | None = None

    def lqr(self, Q: Matrix, R: Vector) -> Matrix:
        """Return the discrete LQR gain for the state weight Q and the diagonal input weight R."""
        A, B = zero_order_hold(self.A, self.B, self.period)
        A = A * math.exp(-_NEUTRAL * self.period)  # so that a neutral mode out of reach is no bar
        return riccati_gain(A, B, Q, R) @ A

    def growth(self, gain: Matrix, delay: float | None = None, strength: float = 1.0) -> float:
        """Return the growth rate, in 1/s, of the loop's worst mode. Below 0, errors die out.

        The inputs have `strength` times the effect that B says.
        """
        if not np.isfinite(gain).all():
            return math.inf
        delay = self.delay if delay is None else delay
        ticks = max(1.0, delay / _DELAY_STEPS / self.period)
        ticks = math.ceil(ticks - 1e-9) if self.filter else ticks  # a filter keeps its own period
        period = ticks * self.period
        loop = self._closed(gain, ticks, math.ceil(delay / period - 1e-9), strength)[0]
        if not np.isfinite(loop).all():
            return math.inf
        return math.log(max(float(np.abs(np.linalg.eigvals(loop)).max()), 1e-300)) / period

    def is_stable(self, gain: Matrix, delay: float | None = None, strength: float = 1.0) -> bool:
        """Tell whether no error grows."""
        return self.growth(gain, delay, strength) <= _NEUTRAL

    def noise_input(self, gain: Matrix, noise: Vector) -> Vector:
        """Return how much of each input the worst sensor errors within `noise` call for."""
        loop, sensed, fed, direct = self._closed(gain, 1, 0, 1.0)
        return np.asarray(np.abs(direct) @ noise + peak_response(loop, sensed * noise, fed))

    def peak_error(self, gain: Matrix, noise: Vector, push: Vector) -> Vector:
        """Return about how far each state strays, under the worst noise and input `push`."""
        loop, sensed, _, _ = self._closed(gain, 1, 0, 1.0)
        states = np.eye(len(self.A), len(loop))
        pushed = states.T @ zero_order_hold(self.A, self.B, self.period)[1] * push
        return peak_response(loop, np.hstack([pushed, sensed * noise]), states)

    def has_margins(self, gain: Matrix, strength: float = GAIN_MARGIN) -> bool:
        """Tell whether it is stable with inputs that are stronger and later than they should be."""
        return self.is_stable(gain, DELAY_MARGIN * max(self.delay, LEAST_DESIGN_DELAY), strength)

    def robust_weight(
        self, Q: Matrix, R: Vector, noise: Vector | None = None, margin: float = GAIN_MARGIN
    ) -> Vector:
        """Return R, raised until its gain has the margins; failing that, until it is stable.

        With `noise`, the gain is also to leave most of each input's size, 1 / sqrt(R), unspent.
        """
        barely: list[tuple[float, Vector]] = []
        noisy: list[tuple[float, Vector]] = []
        weight = R
        for _ in range(_MAX_HALVINGS):  # four times the weight about halves the gain
            gain, spent = self.lqr(Q, weight), np.zeros(len(R))
            softened = np.ones(len(R), dtype=bool)
            if self.is_stable(gain):
                spent = spent if noise is None else self.noise_input(gain, noise) * R**0.5
                if not self.has_margins(gain, margin):
                    barely.append((float(spent.max()), weight))
                elif spent.max() <= NOISE_SHARE:
                    return weight
                else:  # one noisy joint is no reason to soften the others
                    noisy.append((float(spent.max()), weight))
                    softened = spent > NOISE_SHARE
            weight = np.where(softened, 4 * weight, weight)
        # An unstable plant needs some gain, whatever the noise: come near to the least.
        found = noisy or barely[2:] or barely[::-1] or [(0.0, R)]
        enough = max(NOISE_SHARE, 1.5 * min(spent for spent, _ in found))
        return next((weight for spent, weight in found if spent <= enough), R)

    def _closed(
        self, gain: Matrix, ticks: float, waits: int, strength: float
    ) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """Return A, B, C and D from sensor error to feedback, for a step of `ticks` periods.

        The state is the plant's, the filter's, and the inputs that wait for `waits` such steps.
        """
        A, B = zero_order_hold(self.A, strength * self.B, ticks * self.period)
        n, m = B.shape
        C, F, L, H, J = np.eye(n), np.zeros((0, 0)), np.zeros((0, n)), np.zeros((m, 0)), -gain
        through = np.zeros((n, m))
        if self.filter:
            F, L, H = self.filter.controller(gain)
            C, through = self.filter.C[:, :n], self.filter.D[:, :m]
            repeated = np.vstack([np.hstack([F, L]), np.eye(len(C), len(F) + len(C), k=len(F))])
            F, L = np.hsplit(np.linalg.matrix_power(repeated, int(ticks))[: len(F)], [len(F)])
            H, J = -H @ F, -H @ L
        # The oldest of the inputs has just been applied, which is what a sensor may read.
        x, s, inputs = np.vsplit(np.eye(n + len(F) + (waits + 1) * m), [n, n + len(F)])
        y = C @ x + through @ inputs[:m]
        fed = H @ s + J @ y
        queue = np.vstack([inputs[m:], fed])
        loop = np.vstack([A @ x + B @ queue[:m], F @ s + L @ y, queue])
        sensed = np.vstack([B @ J * (not waits), L, np.zeros((waits * m, len(C))), J])
        return loop, sensed, fed, J
