"""The [uncertainty] section: bounds on how the robot differs from the plant."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from intersample.core.arrays import finite_array
from intersample.core.errors import InputError
from intersample.core.system.plant import Plant, per_state


@dataclass(frozen=True)
class Uncertainty:
    """Each bound is 0 unless it is given."""

    gain: float = 0.0  # the constant share by which each input's effect may be off
    disturbance: Mapping[str, float] = field(default_factory=dict)  # on an input, or a state's rate
    noise: Mapping[str, float] = field(default_factory=dict)  # the greatest error of each sensor
    start: Mapping[str, float] = field(default_factory=dict)  # from x0, by state
    delay: float = 0.0  # seconds; the steady age of the state that feedback acts on
    lag: float = 0.0  # seconds; the actuators' time constant

    @staticmethod
    def tables(plant: Plant) -> dict[str, tuple[str, ...]]:
        """Return the names that each table of bounds may hold."""
        return {"disturbance": plant.signals, "noise": plant.measured, "start": plant.states}

    def check(self, plant: Plant) -> None:
        """Raise `InputError` for a bound that is out of range or does not fit the plant."""
        if not 0 <= self.gain < 1:
            raise InputError(f"[uncertainty] gain is {self.gain:g}; use a share from 0 to below 1.")
        for key in ("delay", "lag"):
            if not 0 <= (seconds := getattr(self, key)) < math.inf:
                raise InputError(f"[uncertainty] {key} is {seconds:g}, but must be 0 s or more.")
        for key, names in self.tables(plant).items():
            label = f"[uncertainty] {key}"
            finite_array(label, per_state(label, getattr(self, key), names, 0.0), 1)
