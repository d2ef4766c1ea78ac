"""Imperfect robots that share no code with the simulator, and scenarios for them."""

from collections import deque
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from intersample.core import Plant
from intersample.runtime import SimulatedRobot

CART = """
[plant]
states = ["x", "v"]
inputs = ["a"]
A = [[0, 1], [0, 0]]
B = [[0], [1]]
x0 = [0, 0]
measured = ["x"]
[limits]
a = [-4, 4]
[task]
spec = "G[1.5,2](abs(x - 0.5) <= 0.1)"
[planner]
tau = 0.25
margin = 0.08
start_from_zero_input = true
end_at_rest = true
[executor]
rate = 200
[monitor]
noise = { x = 0.0005 }
"""


def measuring(plan, *names):
    """Return `plan` for a robot that reports only these."""
    return replace(plan, plant=Plant.from_json({**plan.plant.to_json(), "measured": names}))


class Rig(SimulatedRobot):
    """A linear plant with a wrong strength, a load, dry friction, a delay and coarse sensors.

    Friction is in the unit of the first input, and acts on the state that this input drives most.
    """

    breakaway = 1  # the friction at rest, as a multiple of that in motion

    def __init__(
        self, plant, x, rate=200, strength=1, load=0, friction=0, late=0, step=0, noise=0, seed=0
    ):
        self.states, self.inputs, self.rate = plant.measured, plant.inputs, rate
        self.watchdog, self.delay = max(0.05, 4 / rate), late / rate
        n, m = plant.B.shape
        rates = np.column_stack([plant.A, strength * plant.B, plant.offset])
        held = expm(np.vstack([rates, np.zeros((m + 1, n + m + 1))]) / rate)[:n]
        self._A, self._B, self._c = held[:, :n], held[:, n:-1], held[:, -1]
        self.x, self.path, self._plant = np.array(x, dtype=float), [], plant
        self._load, self._friction, self._step, self._noise = load, friction, step, noise
        self._speed = np.abs(plant.B[:, 0]).argmax()
        self._u = None
        self._readings, self._random = deque(maxlen=late + 1), np.random.default_rng(seed)

    def read(self):
        u = np.zeros(len(self.inputs)) if self._u is None else self._u
        y = self._plant.values(self.states, np.r_[self.x, u])
        y = y + self._noise * self._random.standard_normal(len(y))
        self._readings.append(np.round(y / self._step) * self._step if np.any(self._step) else y)
        return self._readings[0].tolist()

    def apply(self, u):
        self._u = np.array(u)

    def stop(self):
        """A parking brake: the world stands still until the next input."""
        self._u = None
        return True

    def advance(self):
        if self._u is not None:
            x = self._A @ self.x + self._B @ (self._u + self._load) + self._c
            sticking = -x[self._speed] / self._B[self._speed, 0]
            most = self._friction * (self.breakaway if abs(self.x[self._speed]) < 1e-9 else 1)
            self.x = x + self._B[:, 0] * np.clip(sticking, -most, most)
            self.path.append(self.x)
