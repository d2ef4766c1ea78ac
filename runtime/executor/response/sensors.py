"""Readings that no motion explains, however the robot is pushed: jumps, and sensors at odds."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from intersample.runtime.executor.response.senses import CHECK_TIME, Senses

# Shares of a sensor's size. A blow changes a speed at once, but never a position.
_JUMP, _SPEED_JUMP, _AT_ODDS = 0.05, 0.25, 0.03
_NOISES = 4.0
_STAMP_ERROR = 0.02  # seconds by which a busy bridge may misdate a reading, or a filter delay it
_SCALE_ERROR = 0.25  # of the distance covered, by which a position and its speed may disagree
_MEMORY = 0.2  # of the plan's length, and a second at least, for which they are compared
_ONE_STEP = 0.7  # of a jump in a speed: a push spreads over samples, and a fault does not

Reading = Sequence[float]


def jumped(name: str, before: float, after: float) -> str:
    """Describe a jump."""
    return (
        f"{name} jumped from {before:.4g} to {after:.4g}, which no motion explains. "
        "Likely cause: its sensor wraps around, slips or has a loose contact"
    )


class Jumps:
    """Finds a step in a reading that the steps before and after it do not share.

    Floats are quicker than arrays at these sizes, so the checks of every 20 ms use them.
    """

    def __init__(self, senses: Senses) -> None:
        self._names, self._pushed = senses.names, senses.pushed.tolist()
        swing = np.abs(senses.step_response(max(CHECK_TIME, senses.period)))
        least = np.where(senses.pushed, _SPEED_JUMP, _JUMP) * senses.size + _NOISES * senses.noise
        least += 2 * swing @ senses.envelope.input_size
        self._least = np.where(senses.C.any(axis=1), least, np.inf).tolist()
        self._slop, self._noise = _STAMP_ERROR + senses.delay, senses.noise.tolist()
        self._seen: list[tuple[float, Reading]] = []

    def check(self, t: float, y: Reading, samples: Callable[[], Sequence[Reading]]) -> str | None:
        """Take the next reading. `samples` gives all of those since the last few checks."""
        seen = self._seen = [*self._seen[-3:], (t, y)]
        if len(seen) < 4:
            return None
        (t0, y0), (t1, y1), (t2, y2), (t3, y3) = seen
        for i, (before, after, least) in enumerate(zip(y1, y2, self._least, strict=True)):
            if -least < after - before < least:
                continue
            seconds = t2 - t1
            slow, fast = sorted([(before - y0[i]) / (t1 - t0), (y3[i] - after) / (t3 - t2)])
            excess = max(after - before - fast * seconds, slow * seconds - after + before)
            allowed = least * max(seconds / max(t1 - t0, t3 - t2), 1.0)  # more, across a gap
            if excess <= allowed + self._slop * max(-slow, fast):
                continue
            if self._pushed[i]:
                if np.abs(np.diff([row[i] for row in samples()])).max() < _ONE_STEP * excess:
                    continue
                if max(abs(after), abs(y3[i])) <= 2 * self._noise[i]:
                    return (
                        f"{self._names[i]} fell from {before:.4g} to 0 at once. Likely cause: "
                        "the robot jammed or hit something, or that sensor is dead"
                    )
                if abs(after + before) < abs(before) / 2:
                    return (
                        f"{self._names[i]} turned from {before:.4g} to {after:.4g} at once. Likely "
                        "cause: a servo or a sensor with the wrong sign, or a rebound"
                    )
            return jumped(self._names[i], before, after)
        return None


class Pair:
    """A position and its speed, each with its own sensor. One must be the other's integral."""

    def __init__(self, senses: Senses, place: int, speed: int) -> None:
        self._place, self._speed = place, speed
        self._names = senses.names[place], senses.names[speed]
        self._memory = max(1.0, _MEMORY * senses.duration)
        self._slop = _STAMP_ERROR + senses.delay
        drift = senses.noise[speed] + senses.C[place] @ senses.drift
        noise = _NOISES * senses.noise[place] + drift * self._memory
        self._least = float(_AT_ODDS * senses.size[place] + noise)
        self._last: tuple[float, float, float] | None = None
        self._gap = self._covered = self._fastest = 0.0
        self._place_still = self._speed_still = 0  # checks in a row with the very same reading

    @classmethod
    def all_of(cls, senses: Senses) -> list["Pair"]:
        """Find each x' = v. If x is itself a rate, as in a chain, a push may act on it."""
        plant, index = senses.plant, {name: i for i, name in enumerate(senses.names)}
        plain = ((plant.A != 0).sum(axis=1) == 1) & (plant.A.sum(axis=1) == 1)
        plain &= ~plant.B.any(axis=1) & (plant.offset == 0) & (np.diag(plant.A) == 0)
        rates = {plant.states[i]: plant.states[plant.A[i].argmax()] for i in np.flatnonzero(plain)}
        return [
            cls(senses, index[place], index[speed])
            for place, speed in rates.items()
            if place in index and speed in index and place not in rates.values()
        ]

    def check(self, t: float, y: Reading) -> str | None:
        """Take the next reading."""
        last, x, v = self._last, y[self._place], y[self._speed]
        self._last = t, x, v
        if last is None:
            return None
        seconds, moved = t - last[0], x - last[1]
        implied, kept = (v + last[2]) / 2 * seconds, math.exp(-seconds / self._memory)
        self._gap = gap = self._gap * kept + moved - implied
        self._covered = self._covered * kept + min(abs(moved), abs(implied))
        self._fastest = max(self._fastest * kept, abs(v))
        self._place_still = self._place_still + 1 if moved == 0 else 0
        self._speed_still = self._speed_still + 1 if v == last[2] else 0
        if -self._least < gap < self._least:
            return None
        allowed = _SCALE_ERROR * self._covered + (self._slop + seconds) * self._fastest
        return self._blame(last[1], x, v, implied) if abs(gap) > self._least + allowed else None

    def _blame(self, before: float, x: float, v: float, implied: float) -> str:
        place, speed = self._names
        if abs(x - before) > 3 * abs(implied) and abs(x - before) > abs(self._gap) / 2:
            return jumped(place, before, x)
        stuck = "Likely cause: its sensor is stuck"
        if self._place_still:
            return f"{place} does not change, though {speed} is {v:.3g}. {stuck}"
        if self._speed_still > 2:
            return f"{speed} does not change, though the speed of {place} does. {stuck}"
        cause = "has the wrong sign" if (x - before) * v < 0 else "slipped, or has the wrong unit"
        return f"{place} does not move as {speed} says. Likely cause: one of their sensors {cause}"
