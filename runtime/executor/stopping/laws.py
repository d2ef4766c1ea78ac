"""What is worked out before a run for ending it: how to stop, and when to let go."""

from collections.abc import Mapping

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.system.feedback.sampled_loop import SampledLoop
from intersample.core.system.plant import per_state
from intersample.runtime.executor.control.envelope import Envelope
from intersample.runtime.executor.response.senses import Senses
from intersample.runtime.executor.response.watch import ResponseLaws
from intersample.runtime.executor.stopping.judging import REST_SHARE
from intersample.runtime.executor.stopping.path import PathLaw, PathStop
from intersample.runtime.executor.stopping.stop import Course, Stop, StopLaw
from intersample.runtime.link.protocol import Welcome

_POSES = 50  # along the plan, in which an arm's torques are tried
_NEAR = 0.1  # of a state's size: from further off, the way back to the path is a hazard of its own
_NEAR_TUBES = 2.0  # or so many times the tolerance, so that a stop for leaving that is on the path


class StopLaws:
    """The stops of one plan on one robot. It holds no state, so runs may share it."""

    def __init__(
        self,
        plan: Plan,
        welcome: Welcome,
        envelope: Envelope,
        loop: SampledLoop,
        gain: Matrix,
        noise: Mapping[str, float],
        tolerance: Mapping[str, float],
    ) -> None:
        """`loop` and `gain` are those that track the plan. `noise` and `tolerance` are bounds."""
        plant, robust = plan.plant, plan.certificate.robust
        self.plan, self.period = plan, loop.period
        self.limits, efforts = dict(plan.limits), plant.arm.efforts if plant.arm else {}
        for name, (low, high) in [*welcome.limits.items(), *efforts.items()]:
            least, most = self.limits.get(name, (low, high))
            self.limits[name] = (max(low, least), min(high, most))
        noise = {**noise, **robust.uncertainty.noise} if robust else noise
        stated = np.array([noise.get(name, 0.0) for name in plant.measured])
        stated = loop.filter.noise if loop.filter else stated
        states = plan.state(np.linspace(0, plan.duration, _POSES))
        sensors = stated if stated.any() else None
        self.law = StopLaw.design(plant, loop, envelope, self.limits, sensors, states)
        self.path = PathLaw.of(plan, envelope, loop.period, self.law.brake.caps)
        self._gain = gain if gain.any() else self.law.brake.holding
        # A filter cancels the load, so the robot is on its plan. Without one it stands a little
        # off, and is held there rather than pulled across.
        self._stays = loop.filter is not None and bool(gain.any())
        rest = self.law.brake.equilibria.nearest(plan.x_d[-1:], plan.u_d[-1:])[0][0]
        self._ends_at_rest = (np.abs(rest - plan.x_d[-1]) <= REST_SHARE * envelope.state_size).all()
        tubes = per_state("tolerance", {**plan.certificate.tube, **tolerance}, plant.states, 0.0)
        proved = per_state("error", robust.error if robust else {}, plant.states, 0.0)
        healthy = np.maximum(proved, per_state("tolerance", tolerance, plant.states, 0.0))
        self._near = np.maximum(
            _NEAR * envelope.state_size, _NEAR_TUBES * np.maximum(tubes, healthy)
        )
        self._near += 2 * self.law.stillness
        senses = Senses.of(plan, welcome, envelope, loop.period, noise, healthy)
        self.response = ResponseLaws(senses, bool(gain.any()))

    def begin(self, t: float, x: Vector, load: Vector, timeout: float | None) -> Stop:
        """Return the stop of a robot that leaves the plan at `t` seconds, in the state `x`."""
        planned, n = self.plan.trajectory.at(min(max(t, 0.0), self.plan.duration)), len(x)
        course = None
        if (np.abs(x - planned[:n]) <= self._near).all():
            if self.path and t < self.plan.duration - TIME_TOLERANCE:
                course = Course(self._gain, PathStop(self.path, np.array([t])), self._stays)
            elif self._stays and self._ends_at_rest and t >= self.plan.duration - self.period:
                course = Course(self._gain, place=planned[:n])
        return Stop(self.law, planned[n:], load, course, timeout)
