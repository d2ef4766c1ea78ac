"""Learning the constant load on a robot that reports all its states, so that it can be held."""

import math

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.runtime.executor.stopping.brake import BrakeLaw

_LEAST_TIME = 0.1  # seconds; the time constant with which a load is learnt
_DELAYS = 10.0  # or so many of the loop's delays, so that an actuator's lag is not taken for one
_NOISE_SHARE = 0.1  # of an input's size: the most that sensor noise may add to the load


class LoadLaw:
    """Finds the input that would explain how the state moved, beyond the one that was applied."""

    def __init__(self, law: BrakeLaw, period: float, delay: float, noise: Vector) -> None:
        size, envelope = law.envelope.state_size, law.envelope
        n, model = len(size), law.held_for(period).T
        inverse = np.linalg.pinv(model[:, n:-1] / size[:, None]) / size
        self._per_rate: Matrix = inverse * period
        self._explained: Matrix = inverse @ (model - np.eye(*model.shape))
        noisy = float((np.abs(self._per_rate) @ noise / envelope.input_size).max()) / _NOISE_SHARE
        self._time = max(_LEAST_TIME, _DELAYS * (delay + period), noisy)
        self._most = (envelope.high - envelope.low) / 2

    def seen(self, before: Vector, u: Vector, x: Vector, seconds: float) -> Vector:
        """Return the load that took the state from `before` to `x`, under the input `u`."""
        explained = self._explained @ np.concatenate([before, u, [1.0]])
        return np.asarray(self._per_rate @ (x - before) / seconds - explained)

    def learnt(self, load: Vector, seen: Vector, seconds: float) -> Vector:
        """Move the estimate `load` towards what was `seen` for that long."""
        return self.bearable(load - math.expm1(-seconds / self._time) * (seen - load))

    def bearable(self, load: Vector) -> Vector:
        """Return as much of the `load` as the inputs could hold."""
        return np.asarray(np.minimum(np.maximum(load, -self._most), self._most))
