"""The control law: the polynomial's mean over each tick, plus feedback, within the limits."""

import numpy as np

from intersample.core.arrays import Matrix
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import TIME_TOLERANCE, Piecewise
from intersample.runtime.executor.control.envelope import Envelope

_CHUNK = 256  # ticks evaluated at a time, so that neither work nor memory grows with the plan


class Tracker:
    """Gives the input for `rows` ticks ahead. Tick k runs from k * period to (k + 1) * period."""

    def __init__(
        self, plan: Plan, gain: Matrix, envelope: Envelope, period: float, rows: int, hold: str
    ) -> None:
        n = len(plan.plant.states)
        series = plan.trajectory.coefficients
        inputs = Piecewise(plan.tau, plan.u_d[:-1, None] if hold == "zoh" else series[:, :, n:])
        self._integral, self._final = inputs.integral(), inputs.at(plan.duration)
        self._states = series[:, :, :n]
        self._gain, self._period, self._rows = gain, period, rows
        self._tau, self._duration, self._orders = plan.tau, plan.duration, range(plan.degree - 1)
        # The plan includes its last instant, so the tick that holds that instant belongs to it.
        self.ticks = int((plan.duration + TIME_TOLERANCE) / period) + 1
        self._low, self._high = envelope.low, envelope.high
        self._interval, self._feedback = -1, np.empty(0)
        self._fill(0)

    def command(self, tick: int, state_time: float, state: list[float]) -> Matrix:
        """Return the inputs from `tick` on, given the state that was measured at `state_time`."""
        if not 0 <= tick - self._first < _CHUNK:
            self._fill(tick)
        position = min(max(state_time, 0.0), self._duration) / self._tau
        interval = min(int(position), len(self._states) - 1)
        if interval != self._interval:
            self._interval = interval
            self._feedback = self._gain @ np.hstack([self._states[interval].T, -np.eye(len(state))])
        # K (planned - measured) is then one product with the Chebyshev terms and the state.
        s = 2 * (position - interval) - 1
        terms = [1.0, s]
        for _ in self._orders:
            terms.append(2 * s * terms[-1] - terms[-2])
        start, feedback = tick - self._first, self._feedback.dot(terms + state)
        u: Matrix = self._means[start : start + self._rows] + feedback
        if not max(map(abs, feedback.tolist())) <= self._headroom:
            np.maximum(u, self._low, out=u)
            np.minimum(u, self._high, out=u)
        return u

    def _fill(self, first: int) -> None:
        edges = np.arange(first, first + _CHUNK + self._rows + 1) * self._period
        inside = np.minimum(edges, self._duration)
        beyond = np.minimum(edges, self.ticks * self._period) - inside
        area = self._integral.at(inside) + beyond[:, None] * self._final
        self._first, self._means = first, np.diff(area, axis=0) / self._period
        room = np.minimum(self._means - self._low, self._high - self._means)
        self._headroom = 0.999 * float(room.min())  # feedback that is sure to stay within limits
