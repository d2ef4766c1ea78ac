"""The [executor] section of a scenario."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from intersample.core.arrays import finite_array
from intersample.core.errors import InputError, suggest
from intersample.core.system.plant import Plant, per_state
from intersample.runtime.bridge.robot import MAX_RATE

FEEDBACKS = ("lqr", "none")
HOLDS = ("polynomial", "zoh")


class _AtLeast(float):
    """A default that a slow plant lengthens. The same number, given by the user, stands."""


_LEAST_BRAKING = _AtLeast(10.0)


@dataclass(frozen=True)
class ExecutorSettings:
    """How a plan is executed. docs/scenarios.md explains each key."""

    rate: float = 1000.0  # Hz
    feedback: str | Sequence[Sequence[float]] = "lqr"
    hold: str = "polynomial"
    weights: Mapping[str, float] = field(default_factory=dict)  # of LQR, by signal
    start_tolerance: Mapping[str, float] = field(default_factory=dict)  # from x0, by state
    monitor_timeout: float = 0.5  # seconds
    brake_timeout: float = _LEAST_BRAKING  # seconds
    estimate_load: bool = False  # run the Kalman filter even if every state is measured

    @property
    def stated_brake_timeout(self) -> float | None:
        """The user's own `brake_timeout`, or None if it is to follow the plant's time scale."""
        return None if isinstance(self.brake_timeout, _AtLeast) else self.brake_timeout

    def to_json(self) -> dict[str, Any]:
        """Return the plain values from which the constructor makes these again."""
        return {key: v for key, v in asdict(self).items() if not isinstance(v, _AtLeast)}

    def check(self, plant: Plant) -> None:
        """Raise `InputError` for a value that is out of range or does not fit the plant."""
        if not 1 <= self.rate <= MAX_RATE:
            raise InputError(f"[executor] rate is {self.rate:g}; use 1 to {MAX_RATE} Hz.")
        if self.hold not in HOLDS:
            raise InputError(f"[executor] hold is '{self.hold}'. {suggest(self.hold, HOLDS)}")
        if not isinstance(self.feedback, str):
            if finite_array("[executor] feedback", self.feedback, 2).shape != plant.B.T.shape:
                raise InputError(
                    f"[executor] feedback needs a row for each input ({', '.join(plant.inputs)}) "
                    f"and a column for each state ({', '.join(plant.states)})."
                )
        elif self.feedback not in FEEDBACKS:
            raise InputError(
                f'[executor] feedback is \'{self.feedback}\'. Use "lqr", "none" or a gain matrix.'
            )
        per_state("[executor] start_tolerance", self.start_tolerance, plant.states, 0.0)
        per_state("[executor] weights", self.weights, plant.signals, 0.0)
        for name, weight in self.weights.items():
            if weight == math.inf or (weight == 0 and name in plant.inputs):
                raise InputError(f"[executor] weights: {name} must be finite and above 0.")
        for key in ("monitor_timeout", "brake_timeout"):
            if not 0.1 <= (seconds := getattr(self, key)) < math.inf:
                raise InputError(f"[executor] {key} is {seconds:g}; use 0.1 s or more.")
