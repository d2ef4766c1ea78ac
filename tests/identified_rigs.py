"""Ordinary plants with known figures, poor guesses at them, and logs of them under feedback."""

import os
import tempfile
import threading
from collections import deque
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import tomli_w
from scipy.linalg import expm, solve_continuous_are

from intersample.core import Plant
from intersample.runtime import SimulatedRobot
from intersample.runtime.bridge.server import Bridge
from intersample.runtime.link.access import Access, listen
from intersample.runtime.link.lifeline import Lifeline

_STEPS = 4  # of the physics in a sample


@dataclass(frozen=True)
class Case:
    states: str
    inputs: str
    measured: str
    true: list  # A, B and the offset, side by side
    guess: list
    limits: dict
    rate: float
    seconds: float  # of its log
    noise: float | list = 0.0
    step: float | list = 0.0  # of its sensors
    friction: dict = field(default_factory=dict)  # state: what it takes from the state's rate
    delay: float = 0.0
    lag: float = 0.0
    x0: list | None = None

    def plant(self, terms):
        terms, n = np.array(terms, dtype=float), len(terms)
        names = (self.states.split(), self.inputs.split())
        A, B, offset = terms[:, :n], terms[:, n:-1], terms[:, -1]
        return Plant(*names, A, B, offset=offset, measured=self.measured.split())

    def scenario(self, **more):
        plant = {**self.plant(self.guess).to_json(), "x0": self.x0 or [0] * len(self.true)}
        return tomli_w.dumps({"plant": plant, "limits": self.limits, **more})


M = 95.1089
CASES = {
    "emps": Case(
        "x v", "force", "x",
        [[0, 1, 0, 0], [0, -203.5034 / M, 1 / M, 3.1648 / M]],
        [[0, 1, 0, 0], [0, 0, 0.2 / M, 0]],
        {"x": [-0.15, 0.15], "force": [-350, 350]}, 500, 12, step=5e-8, friction={"v": 20.3935 / M},
    ),
    "cart": Case(
        "x v", "u", "x", [[0, 1, 0, 0], [0, -0.8, 2, 0]],
        [[0, 1, 0, 0], [0, -0.2, 0.4, 0]],
        {"x": [-0.5, 0.5], "u": [-4, 4]}, 200, 25, step=1e-3, friction={"v": 0.4}, delay=0.015,
    ),
    "spring": Case(
        "x v", "f", "x", [[0, 1, 0, 0], [-160, -1.2, 4, 0]],
        [[0, 1, 0, 0], [-32, -5, 1, 0]],
        {"x": [-0.1, 0.1], "f": [-5, 5]}, 250, 15, noise=2e-4,
    ),
    "motor": Case(
        "w", "volts", "w", [[-12, 480, 0]],
        [[-3, 2000, 0]],
        {"w": [-400, 400], "volts": [-12, 12]}, 200, 12, noise=1.5, friction={"w": 300}, lag=0.012,
    ),
    "servo": Case(
        "q w", "goal", "q", [[0, 1, 0, 0], [-400, -28, 400, 0]],
        [[0, 1, 0, 0], [-100, -20, 100, 0]],
        {"q": [-1.5, 1.5], "goal": [-1.5, 1.5]}, 100, 20, step=0.0015, delay=0.02, x0=[0.8, 0],
    ),
    "heater": Case(
        "T", "duty", "T", [[-1 / 90, 0.6, 293 / 90]],
        [[-1 / 30, 0.4, 293 / 30]],
        {"T": [293, 340], "duty": [0, 1]}, 2, 1500, noise=0.03, step=0.0625, delay=4, x0=[293],
    ),
    "hover": Case(
        "z w", "thrust", "z", [[0, 1, 0, 0], [0, -0.3, 1 / 0.8, -9.81]],
        [[0, 1, 0, 0], [0, 0, 1, -9.81]],
        {"z": [0, 2], "thrust": [0, 16]}, 100, 30, noise=1e-3, lag=0.03, x0=[1, 0],
    ),
    "pole": Case(
        "x v theta omega", "force", "x theta",
        [[0, 1, 0, 0, 0, 0], [0, 0, -0.7178, 0, 0.9756, 0],
         [0, 0, 0, 1, 0, 0], [0, 0, 15.79, 0, -1.4634, 0]],
        [[0, 1, 0, 0, 0, 0], [0, 0, -1, 0, 0.8, 0], [0, 0, 0, 1, 0, 0], [0, 0, 18, 0, -1.25, 0]],
        {"x": [-1, 1], "theta": [-0.25, 0.25], "force": [-20, 20]}, 200, 25, step=[1e-4, 1.5e-3],
    ),
    "gantry": Case(
        "x y vx vy", "fx fy", "x y",
        [[0, 0, 1, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0, 0],
         [0, 0, -3, 0, 0.1, 0, 0], [0, 0, 0, -5, 0, 0.4, 0]],
        [[0, 0, 1, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0, 0],
         [0, 0, 0, 0, 0.3, 0, 0], [0, 0, 0, 0, 0, 0.1, 0]],
        {"x": [0, 0.6], "y": [0, 0.4], "fx": [-60, 60], "fy": [-20, 20]}, 200, 20, step=2e-5,
        friction={"vx": 0.5, "vy": 0.6}, x0=[0.1, 0.3, 0, 0],
    ),
    "two masses": Case(
        "p q vp vq", "f", "p q",
        [[0, 0, 1, 0, 0, 0], [0, 0, 0, 1, 0, 0],
         [-200, 200, -2, 0, 1, 0], [300, -300, 0, -1, 0, 0]],
        [[0, 0, 1, 0, 0, 0], [0, 0, 0, 1, 0, 0],
         [-100, 100, -1, 0, 2, 0], [100, -100, 0, -2, 0, 0]],
        {"p": [-0.2, 0.2], "q": [-0.2, 0.2], "f": [-10, 10]}, 200, 20, step=1e-5,
    ),
    "tanks": Case(
        "upper lower", "pump", "upper lower",
        [[-0.05, 0, 0.4, 0], [0.05, -0.03, 0, 0]],
        [[-0.02, 0, 1, 0], [0.02, -0.1, 0, 0]],
        {"upper": [0, 30], "lower": [0, 45], "pump": [0, 4]}, 5, 900, noise=0.05, x0=[0, 0],
    ),
    "both measured": Case(
        "x v", "a", "x v", [[0, 1, 0, 0], [0, 0, 0.5, 0.05]],
        [[0, 1, 0, 0], [0, 0, 1, 0]],
        {"x": [-1, 1], "a": [-5, 5]}, 100, 30, noise=[1e-3, 0.02],
    ),
}  # fmt: skip


class Machine(SimulatedRobot):
    """A case as a robot, in small steps of its own. Its stop holds it where it is."""

    def __init__(self, case, wiring=None, seed=0):
        self.case, self.true = case, case.plant(case.true)
        self.states, self.inputs, self.rate = self.true.measured, self.true.inputs, case.rate
        self.watchdog = min(max(0.05, 4 / case.rate), 10)
        n, m = self.true.B.shape
        self._wiring = np.eye(m) if wiring is None else np.array(wiring)
        self._held = expm(
            np.vstack([case.true, np.zeros((m + 1, n + m + 1))]) / case.rate / _STEPS
        )[:n]
        self.x = np.array(case.x0 or np.zeros(n), dtype=float)
        self._seen = [self.true.states.index(name) for name in self.states]
        self._grips = [
            (self.true.states.index(k), f / case.rate / _STEPS) for k, f in case.friction.items()
        ]
        self._random, self.path, self._u, self._late = np.random.default_rng(seed), [], None, None

    def read(self):
        y = self.x[self._seen] + self.case.noise * self._random.standard_normal(len(self._seen))
        return (np.round(y / self.case.step) * self.case.step if self.case.step else y).tolist()

    def apply(self, u):
        self._u = self._wiring @ u

    def stop(self):
        self._u = self._late = None
        self.x[self.true.A[~self.true.B.any(axis=1) & (np.diag(self.true.A) == 0)].any(axis=0)] = 0
        return True

    def advance(self):
        if self._u is None:
            return
        case, steps = self.case, self.case.rate * _STEPS
        if self._late is None:
            self._late, self._acting = deque([self._u] * round(case.delay * steps)), self._u
        closed = -np.expm1(-1 / steps / case.lag) if case.lag else 1.0
        for _ in range(_STEPS):
            self._late.append(self._u)
            wanted = self._late.popleft()
            mean = wanted + (self._acting - wanted) * closed * case.lag * steps
            self._acting = self._acting + closed * (wanted - self._acting)
            x = self._held @ np.concatenate([self.x, mean, [1.0]])
            for i, grip in self._grips:
                taken = min(max(x[i], -grip), grip)
                x -= taken * (
                    np.eye(len(x))[i] + self.true.A[:, i] * ~self.true.B.any(axis=1) / steps / 2
                )
            self.x = x
        self.path.append(self.x)


def logged(case, seed=0, **changes):
    """Return times, readings and inputs, under the lab's own observer and feedback."""
    case = replace(case, **changes)
    machine, random = Machine(case, seed=seed), np.random.default_rng(seed + 1)
    plant, count = machine.true, int(case.seconds * case.rate)
    n, C = len(plant.states), np.eye(len(plant.states))[machine._seen]
    low, high = np.array([case.limits[name] for name in plant.inputs]).T
    Q = np.diag([np.ptp(case.limits.get(name, [0, 1e3])) ** -2.0 for name in plant.states])
    R = np.diag(4 / (high - low) ** 2)
    K = np.linalg.solve(R, plant.B.T @ solve_continuous_are(plant.A, plant.B, Q, R))
    pace = 4 * np.abs(np.linalg.eigvals(plant.A - plant.B @ K)).max()
    shifted = plant.A + min(pace, case.rate / 8) * np.eye(n)
    L = solve_continuous_are(shifted.T, C.T, 1e-9 * np.eye(n), np.eye(len(C))) @ C.T
    rates = np.hstack([plant.A - L @ C, plant.B, L, plant.offset[:, None]])
    observer = expm(np.vstack([rates, np.zeros((rates.shape[1] - n, rates.shape[1]))]) / case.rate)[
        :n
    ]
    holds = random.integers(count // 120, count // 25, count)
    pushes = np.repeat(random.uniform(-0.2, 0.2, (150, len(low))), holds[:150], axis=0)[:count]
    start, estimate, rows = machine.x.copy(), machine.x.copy(), []
    for k, push in enumerate(pushes):
        y = machine.read()
        u = ((low + high) / 2 + push * (high - low) + K @ (start - estimate)).clip(low, high)
        rows.append([k / case.rate, *y, *u])
        machine.apply(u)
        machine.advance()
        estimate = observer @ np.concatenate([estimate, u, y, [1.0]])
    return np.split(np.array(rows), [1, 1 + len(C)], axis=1)


def write_log(path, case, t, y, u):
    header = ",".join(["t", *case.measured.split(), *case.inputs.split()])
    np.savetxt(path, np.hstack([t, y, u]), "%.12g", ",", header=header, comments="")


def assert_near(case, A, B, offset, share):
    """Each true term is found to within `share`, damping to twice that, and zeros stay small."""
    true, found = np.array(case.true, dtype=float), np.column_stack([A, B, offset])
    allowed = share * np.abs(true) * (1 + np.eye(*true.shape))
    allowed[:, -1] += (
        share * np.abs(true[:, -2]) * np.ptp(case.limits[case.inputs.split()[-1]]) / 50
    )
    assert (np.abs(found - true) <= allowed).all(), found


@contextmanager
def served(robot, lockstep=True):
    """Serve a robot behind the real bridge, from a thread, and yield its endpoint."""
    endpoint, lifeline = f"ipc://{tempfile.gettempdir()}/served{os.getpid()}", Lifeline()
    with listen(endpoint, Access()) as socket:
        robot.bridge = Bridge(robot, socket, lifeline, lockstep)
        thread = threading.Thread(target=robot.bridge.run)
        thread.start()
        try:
            yield endpoint
        finally:
            lifeline.requests.append("the test is over")
            thread.join()
