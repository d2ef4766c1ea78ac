"""A robot's sensors, and how much each may do by itself before that means something."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.system.feedback.kalman import assumed_noise
from intersample.core.system.hold import zero_order_hold
from intersample.core.system.plant import Plant
from intersample.runtime.executor.control.envelope import Envelope
from intersample.runtime.link.protocol import Welcome

CHECK_TIME = 0.02  # seconds between checks, so that a tick seldom pays for one

_LEAST_NOISE = 1e-5  # of a sensor's size, however exact it is said to be


@dataclass(frozen=True, eq=False)
class Senses:
    """Vectors have a value for each sensor, in its own unit."""

    plant: Plant
    envelope: Envelope
    C: Matrix  # on the states; 0 for a sensor that reads an input, which tells nothing of motion
    zero: Vector  # what each reads at the origin
    size: Vector
    noise: Vector
    healthy: Vector  # a distance from the plan that the user or the proof allows
    drift: Vector  # by state: the disturbance of its rate that the proof allows
    period: float  # seconds between the samples that the executor sees
    delay: float  # seconds by which sensors and actuators may lag
    duration: float  # of the plan

    @classmethod
    def of(
        cls,
        plan: Plan,
        welcome: Welcome,
        envelope: Envelope,
        period: float,
        noise: Mapping[str, float],
        healthy: Vector,
    ) -> "Senses":
        """`noise` is by sensor, and `healthy` by state."""
        plant, robust, n = plan.plant, plan.certificate.robust, len(healthy)
        rows = plant.rows(plant.measured)
        size = np.abs(rows[:, :-1]) @ np.r_[envelope.state_size, envelope.input_size]
        stated = np.array([noise.get(name, 0.0) for name in plant.measured])
        error = np.where(stated > 0, np.maximum(stated, _LEAST_NOISE * size), assumed_noise(size))
        C = rows[:, :n] * ~rows[:, n:-1].any(axis=1, keepdims=True)
        pushes = robust.uncertainty.disturbance if robust else {}
        drift = np.array([pushes.get(name, 0.0) for name in plant.states])
        delay = max(welcome.delay, robust.uncertainty.lag if robust else 0.0)
        bounds = (size, error, np.abs(C) @ healthy, drift)
        return cls(plant, envelope, C, rows[:, -1], *bounds, period, delay, plan.duration)

    @property
    def names(self) -> tuple[str, ...]:
        """The sensors' names."""
        return self.plant.measured

    @property
    def pushed(self) -> NDArray[np.bool_]:
        """Tell which sensors an input or a push drives directly, as it does a speed."""
        return np.asarray((self.C @ self.plant.B).any(axis=1))

    def read(self, x: Vector) -> list[float]:
        """Return what the sensors read in the state `x`."""
        return list((self.C @ x + self.zero).tolist())

    def step_response(self, seconds: float) -> Matrix:
        """Return [sensor][input]: how far a unit of each input takes each sensor in that time."""
        with np.errstate(all="ignore"):
            return self.C @ zero_order_hold(self.plant.A, self.plant.B, seconds)[1]
