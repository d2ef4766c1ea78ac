"""Moves under soft feedback: random pushes, sized by rehearsing them on the best model so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import RunError
from intersample.core.system.feedback.estimator import Estimator
from intersample.core.system.feedback.kalman import KalmanFilter
from intersample.core.system.feedback.sampled_loop import SampledLoop
from intersample.core.system.hold import zero_order_hold
from intersample.core.system.plant import Plant
from intersample.experiments.identification.fit.predictor import recursion
from intersample.experiments.identification.robot.room import Room
from intersample.experiments.identification.robot.session import Law, Strayed

_STRENGTHS = (0.35, 0.5, 0.7, 1.5, 2.0, 3.0)  # of the input, which the feedback should bear
_SOFTNESS = 0.6  # of those, for each halving of the gain: soft feedback makes for slow, poor moves
_NOISE_SHARE = 0.4  # of an input's room, which the worst noise may use
_DISTURBANCE = 0.2  # of an input's room, for the filter: the model is not to be trusted yet
_SHORTEST_BEAT, _LONGEST_BEAT = 12, 1500  # samples
_SLOW = 2.0  # seconds in a beat, from which moves have half as many
_GLIDE = 6  # beats
_SLACK = 0.2  # of a range's half, by which a robot may pass the rehearsal, beyond the move's size
_GAP_SHARE = 0.6  # of the way from the rehearsal to a limit; the rest is for the robot's own stop
_RELIEF = 0.8  # of the dry friction that was fitted
_LOOK_AHEAD = 0.3  # of the loop's middle time constant

# Slow steps move the robot far, and quick ones show its delay and its fast modes. Each kind has
# its share of the room and, in its own time constants, its shortest step, its longest, and an edge.
# The quick ones come in fours that cancel, or their drift would use up the room.
_KINDS = ((1.0, 2.0, 5.0, 2.0, (1,)), (0.45, 0.3, 1.2, 0.1, (1, -1, -1, 1)))


@dataclass(frozen=True, eq=False)
class Move:
    """The states and inputs to hold to at each sample, the pushes, and what they should do."""

    rests: Matrix  # [sample][signal]
    pushes: Matrix  # [sample][input]
    swings: Matrix  # [sample][name]: the rehearsed answer to the pushes
    size: float  # the share of the room that the swings take


class Mover:
    """Holds the robot by one model. With `load`, a steady error of that model is cancelled."""

    def __init__(
        self, plant: Plant, room: Room, period: float, delay: float, noise: Vector, load: bool
    ) -> None:
        self.plant, self._room, self._period = plant, room, period
        n, count, limited = len(plant.states), len(plant.signals), np.isfinite(room.half)
        sizes = np.where(limited, room.half, 1.0)[:count]
        sensors = dict(zip(plant.measured, noise.tolist(), strict=True))
        pushes = dict(zip(plant.inputs, (_DISTURBANCE * sizes[n:]).tolist(), strict=True))
        kalman = KalmanFilter.design(plant, period, sizes, sensors, pushes, delay)
        self._filter = replace(kalman, load=kalman.load * load)
        self._rows = room.rows
        weighed = self._rows[limited, :n] / room.half[limited, None]
        loop = SampledLoop(plant.A, plant.B, period, delay + period, self._filter)
        self._gain = _soft_gain(loop, weighed.T @ weighed, sizes[n:], noise)
        A, self._B = zero_order_hold(plant.A, plant.B, period)
        self._closed = A - self._B @ self._gain
        # A beat is the time constant of the modes that the pushes have to bring out.
        rates = np.abs(np.log(np.linalg.eigvals(self._closed) + 1e-12 + 0j))
        self.beat = int(
            np.clip(1 / max(np.sort(rates)[(n - 1) // 4], 1e-9), _SHORTEST_BEAT, _LONGEST_BEAT)
        )
        middle = min(1 / max(np.sort(rates)[n // 2], 1e-9), self.beat)
        self._lead = _LOOK_AHEAD * period * middle
        self._quick = float(np.clip(1.5 * middle, _SHORTEST_BEAT, self.beat))
        self._estimator: Estimator | None = None
        self._ticks = self._inside_at = 0

    def move(
        self, start: Vector, size: float, beats: int, seed: int, friction: Matrix | None = None
    ) -> Move:
        """Glide from the rest `start` towards the middle, then swing over `size` of the room.

        `friction` is what each input needs to overcome that of each state.
        """
        room, plant, beat = self._room, self.plant, self.beat
        beats = beats if beat * self._period < _SLOW else max(beats // 2, 4)
        limited = np.flatnonzero(np.isfinite(room.half)).tolist()
        way = room.rest(plant, limited, room.low[limited] + room.half[limited]) - start
        far = np.abs(self._rows[limited, :-1] @ way / room.half[limited]).max()
        way *= min(1.0, 2 * size / max(far, 1e-9))
        glide = _GLIDE * beat if far > 0.05 and size else 1
        along = (np.arange(glide + beats * beat) / glide).clip(0, 1)
        rests = start + np.outer(along**2 * (3 - 2 * along), way)
        centre = self._rows @ np.r_[rests[-1], 1]
        free = np.maximum(np.minimum(centre - room.low, room.high - centre), 0.05 * room.half)
        random, pushes = np.random.default_rng(seed), np.zeros((len(along), len(plant.inputs)))
        for (share, shortest, longest, edge, shape), pace in zip(
            _KINDS, (beat, self._quick), strict=True
        ):
            steps = np.zeros_like(pushes)
            for j, at in enumerate(room.inputs):
                levels = _steps(random, shortest * pace, longest * pace, (beats - 3) * beat, shape)
                steps[glide + beat : -2 * beat, j] = room.half[at] * levels
            steps = uniform_filter1d(steps, max(int(edge * pace), 1), axis=0)
            pushes += steps * share / np.abs(self._rehearsed(steps) / free).max()
        pushes *= size / np.abs(self._rehearsed(pushes) / free).max()
        swings = self._rehearsed(pushes)
        x = swings[:, : len(plant.states)]
        if friction is not None:  # or a small move would not get the robot going at all
            pushes += _RELIEF * np.tanh(x / np.fmax(0.05 * x.std(axis=0), 1e-300)) @ friction.T
        return Move(rests, pushes, swings, size)

    def _rehearsed(self, pushes: Matrix) -> Matrix:
        x = recursion(self._closed, self._B @ pushes.T).T
        return np.asarray(np.hstack([x, pushes - x @ self._gain.T]) @ self._rows[:, :-1].T)

    def law(self, move: Move, scale: float = 1.0) -> Law:
        """Return the law that plays a move, with its pushes times `scale`."""
        room, n, gain = self._room, len(self.plant.states), self._gain
        path = move.rests @ self._rows[:, :-1].T + self._rows[:, -1] + move.swings
        least, most, slack = path.min(axis=0), path.max(axis=0), (_SLACK + move.size) * room.half
        with np.errstate(invalid="ignore"):
            low = least - np.fmin(slack, np.fmax(_GAP_SHARE * (least - room.low), 0.03 * room.half))
            high = most + np.fmin(slack, np.fmax(_GAP_SHARE * (room.high - most), 0.03 * room.half))
        watched = np.flatnonzero(~self._rows[:, n:-1].any(axis=1) & np.isfinite(high - low))
        ahead = zero_order_hold(self.plant.A, np.eye(n), self._lead)[1]
        # Where each state is heading: only rates that no input changes at once are trusted.
        heading = np.eye(n) + ahead @ (self.plant.A * ~self.plant.B.any(axis=1, keepdims=True))
        rows = np.vstack([self._rows[watched, :n], self._rows[watched, :n] @ heading])
        floor, ceiling = (np.tile((end - self._rows[:, -1])[watched], 2) for end in (low, high))
        sensors = [(room.names[i], low[i], high[i]) for i in room.sensors]
        forward = move.rests[:, n:] + move.rests[:, :n] @ gain.T + scale * move.pushes
        weakest, strongest = room.low[room.inputs], room.high[room.inputs]
        estimator = self._estimator = self._estimator or Estimator(self._filter, move.rests[0, :n])
        first = self._ticks
        patience = max(2, self._lead / self._period / 3)  # an encoder's count jolts an estimate

        def law(k: int, y: list[float], acting: list[float] | None) -> list[float]:
            for (name, lowest, highest), value in zip(sensors, y, strict=True):
                if not lowest <= value <= highest:
                    raise Strayed(f"{name} reached {value:.3g}")
            self._ticks = first + k + 1
            x = np.array(estimator.update((first + k) * self._period, y, acting))
            values = rows @ x
            if (inside := (floor <= values) & (values <= ceiling)).all():
                self._inside_at = self._ticks
            elif self._ticks - self._inside_at > patience:
                at = int(np.argmin(inside))
                name = room.names[watched[at % len(watched)]]
                raise Strayed(f"{name} was heading for {values[at]:.3g}")
            u = forward[k] - gain @ x - estimator.load
            return list(np.minimum(np.maximum(u, weakest), strongest).tolist())

        return law


def _soft_gain(loop: SampledLoop, Q: Matrix, room: Vector, noise: Vector) -> Matrix:
    """Bryson's rule on the limits, softened until it bears the widest error in B."""
    best: tuple[float, Matrix | None] = (-np.inf, None)
    for softening in range(12):
        gain = loop.lqr(Q, 4.0**softening / room**2)
        if not loop.is_stable(gain):
            continue
        borne = sum(loop.is_stable(gain, 1.5 * loop.delay, strength) for strength in _STRENGTHS)
        merit = borne - 4 * max((loop.noise_input(gain, noise) / room).max() - _NOISE_SHARE, 0)
        if merit - _SOFTNESS * softening > best[0]:
            best = (merit - _SOFTNESS * softening, gain)
        if merit == len(_STRENGTHS):
            break
    if best[1] is None:
        raise RunError("no feedback holds the model at this rate and delay. Check [plant] A and B.")
    return best[1]


def _steps(
    random: np.random.Generator, shortest: float, longest: float, count: int, shape: Sequence[int]
) -> Vector:
    """Return a `shape` over and over, with alternating sign, and at random sizes and paces."""
    holds = np.ceil(random.uniform(shortest, longest, int(count / shortest) + 1)).astype(int)
    levels = random.uniform(0.5, 1, len(holds)) * (-1) ** np.arange(len(holds))
    steps = np.outer(levels * random.choice([-1, 1]), shape).ravel()
    return np.repeat(steps, np.repeat(holds, len(shape)))[:count]
