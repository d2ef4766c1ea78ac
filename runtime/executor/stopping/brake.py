"""Braking any plant: take out its motion within the limits, then hold it at an equilibrium.

States and inputs have a row for each stop, so that a rehearsal runs many with the same code.
"""

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Matrix, Vector
from intersample.core.system.equilibria import Equilibria, driven_states
from intersample.core.system.feedback.sampled_loop import SampledLoop
from intersample.core.system.hold import zero_order_hold
from intersample.core.system.plant import Limits, Plant
from intersample.runtime.executor.control.envelope import Envelope
from intersample.runtime.executor.stopping.torques import torque_caps

LEAST_TIMEOUT = 10.0  # seconds

# The error, as a share of a state's size, that calls for the whole input. Speeds that the inputs
# drive directly can be braked as hard as the limits allow. Any other plant, an upright pole for
# one, may be lost by a saturated input.
_HARD, _GENTLE = 0.01, 0.3
_HOLD_BELOW = 0.25  # of the input's size: braking has eased enough to choose the resting place
_FIRM, _SOFT = 5.0, 0.3  # factors on a place and on a speed while holding, or an arm would sag
_SLOWEST = 0.25  # seconds; an input with no limit takes out a speed with this time constant or less
_RETURN_SHARE = 0.25  # of the input, for the way back from past a limit
_LONGEST_SCALE = 600.0  # seconds; a slower mode is all but undamped, and is not waited for
_SETTLING, _SLACK = 15.0, 4.0  # a time-out, in time scales and in times at full input


class BrakeLaw:
    """The gains for one plant, and its time scale.

    `noise` is each sensor's greatest error, and `states` are some that a stop may start from.
    """

    def __init__(
        self,
        plant: Plant,
        loop: SampledLoop,
        envelope: Envelope,
        limits: Limits,
        noise: Vector | None,
        states: Matrix,
    ) -> None:
        size, effort = envelope.state_size, envelope.input_size
        self.plant, self.envelope, self.driven = plant, envelope, driven_states(plant)
        ends = zip(envelope.low, envelope.high, strict=True)
        limits = {**limits, **dict(zip(plant.inputs, ends, strict=True))}
        self.equilibria = Equilibria(plant, np.r_[size, effort], limits)

        # In units of the sizes. What is left of a state once its rest is out is its motion.
        own = np.eye(len(size))[self.driven]
        A, B = own @ (plant.A * size / size[:, None]) @ own.T, own @ (plant.B / size[:, None])
        moving = np.linalg.svd(A)[2][: np.linalg.matrix_rank(A)]
        hard = len(moving) <= np.linalg.matrix_rank(B)

        def gain(weight: Matrix) -> Matrix:
            Q = own.T @ weight @ own / np.outer(size, size) / (_HARD if hard else _GENTLE) ** 2
            return loop.lqr(Q, loop.robust_weight(Q, effort**-2, noise))

        speeds, every = moving.T @ moving, np.eye(len(A))
        self.holding = gain(_SOFT**2 * speeds + _FIRM**2 * (every - speeds) if hard else every)
        self.damping = (
            gain(speeds) if 0 < len(moving) < len(A) else self.holding * bool(len(moving))
        )
        self.motion: Matrix = moving @ own / size
        # Damping alone ends at x minus the integral of x', which the moving part determines.
        drift = (A - B @ (self.damping * size) @ own.T) @ moving.T
        settles = own.T @ (every - drift @ np.linalg.pinv(moving @ drift) @ moving) @ own
        self.resting_place: Matrix = settles / size * size[:, None]

        self._impulse = np.linalg.pinv(moving @ B) @ self.motion  # that takes a motion out
        self._unlimited = hard and not np.isfinite([envelope.low, envelope.high]).all()
        hardest = np.maximum(effort, np.abs(states @ self._impulse.T).max(axis=0) / _SLOWEST)
        limit = np.maximum(-envelope.low, envelope.high)
        self.caps = torque_caps(plant, states, np.where(limit < np.inf, limit, hardest))
        self._capped = bool(np.isfinite(self.caps).any())
        rates = -np.linalg.eigvals(A - B @ (self.holding * size) @ own.T).real
        waited = rates[rates > 1 / _LONGEST_SCALE]
        self.time_scale = float(1 / waited.min()) if len(waited) else loop.period

    def held_for(self, seconds: float) -> Matrix:
        """Return the matrix that takes a row of (state, input, 1) that far ahead."""
        drive = np.column_stack([self.plant.B, self.plant.offset])
        return np.hstack(zero_order_hold(self.plant.A, drive, seconds)).T

    def full_input_time(self, away: Vector) -> float:
        """Return about how many seconds the whole input needs for a state so far from its rest."""
        whole = np.minimum(self.envelope.input_size, self.caps)
        return float((np.abs(self._impulse @ away) / whole).max())

    def timeout(self, away: Vector) -> float:
        """Return the seconds after which a stop from so far away has failed."""
        return max(LEAST_TIMEOUT, _SETTLING * self.time_scale + _SLACK * self.full_input_time(away))

    def limited(self, steady: Matrix, feedback: Matrix, away: Matrix) -> Matrix:
        """Clip the sum. With no limit, brake as hard as the plan drives, or as speed calls for."""
        low, high = self.envelope.low, self.envelope.high
        if self._unlimited:
            cap = np.maximum(self.envelope.input_size, np.abs(away @ self._impulse.T) / _SLOWEST)
            least, most = (
                np.where(low > -np.inf, -np.inf, -cap),
                np.where(high < np.inf, np.inf, cap),
            )
            feedback = np.clip(feedback, least, most)
        if self._capped:
            feedback = np.minimum(np.maximum(feedback, -self.caps), self.caps)
        return np.asarray(np.minimum(np.maximum(steady + feedback, low), high))


class Brake:
    """Stops that begin at the states `x`, where the plan's input was `u`."""

    def __init__(self, law: BrakeLaw, x: Matrix, u: Matrix, load: Vector | float = 0.0) -> None:
        self._law = law
        self.rest, self.steady = law.equilibria.nearest(x, u, load)  # steady counts the load in
        self.settled_at = np.full(len(x), np.inf)  # from when each is held at its `rest`
        self._holding = np.zeros((len(x), 1), dtype=bool)
        self._way_back, self._seconds = np.zeros(x.shape), np.ones(len(x))
        self._all_settled, self._gain = np.inf, law.holding

    def stay(self, t: float, gain: Matrix) -> None:
        """Skip the braking, and hold each `rest` with this gain from `t` on."""
        self.settled_at[:], self._all_settled, self._gain = t, t, gain

    def input(self, t: float, x: Matrix, load: Vector | float = 0.0) -> Matrix:
        """Return the inputs for the states at `t` seconds."""
        law, away = self._law, x - self.rest
        if t >= self._all_settled:
            return law.limited(self.steady - load, -away @ self._gain.T, away)
        damping = -away @ law.damping.T
        eased = (np.abs(damping) <= _HOLD_BELOW * law.envelope.input_size).all(axis=1)
        if len(rows := np.flatnonzero(eased & ~self._holding[:, 0])):
            self._hold(rows, t, away[rows], load)
            away = x - self.rest
        if not self._holding.any():
            return law.limited(self.steady - load, damping, away)
        left = np.minimum(np.maximum((self.settled_at - t) / self._seconds, 0.0), 1.0)[:, None]
        holding = (self._way_back * left**2 * (3 - 2 * left) - away) @ law.holding.T
        return law.limited(self.steady - load, np.where(self._holding, holding, damping), away)

    def _hold(self, rows: NDArray[np.intp], t: float, away: Matrix, load: Vector | float) -> None:
        """Fix the resting place, or any steady force would make the robot creep."""
        law = self._law
        place = self.rest[rows] + away @ law.resting_place.T
        self.rest[rows], self.steady[rows] = law.equilibria.nearest(place, self.steady[rows], load)
        # A place past a limit is left slowly. The way's length sets its time, as for a mass.
        way = self._way_back[rows] = place - self.rest[rows]
        called = (np.abs(way @ law.holding.T) / law.envelope.input_size).max(axis=1)
        seconds = law.time_scale * np.sqrt(6 * called / _RETURN_SHARE)
        self._seconds[rows], self.settled_at[rows] = np.maximum(seconds, 1e-9), t + seconds
        self._holding[rows] = True
        self._all_settled = float(self.settled_at.max())
