"""The first pulses, with no feedback: they show each input's sign, and roughly its strength.

A pulse pushes for one beat, pulls for two and pushes for one. That leaves a mass where it was, so
even with a dead sensor nothing travels far.
"""

from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import RunError
from intersample.core.system.hold import zero_order_hold
from intersample.core.system.plant import Plant
from intersample.experiments.identification.fit.predictor import recursion
from intersample.experiments.identification.robot.room import Room
from intersample.experiments.identification.robot.session import Law, Strayed, Take

# Shares of the distance that a sensor has to move in.
CLEAR, ENOUGH, FENCE = 0.002, 0.04, 0.25
_AIM = 0.1  # for the first beat of a pulse, if the guess is right

_STRONGEST = 0.7  # of the way to an input's limit
_SHORTEST, _LONGEST = 6, 4000  # samples in a beat
_ABOVE_DRIFT = 2.0  # a smaller move could be a drift that is speeding up
_LAST_GROWTHS = 3.0  # time constants of an unstable plant, over which it is looked back
_SHAPE = (0.0, 1.0, -1.0, -1.0, 1.0)  # by beat; the first shows what the robot does by itself
_DOUBLINGS = range(-6, 3)  # from the pulse that meets the aim; the last are for a heavy robot


@dataclass(frozen=True, eq=False)
class Pulse:
    """A pulse on one input."""

    input: int
    size: float
    beat: int  # samples

    @classmethod
    def series(
        cls, room: Room, space: Vector, steady: Vector, index: int, period: float, delay: float
    ) -> list["Pulse"]:
        """Return short pulses, each of which moves a sensor twice as far as the one before.

        By the guess, they go from a 640th of its `space` to two fifths in their first beat.
        """
        at = room.inputs[index]
        up, down = room.high[at] - steady[index], steady[index] - room.low[at]
        size = _STRONGEST * (
            min(up, down) if min(up, down) > 0.1 * (up + down) else max(up, -down, key=abs)
        )
        shortest = max(_SHORTEST, 4 * delay / period)
        beats = np.unique(np.geomspace(shortest, max(_LONGEST, shortest), 40).astype(int))
        with np.errstate(all="ignore"):
            moved = np.array(
                [
                    np.abs(size * _step(room.plant, k * period)[:, index] / space).max()
                    for k in beats
                ]
            )
        moved = np.nan_to_num(moved, nan=np.inf)
        first = int(np.argmax(moved >= min(_AIM, 0.6 * moved.max())))
        pulses = []
        for doublings in _DOUBLINGS:
            share = 2.0**doublings * _AIM / max(moved[first], _AIM)
            turned = doublings % 2 and abs(size) <= min(up, down)  # or friction walks it away
            beat = int(beats[first] * max(share, 1.0) ** 0.5)
            pulses.append(cls(index, size * min(share, 1.0) * (-1 if turned else 1), beat))
        return pulses

    @property
    def count(self) -> int:
        """The samples that it lasts."""
        return len(_SHAPE) * self.beat

    def law(self, room: Room, steady: Vector, here: Vector, reach: Vector) -> Law:
        """Return the law that plays it, and lets go of a robot that moves by more than `reach`."""
        push = np.outer(_SHAPE, self.size * np.eye(len(steady))[self.input])
        inputs = (steady + push).clip(room.low[room.inputs], room.high[room.inputs]).tolist()
        fences = list(zip(room.plant.measured, here.tolist(), reach.tolist(), strict=True))

        def law(k: int, y: list[float], _: object) -> list[float]:
            for (name, start, most), value in zip(fences, y, strict=True):
                if abs(value - start) > most:
                    raise Strayed(f"{name} moved by {value - start:.3g}")
            return list(inputs[k // self.beat])

        return law

    def answer(self, take: Take, space: Vector, noise: Vector) -> Vector:
        """Return each sensor's mean move in the first push, or 0 where that is not clear."""
        pushed = np.flatnonzero(take.u[:, self.input] != take.u[:1, self.input])
        if not pushed.size:
            return 0 * space
        before = take.y[: pushed[0] + 1]
        during = take.y[pushed[0] : pushed[0] + self.beat + 1] - before.mean(axis=0)
        earlier, later = (half.mean(axis=0) for half in np.array_split(before, 2))
        drift = 2 * (later - earlier)  # in a beat
        moved = during.mean(axis=0) - drift
        counts = np.array([len(np.unique(column)) for column in during.T])
        # One count of an encoder is no motion, unless it is so far that the pulse was cut short.
        clear = (counts > 2) | bool(take.strayed)
        clear &= np.abs(during).max(axis=0) > CLEAR * space
        clear &= np.abs(moved) > np.maximum(_ABOVE_DRIFT * np.abs(drift), noise)
        return np.where(clear, moved, 0.0)

    def check(self, plant: Plant, answer: Vector, space: Vector, period: float) -> None:
        """Refuse an answer that contradicts the guess."""
        times = (np.arange(8) + 0.5) / 8 * self.beat * period
        expected = (
            np.mean([_step(plant, t) for t in times], axis=0) / space[:, None] * np.sign(self.size)
        )
        seen, own, name = answer / space, expected[:, self.input], plant.inputs[self.input]
        told = (seen != 0) & (np.abs(own) > 0.05 * np.abs(own).max())
        wrong = [plant.measured[i] for i in np.flatnonzero(told & (seen * own < 0))]
        if wrong and len(wrong) == told.sum():
            raise RunError(
                swapped(name, f"a pulse of {self.size:+.3g} moved {', '.join(wrong)} the wrong way")
            )
        if wrong:
            raise RunError(
                f"a pulse on {name} moved {', '.join(wrong)} the wrong way, but the other sensors "
                "the right way. Check that sensor's sign, and the signs in [plant]."
            )
        alike = np.abs(seen @ expected) / np.fmax(np.linalg.norm(expected, axis=0), 1e-300)
        if not told.any() and alike.max() > 0.9 * np.linalg.norm(seen):
            raise RunError(
                f"a pulse on {name} moved {plant.measured[int(np.abs(seen).argmax())]}, which by "
                f"the scenario is what {plant.inputs[int(alike.argmax())]} does. Two motors or two "
                "sensors are probably plugged into each other's places."
            )


def swing(take: Take) -> Vector:
    """Return how far each sensor moved, apart from a drift such as a slope's."""
    drifts = np.vander(np.linspace(-1, 1, len(take.y) + 1)[1:], 3)
    rest = take.y - drifts @ np.linalg.lstsq(drifts, take.y)[0]
    return np.asarray(2 * np.abs(rest).max(axis=0, initial=0.0))


def backward_input(plant: Plant, takes: list[Take], period: float, noise: Vector) -> str | None:
    """Name an input that plainly acted backwards, just before feedback lost the robot."""
    (n, m), growth = plant.B.shape, max(np.linalg.eigvals(plant.A).real.max(), 1e-9)
    count = max(int(_LAST_GROWTHS / growth / period), 20)
    y, u = np.vstack([t.y for t in takes])[-count:], np.vstack([t.u for t in takes])[-count:]
    A, held = zero_order_hold(plant.A, np.eye(n), period)
    # The motion is a sum of answers: to each input, to constant loads, and to the first state.
    causes = [np.outer(held @ plant.B[:, j], np.r_[0, u[:, j]]) for j in range(m)]
    causes += [np.outer(held @ load, np.ones(len(y) + 1)) for load in (*plant.B.T, plant.offset)]
    causes += [np.outer(state, np.eye(1, len(y) + 1)) for state in np.eye(n)]
    rows, units = plant.rows(plant.measured), np.fmax(noise, 1e-12)[:, None]
    answers = np.array([(rows[:, :n] @ recursion(A, w)[:, 1:] / units).ravel() for w in causes])
    seen = ((y.T - rows[:, -1:]) / units).ravel()
    if len(seen) < 2 * len(answers):
        return None
    inverse = np.linalg.pinv(answers.T)
    shares = inverse @ seen
    doubts = np.linalg.norm(inverse, axis=1) * (seen - shares @ answers).std()
    return next((name for j, name in enumerate(plant.inputs) if shares[j] < -4 * doubts[j]), None)


def swapped(name: str, evidence: str) -> str:
    """Return the message for an input that acts backwards."""
    return (
        f"{name} acts backwards: {evidence}. Its leads are probably swapped, or the sensor counts "
        "backwards. Mend that, or change the sign of its column of [plant] B."
    )


def _step(plant: Plant, seconds: float) -> Matrix:
    """Return how far a unit step of each input has moved each sensor after so long."""
    rows, n = plant.rows(plant.measured), len(plant.states)
    return np.asarray(rows[:, :n] @ zero_order_hold(plant.A, plant.B, seconds)[1] + rows[:, n:-1])
