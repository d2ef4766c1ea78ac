"""Bringing a plant to rest: take out its motion within the limits, then hold it where it stops."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.system.sampled_loop import SampledLoop
from intersample.runtime.executor.control.envelope import Envelope

REST_WINDOW = 0.1  # seconds over which the state is averaged
REST_SHARE = 1e-3  # of a state's size; if its average changes less than this, it is at rest

# The error, as a share of a state's size, that calls for the whole input. Speeds that the inputs
# drive directly can be braked as hard as the limits allow. Any other plant, an upright pole for
# one, may be lost by a saturated input.
_HARD, _GENTLE = 0.01, 0.3
_HOLD_BELOW = 0.25  # of the input's size: braking has eased enough to choose the resting place
_FIRM, _SOFT = 5.0, 0.3  # factors on a place and on a speed while holding, or an arm would sag
_SLOWEST = 0.25  # seconds; an input with no limit takes out a speed with this time constant or less
_NOISE_SIGMAS = 4.0


class BrakeLaw:
    """The gains for one plant. Rest is any state with A x = 0, so a cart may stop anywhere."""

    def __init__(self, loop: SampledLoop, envelope: Envelope) -> None:
        size = envelope.state_size
        A, B = loop.A * size / size[:, None], loop.B / size[:, None]  # in units of the sizes
        moving = np.linalg.svd(A)[2][: np.linalg.matrix_rank(A)]  # what is left once rest is out
        hard = len(moving) <= np.linalg.matrix_rank(B)
        share = _HARD if hard else _GENTLE

        def gain(part: SampledLoop, weight: Matrix) -> Matrix:
            Q = weight / share**2
            return part.lqr(Q, part.robust_weight(Q, envelope.input_size**-2))

        damping = np.zeros(B.T.shape)
        if len(moving):
            motion = replace(loop, A=moving @ A @ moving.T, B=moving @ B)
            damping = gain(motion, np.eye(len(moving))) @ moving
        self.damping: Matrix = damping / size
        weight, speeds = np.eye(len(A)), moving.T @ moving
        if hard:
            weight = _SOFT**2 * speeds + _FIRM**2 * (weight - speeds)
        self.holding: Matrix = gain(replace(loop, A=A, B=B), weight) / size
        # Damping alone ends at x minus the integral of x', which the moving part determines.
        drift = (A - B @ damping) @ moving.T
        self.resting_place: Matrix = (
            (np.eye(len(A)) - drift @ np.linalg.pinv(moving @ drift) @ moving)
            / size
            * size[:, None]
        )
        self._urgency: Matrix | None = None
        if hard and not np.isfinite([envelope.low, envelope.high]).all():
            self._urgency = np.linalg.pinv(moving @ B) @ moving / size / _SLOWEST
        self.envelope = envelope

    def damp(self, x: Vector) -> Vector:
        """Return the input that takes the motion out of the state `x`."""
        return self.limited(-self.damping @ x, x)

    def limited(self, u: Vector, x: Vector) -> Vector:
        """Clip `u`. With no limit, brake as hard as the plan drives, or as the speed calls for."""
        low, high = self.envelope.low, self.envelope.high
        if self._urgency is not None:
            cap = np.maximum(self.envelope.input_size, np.abs(self._urgency @ x))
            u = np.clip(u, np.where(low > -np.inf, low, -cap), np.where(high < np.inf, high, cap))
        return np.asarray(np.minimum(np.maximum(u, low), high))


class Brake:
    """One stop, from its first tick until the plant is at rest and for as long after as needed."""

    def __init__(self, law: BrakeLaw) -> None:
        self.at_rest = False
        self._law = law
        self._anchor: Vector | None = None
        self._window: list[Sequence[float]] = []
        self._opened = 0.0
        self._mean: Vector | None = None

    def input(self, t: float, state: Sequence[float]) -> Vector:
        """Return the input for a state measured at `t` seconds."""
        law, x = self._law, np.array(state)
        if self._anchor is None:
            if (np.abs(law.damping @ x) > _HOLD_BELOW * law.envelope.input_size).any():
                return law.damp(x)
            # Damping alone would let gravity, or any steady force, make the robot creep.
            self._anchor, self._opened = law.resting_place @ x, t
        if not self.at_rest:
            self._judge_rest(t, state)
        return law.limited(law.holding @ (self._anchor - x), x)

    def _judge_rest(self, t: float, state: Sequence[float]) -> None:
        self._window.append(state)
        if t - self._opened < REST_WINDOW or len(self._window) < 4:
            return
        window = np.array(self._window)
        # Second differences see sensor noise, and hardly any of the motion.
        noise = np.sqrt((np.diff(window, 2, axis=0) ** 2).mean(axis=0) / 6)
        allowed = REST_SHARE * self._law.envelope.state_size
        allowed += _NOISE_SIGMAS * noise * np.sqrt(2 / len(window))
        mean = window.mean(axis=0)
        self.at_rest = self._mean is not None and bool((np.abs(mean - self._mean) <= allowed).all())
        self._mean, self._opened, self._window = mean, t, []
