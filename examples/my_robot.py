"""A robot behind the bridge kit. Run it with `intersample bridge my_robot.py`.

`Drive` stands in for your motor driver, so that this file runs with no hardware.
"""

import time
from collections.abc import Sequence

from intersample.runtime import Robot

MASS = 2.0  # kg
BRAKING = 5.0  # m/s^2
AT_REST = 1e-5  # m/s; nothing else slows this cart, so any more would be a drift


class Drive:
    """A mass that is pushed by the last force that it was given."""

    def __init__(self) -> None:
        self._x = self._v = self._force = 0.0
        self._then = time.monotonic()

    def measure(self) -> tuple[float, float]:
        now = time.monotonic()
        dt, self._then = now - self._then, now
        self._x += self._v * dt + self._force / MASS * dt**2 / 2
        self._v += self._force / MASS * dt
        return self._x, self._v

    def set_force(self, newtons: float) -> None:
        self.measure()
        self._force = newtons


class Cart(Robot):
    states = ("x", "v")
    inputs = ("a",)
    rate = 200  # Hz

    def __init__(self) -> None:
        self.limits = {"a": (-BRAKING, BRAKING)}
        self.drive = Drive()

    def read(self) -> Sequence[float]:
        return self.drive.measure()

    def apply(self, u: Sequence[float]) -> None:
        self.drive.set_force(MASS * u[0])

    def stop(self) -> bool:
        """Zero force would leave the cart coasting, so push against its speed until it rests."""
        _, v = self.drive.measure()
        at_rest = abs(v) < AT_REST
        self.applied = [0.0 if at_rest else max(-BRAKING, min(BRAKING, -30 * v))]
        self.apply(self.applied)
        return at_rest
