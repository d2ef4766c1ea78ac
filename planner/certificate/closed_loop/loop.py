"""The loop that the executor closes, as a linear system in the distance e from the plan.

    e' = A e + B ((1 + g) a - planned input) + disturbance
    lag a' = mean planned input of the tick + f - a
    s[k] = (F - G H) s[k - 1] + L (C e(k period) + noise)
    f = -H s[k] from k period + delay on, where H = [K 0] + load

s is the filter's estimate, or with no filter the sample itself. Up to time 0 the robot stands at
its start, and each sample sets s = first (C e + noise).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.system.feedback.kalman import KalmanFilter
from intersample.core.system.hold import zero_order_hold
from intersample.core.system.plant import Plant, per_state
from intersample.core.system.uncertainty import Uncertainty
from intersample.planner.interpolation.structure import Indices, decoupled_groups

WHOLE = 1e-9  # of a tick; a time this near to a whole number of ticks is one


@dataclass(frozen=True, eq=False)
class Robot:
    """The constants of one robot within the bounds."""

    gain: Vector  # the share by which each input's effect is off
    delay: float
    lag: float


@dataclass(frozen=True, eq=False)
class Loop:
    """The plant, the controller and the bounds, in the letters of the equations above."""

    A: Matrix
    B: Matrix
    C: Matrix
    F: Matrix
    G: Matrix
    L: Matrix
    load: Matrix
    first: Matrix
    K: Matrix
    period: float
    gain: float
    delay: float
    lag: float
    disturbance: Vector  # on each state's rate, then on each input
    noise: Vector
    start: Vector
    holding: Vector  # the input that holds x0; an actuator starts between this and 0

    @classmethod
    def of(
        cls,
        plant: Plant,
        x0: Vector,
        bounds: Uncertainty,
        rate: float,
        gain: Matrix,
        kalman: KalmanFilter | None,
    ) -> "Loop":
        """Return the loop with this gain, which acts on the filter's estimate if there is one."""
        n, m = plant.B.shape
        sensors = plant.rows(plant.measured)
        if (direct := sensors[:, n:-1].any(axis=1)).any():
            raise InputError(
                f"[plant] measured: '{plant.measured[direct.argmax()]}' depends on an input, which "
                "the proof for [uncertainty] does not cover. Measure states, or outputs of states."
            )
        read = sensors[:, :n].T
        law = (np.zeros((n, n)), np.zeros((n, m)), read, np.zeros((m, n)), read, gain)
        if kalman is not None:
            F, G = kalman.update()
            law = (F, G[:, :m], kalman.gain, kalman.load, kalman.first, gain)
        sizes = (
            per_state(f"[uncertainty] {key}", getattr(bounds, key), names, 0.0)
            for key, names in bounds.tables(plant).items()
        )
        disturbance, noise, start = sizes
        holding = -np.linalg.pinv(plant.B) @ (plant.A @ x0 + plant.offset) * (bounds.lag > 0)
        constants = (1 / rate, bounds.gain, bounds.delay, bounds.lag)
        return cls(
            plant.A, plant.B, sensors[:, :n], *law, *constants, disturbance, noise, start, holding
        )

    @property
    def H(self) -> Matrix:
        """The map from the estimate to the feedback, but for its sign."""
        return self.load + self.K @ np.eye(len(self.A), len(self.F))

    @property
    def waits(self) -> int:
        """How many earlier values of the feedback may still be on their way; one at least."""
        return max(1, math.ceil(self.delay / self.period - WHOLE))

    @property
    def early_noise(self) -> Vector:
        """The most feedback that noise calls for up to time 0."""
        return np.abs(self.H @ self.first) @ self.noise

    def parts(self) -> Iterator[tuple[Indices, Indices, "Loop"]]:
        """Yield the states, inputs and loop of each part that no other acts on, such as an axis."""
        sizes = (*self.B.shape, *self.L.shape)
        x, u, s, y = np.vsplit(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        sensing = np.abs(self.L) + np.abs(self.first)
        moving = self.A @ x + self.B @ u + s[: len(x)]  # a state goes with its own estimate
        links = [moving, self.H @ s, self.F @ s + self.G @ u + sensing @ y, self.C @ x]
        groups = decoupled_groups(np.vstack(links), np.zeros((sum(sizes), 0)))
        # A state that no input moves, or an input that moves nothing, joins the last part.
        apart = [group for group in groups if x[:, group].any() and u[:, group].any()][:-1]
        for group in [
            *apart,
            np.concatenate([g for g in groups if all(g is not a for a in apart)]),
        ]:
            i, j, k, sensed = (np.flatnonzero(kind[:, group].any(axis=1)) for kind in (x, u, s, y))
            part = replace(
                self,
                A=self.A[i][:, i],
                B=self.B[i][:, j],
                C=self.C[sensed][:, i],
                F=self.F[k][:, k],
                G=self.G[k][:, j],
                L=self.L[k][:, sensed],
                load=self.load[j][:, k],
                first=self.first[k][:, sensed],
                K=self.K[j][:, i],
                disturbance=self.disturbance[np.r_[i, len(x) + j]],
                noise=self.noise[sensed],
                start=self.start[i],
                holding=self.holding[j],
            )
            yield i, j, part


class Ticks:
    """The loop from one tick to the next, exactly.

    Its state is e, a, s, and the feedback of the last few ticks. The rows `e`, `a`, `s` and
    `fed[i]` pick those out, and `fed[0]` is the feedback of this tick.
    """

    def __init__(self, loop: Loop, like: "Ticks | None" = None) -> None:
        """`like` differs only in its controller, so its models of the plant are shared."""
        (n, m), H = loop.B.shape, loop.H
        self._loop = loop
        self._acting: Callable[[float, float], Array] = (
            like._acting if like else cache(self._actuation)
        )
        self.drift: Matrix  # e to e, over a tick
        self.held: Matrix  # a held term of e' to e
        self.drift, self.held = (
            (like.drift, like.held) if like else zero_order_hold(loop.A, np.eye(n), loop.period)
        )
        ends = [0, n, n + m, n + m + len(loop.F), n + m + len(loop.F) + loop.waits * m]
        self.size, every = ends[-1], np.eye(ends[-1])
        self.e, self.a, self.s, self.old = (every[a:b] for a, b in pairwise(ends))
        self.fed = np.vstack([-H @ self.s, self.old]).reshape(loop.waits + 1, m, self.size)
        # What a sensor's error does to the state, and what a change in e does, sensors included.
        self.sensed = self.s.T @ loop.L
        self.moved = self.e.T + self.sensed @ loop.C
        self.first_sensed = self.s.T @ loop.first
        waiting = self.fed[1:].sum(axis=0).T @ -H @ loop.first
        self.started = self.e.T + (self.first_sensed + waiting) @ loop.C
        shifted = self.old.T @ self.fed[:-1].reshape(-1, self.size)
        self._controller = self.s.T @ (loop.F - loop.G @ H) @ self.s + shifted

    def of(self, robots: Sequence[Robot]) -> tuple[Array, Array]:
        """Return each robot's step, and what the mean planned input adds to it."""
        loop, (n, m) = self._loop, self._loop.B.shape
        sources = np.zeros((loop.waits + 3, m, self.size + m))
        sources[0, :, : self.size], sources[1:-1, :, : self.size] = self.a, self.fed
        sources[-1, :, self.size :] = np.eye(m)
        sources = sources.reshape(-1, self.size + m)
        paths = np.array([self._acting(robot.delay, robot.lag) for robot in robots])
        strength = np.array([1 + robot.gain for robot in robots])[:, None, None]
        moves = (paths[:, :n] * strength).reshape(len(robots), n, -1) @ sources
        moves += np.hstack([self.drift @ self.e, -self.held @ loop.B])
        steps = self.moved @ moves + self.a.T @ paths[:, n:].reshape(len(robots), m, -1) @ sources
        return steps[..., : self.size] + self._controller, steps[..., self.size :]

    def _actuation(self, delay: float, lag: float) -> Array:
        """Return [e and a][source][input]: what a, each of `fed`, and the mean do in a tick."""
        loop, (n, m) = self._loop, self._loop.B.shape
        whole = min(int(delay / loop.period + WHOLE), loop.waits - 1)
        kept, held = self._hold(lag, loop.period)
        newer = self._hold(lag, max(loop.period * (whole + 1) - delay, 0.0))[1]
        paths = np.zeros((n + m, loop.waits + 3, m))
        paths[:, 0], paths[:, -1] = kept[:, n:], held
        paths[:, whole + 1], paths[:, whole + 2] = newer, held - newer
        return paths

    def _hold(self, lag: float, seconds: float) -> tuple[Matrix, Matrix]:
        """Return the model of (e, a) under a command that is held for `seconds`."""
        A, B = self._loop.A, self._loop.B
        n, m = B.shape
        rates, commands = np.zeros((n + m, n + m)), np.zeros((n + m, m))
        rates[:n, :n] = A
        if lag > WHOLE * self._loop.period:
            rates[:n, n:], rates[n:, n:], commands[n:] = B, -np.eye(m) / lag, np.eye(m) / lag
            return zero_order_hold(rates, commands, seconds)
        commands[:n] = B
        kept, held = zero_order_hold(rates, commands, seconds)
        kept[n:] = 0.0
        return kept, held
