"""The control law: the polynomial's mean over each tick, plus feedback, within the limits."""

import numpy as np

from intersample.core.arrays import Matrix
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import TIME_TOLERANCE, Piecewise
from intersample.core.system.feedback.estimator import Estimator
from intersample.core.system.feedback.kalman import KalmanFilter
from intersample.runtime.executor.control.envelope import Envelope

_CHUNK = 256  # ticks evaluated at a time, so that neither work nor memory grows with the plan
_LATE = 0.75  # of a period: a sample that is later than this follows one that was lost


class Tracker:
    """Gives the input for `rows` ticks ahead. Tick k runs from k * period to (k + 1) * period.

    A filter works on the distance from the plan, and on the feedback alone. The feedback is then
    the linear system of `KalmanFilter.controller`, wherever in the loop the delay lies.
    """

    def __init__(
        self,
        plan: Plan,
        gain: Matrix,
        envelope: Envelope,
        period: float,
        rows: int,
        hold: str,
        kalman: KalmanFilter | None = None,
    ) -> None:
        plant, series = plan.plant, plan.trajectory.coefficients
        m, n = gain.shape
        inputs = Piecewise(plan.tau, plan.u_d[:-1, None] if hold == "zoh" else series[:, :, n:])
        self._integral, self._final = inputs.integral(), inputs.at(plan.duration)
        sensors = plant.rows(plant.measured)
        self._planned = series @ sensors[:, :-1].T
        self._planned[:, 0] += sensors[:, -1]
        self._plan, self._filter, self._period, self._rows = plan, kalman, period, rows
        self._tau, self._duration, self._orders = plan.tau, plan.duration, range(plan.degree - 1)
        # The plan includes its last instant, so the tick that holds that instant belongs to it.
        self.ticks = int((plan.duration + TIME_TOLERANCE) / period) + 1
        self.low, self.high = envelope.low, envelope.high
        # A law maps the measured less the planned, and then the memory, to the next memory:
        # the feedback, followed by the filter's state.
        self._law = -gain
        if kalman is not None:
            (F, G), H = kalman.update(), kalman.controller(gain)[2]
            out = np.vstack([-H, np.eye(len(F))])
            self._law = out @ np.hstack([kalman.gain, G[:, :m], F])
            self._first_law = out @ kalman.first
            self._x0 = plant.values(plant.measured, plan.trajectory.at(0.0))
            self._coast = np.vstack([np.eye(m, len(out)), np.hstack([kalman.B[:, :m], kalman.A])])
        self._memory = [0.0] * (self._law.shape[1] - len(sensors))
        self._inputs, self._measured_at = m, 0.0
        self._interval, self._folded, self._feedback = -1, np.empty(0), np.empty(0)
        self._fill(0)

    def command(self, tick: int, state_time: float, measured: list[float]) -> Matrix:
        """Return the inputs from `tick` on, given what was measured at `state_time`."""
        if not 0 <= tick - self._first < _CHUNK:
            self._fill(tick)
        if self._filter is None:
            self._feedback = self._through_law(state_time, measured)
        elif state_time != self._measured_at or state_time <= 0:
            self._step_filter(self._filter.period, state_time, measured)
        start, feedback = tick - self._first, self._feedback
        u: Matrix = self._means[start : start + self._rows] + feedback
        if not max(map(abs, feedback.tolist())) <= self._headroom:
            np.maximum(u, self.low, out=u)
            np.minimum(u, self.high, out=u)
            if self._filter is not None:  # or it would take the limit for a load, and wind up
                self._memory[: self._inputs] = (u[0] - self._means[start]).tolist()
        return u

    def estimator(self) -> Estimator:
        """Return an estimator that goes on from the latest sample, for when the plan is left."""
        plan, t = self._plan, self._measured_at
        if self._filter is None or t <= 0:
            return Estimator(self._filter, plan.x_d[0])
        estimate = np.array(self._memory[self._inputs :])
        estimate[: len(plan.plant.states)] += plan.state(min(t, self._duration))
        return Estimator(self._filter, estimate, t)

    def means(self, first: int, count: int) -> Matrix:
        """Return the planned input's mean over each of `count` ticks, from the `first` on."""
        edges = np.arange(first, first + count + 1) * self._period
        inside = np.minimum(edges, self._duration)
        beyond = np.minimum(edges, self.ticks * self._period) - inside
        area = self._integral.at(inside) + beyond[:, None] * self._final
        return np.asarray(np.diff(area, axis=0) / self._period)

    def _step_filter(self, period: float, t: float, measured: list[float]) -> None:
        if t <= TIME_TOLERANCE:  # no input has been applied yet
            memory = self._first_law @ (measured - self._x0)
        else:
            for _ in range(int((t - max(self._measured_at, 0.0)) / period - _LATE)):
                self._memory = self._coast.dot(self._memory).tolist()
            memory = self._through_law(t, measured + self._memory)
        self._feedback, self._memory, self._measured_at = memory[: self._inputs], memory.tolist(), t

    def _through_law(self, t: float, values: list[float]) -> Matrix:
        """Apply the law in one product, with the plan's Chebyshev terms folded into it."""
        position = min(max(t, 0.0), self._duration) / self._tau
        interval = min(int(position), len(self._planned) - 1)
        if interval != self._interval:
            planned = self._planned[interval].T
            self._folded = np.hstack([-self._law[:, : len(planned)] @ planned, self._law])
            self._interval = interval
        s = 2 * (position - interval) - 1
        terms = [1.0, s]
        for _ in self._orders:
            terms.append(2 * s * terms[-1] - terms[-2])
        result: Matrix = self._folded.dot(terms + values)
        return result

    def _fill(self, first: int) -> None:
        self._first, self._means = first, self.means(first, _CHUNK + self._rows)
        room = np.minimum(self._means - self.low, self.high - self._means)
        self._headroom = 0.999 * float(room.min())  # feedback that is sure to stay within limits
