"""A simulated positioning axis with dry friction, which reports its position and nothing else.

The figures are those of the EMPS benchmark (A. Janot, M. Gautier and M. Brunot, 2019). Serve it
with `intersample bridge axis.py`; axis.toml is a first guess at it, and a task.
"""

import math
from collections.abc import Sequence

from intersample.runtime import SimulatedRobot

MASS = 95.1089  # kg
VISCOUS = 203.5034  # N s/m
DRY = 20.3935  # N
BIAS = 3.1648  # N
ENCODER = 1e-6  # m a count
STRONGEST = 350.0  # N
_STEPS = 4  # of the physics in a tick


class Axis(SimulatedRobot):
    states = ("x",)
    inputs = ("force",)
    rate = 250  # Hz

    def __init__(self) -> None:
        self.limits = {"x": (-0.15, 0.15), "force": (-STRONGEST, STRONGEST)}
        self.x = self.v = self.force = 0.0

    def read(self) -> Sequence[float]:
        return [round(self.x / ENCODER) * ENCODER]

    def apply(self, u: Sequence[float]) -> None:
        self.force = u[0]

    def stop(self) -> bool:
        """The drive brakes on its own measure of speed, and friction then holds the axis."""
        self.force = max(-STRONGEST, min(STRONGEST, -4000 * self.v))
        self.applied = [self.force]
        return self.v == 0

    def advance(self) -> None:
        step = 1 / self.rate / _STEPS
        for _ in range(_STEPS):
            free = self.v + step * (self.force + BIAS - VISCOUS * self.v) / MASS
            v = math.copysign(max(abs(free) - step * DRY / MASS, 0.0), free)
            self.x, self.v = self.x + step * (self.v + v) / 2, v
