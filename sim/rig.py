"""All that a simulator, or a window on one, needs to know of a scenario."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.system.plant import Limits, Plant
from intersample.sim.settings import Push, SimSettings


@dataclass(frozen=True, eq=False)
class Rig:
    """A robot, where it starts, and how fast it ticks."""

    plant: Plant
    x0: Vector
    limits: Limits
    settings: SimSettings
    rate: float  # Hz

    def to_json(self) -> dict[str, Any]:
        """Return the plain values from which another process rebuilds this."""
        return {
            "plant": self.plant.to_json(),
            "x0": self.x0.tolist(),
            "limits": self.limits,
            "settings": asdict(self.settings),
            "rate": self.rate,
        }

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Rig":
        """Undo `to_json`."""
        pushes = [Push(**push) for push in values["settings"]["pushes"]]
        settings = SimSettings(**{**values["settings"], "pushes": pushes})
        plant, x0 = Plant.from_json(values["plant"]), np.array(values["x0"])
        return cls(plant, x0, values["limits"], settings, values["rate"])
