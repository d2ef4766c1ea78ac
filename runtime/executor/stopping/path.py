"""Stopping on the planned path, for a plant that is a set of masses which its inputs push.

The robot goes on through the plan's positions q(s) at a falling pace s'. Its acceleration is
s'' q' + s'^2 q''. The second term fits the limits wherever the plan does, and braking takes the
rest of the input.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.system.equilibria import driven_states
from intersample.runtime.executor.control.envelope import Envelope

BRAKING_SHARE = 0.85  # of the room between a limit and the steady input; the rest is feedback's
_LEAST_ROOM = 0.02  # of an input's range, on either side of its steady value


@dataclass(frozen=True, eq=False)
class PathLaw:
    """The plan, as slowing along it needs it."""

    course: Piecewise  # the states; then the input that holds, that drag takes, and that is left
    speeds: NDArray[np.bool_]  # which states are
    per_speed: Matrix  # a row of states to the impulse that takes out its speeds
    low: Vector
    high: Vector
    period: float  # for which an input is held

    @classmethod
    def of(
        cls, plan: Plan, envelope: Envelope, period: float, caps: Vector | float = np.inf
    ) -> "PathLaw | None":
        """Return None unless each driven state is a position, or its speed under a free force.

        Braking keeps within the `caps` on the inputs, or to what the plan uses if that is more.
        """
        plant, (n, m) = plan.plant, plan.plant.B.shape
        speeds, driven = np.asarray(plant.B.any(axis=1)), driven_states(plant)
        places = driven & ~speeds
        if not (
            0 < speeds.sum() == places.sum() == np.linalg.matrix_rank(plant.B[speeds])
            and not plant.A[np.ix_(driven, places)].any()
            and not (plant.A[np.ix_(places, ~speeds)].any() or plant.offset[places].any())
            and not (plant.A[~driven].any() or plant.offset[~driven].any())
        ):
            return None
        inverse = np.asarray(np.linalg.pinv(plant.B * speeds[:, None]), dtype=float)
        holds, drags = -inverse @ (plant.A * ~driven), -inverse @ (plant.A * speeds)
        steady = -inverse @ plant.offset
        rows = np.block(
            [
                [np.eye(n), np.zeros((n, m))],
                [holds, np.zeros((m, m))],
                [drags, np.zeros((m, m))],
                [-holds - drags, np.eye(m)],
            ]
        )
        course = plan.trajectory.combined(rows, np.r_[np.zeros(n), steady, np.zeros(m), -steady])
        used = np.abs(plan.U).max(axis=(0, 1))
        most, usual = np.maximum(caps, used), np.maximum(envelope.input_size, used)
        low = np.maximum(np.where(np.isfinite(envelope.low), envelope.low, -usual), -most)
        high = np.minimum(np.where(np.isfinite(envelope.high), envelope.high, usual), most)
        held = holds @ plan.x_d[0] + steady
        if (np.minimum(held - low, high - held) < _LEAST_ROOM * (high - low)).any():
            return None  # as with thrusters that only push, braking may have no input to use
        return cls(course, speeds, inverse.T, low, high, period)


class PathStop:
    """Stops that leave the plan's pace at the `times`. Arrays have a row for each."""

    def __init__(self, law: PathLaw, times: Vector) -> None:
        self._law, self._place = law, np.clip(times, 0.0, law.course.duration)
        self._pace = np.ones((len(times), 1))
        self._look()

    @property
    def under_way(self) -> NDArray[np.bool_]:
        """Tell which stops still move, and have some path left."""
        return np.asarray((self._pace[:, 0] > 0) & (self._place < self._law.course.duration))

    @property
    def halted(self) -> NDArray[np.bool_]:
        """Tell which stops have ended on the path, and not by running out of it."""
        return np.asarray(self._pace[:, 0] == 0)

    def advance(self, seconds: float) -> None:
        """Let that much time pass under `input`."""
        going, pace = self.under_way[:, None], self._pace
        # The pace falls in a straight line, and may reach 0 before the time is up.
        lasts = np.minimum(seconds, pace / np.maximum(self._slowing, 1e-300)) * going
        after = np.where(lasts < seconds, pace * ~going, pace - self._slowing * seconds)
        covered = ((pace + after) / 2 * lasts)[:, 0]
        self._place = np.minimum(self._place + covered, self._law.course.duration)
        self._pace = after
        self._look()

    def _look(self) -> None:
        law, pace = self._law, self._pace
        values, n, m = law.course.at(self._place), *law.per_speed.shape
        x, steady = values[:, :n], values[:, n : n + m]
        coasting = pace * values[:, n + m : n + 2 * m] + pace**2 * values[:, n + 2 * m :]
        impulse = x @ law.per_speed
        room = BRAKING_SHARE * (np.where(impulse > 0, law.low, law.high) - steady) - coasting
        with np.errstate(divide="ignore", invalid="ignore"):
            allowed = np.where(impulse == 0, np.inf, room / -impulse)
        self._slowing = np.clip(allowed.min(axis=1, keepdims=True), 0.0, 1e9)
        self.state: Matrix = np.where(law.speeds, pace * x, x)
        # A robot that is nearly still needs less than a tick of braking, and more would kick it.
        slowing = np.minimum(self._slowing, pace / law.period)
        self.input: Matrix = steady + coasting - slowing * impulse
        self.steady: Matrix = steady
