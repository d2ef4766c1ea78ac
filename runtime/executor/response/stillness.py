"""Readings that stand still while the input that should move them runs to its limit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Matrix, Vector
from intersample.runtime.executor.response.senses import Senses

_STILL, _MOVED = 2.0, 40.0  # in bounds of the noise: what is no move, and what is a sure one
_SHARE = 0.5  # of an input's size: the change that is given the time to make a sure move
_PASSED = 0.6  # of a sensor's size: no friction excuses standing still while the plan goes so far
_SHORTEST, _LONGEST = 0.08, 600.0  # seconds

Values = Sequence[float]


class Stillness:
    """Keeps, for each sensor, since when it has read the same, and the input and aims then."""

    def __init__(self, senses: Senses) -> None:
        self._senses, count = senses, len(senses.C)
        self._band = (_STILL * senses.noise).tolist()
        self._kept: list[tuple[float, float, Values, Values | None]]
        self._kept = [(np.inf, 0.0, (), None)] * count
        # How long each sensor needs to show a change of input, and how far that then takes it.
        self._needs = np.full(count, np.inf)
        self._response: Matrix = np.zeros((count, len(senses.plant.inputs)))
        seconds = max(_SHORTEST, 3 * senses.period)
        while seconds < _LONGEST and np.isinf(self._needs[senses.C.any(axis=1)]).any():
            response = np.nan_to_num(senses.step_response(seconds), posinf=0.0, neginf=0.0)
            moves = (np.abs(response) * _SHARE * senses.envelope.input_size).max(axis=1)
            found = np.isinf(self._needs) & (moves >= _MOVED * senses.noise)
            self._needs[found], self._response[found] = seconds + 2 * senses.delay, response[found]
            seconds *= 2
        effect = np.abs(self._response * senses.envelope.input_size)
        # [sensor][input]: whether that input is one of those that move that sensor most
        self.drives = (effect > 0) & (effect >= _SHARE * effect.max(axis=1, keepdims=True))

    def take(self, t: float, y: Values, u: Values, wanted: Values | None) -> None:
        """Take the next reading, the input that led to it, and what it should have been."""
        self._kept = [
            kept if -band <= value - kept[0] <= band else (value, t, u, wanted)
            for kept, value, band in zip(self._kept, y, self._band, strict=True)
        ]

    def stuck(self, t: float, u: Vector, pressed_for: Vector, far: bool) -> int | None:
        """Return an input that has changed, and long pressed, while a sensor shows none of it.

        `pressed_for` is in seconds. If the robot is only `far` off, the change must be large.
        """
        for i in np.flatnonzero(self._still_for(t) >= self._needs):
            change = u - self._kept[i][2]
            counts = pressed_for >= self._needs[i]
            counts &= not far or np.abs(change) >= _SHARE * self._senses.envelope.input_size
            moves = self._response[i] * change
            if min(abs(moves.sum()), abs(moves @ counts)) >= _MOVED * self._senses.noise[i]:
                return int(np.argmax(np.abs(moves) * counts))
        return None

    def left_behind(self, wanted: Values, far: NDArray[np.bool_]) -> int | None:
        """Return the input of a sensor that is `far` off, since the plan went on without it."""
        for i in np.flatnonzero(far & self.drives.any(axis=1)).tolist():
            then = self._kept[i][3]
            if then and abs(wanted[i] - then[i]) > _PASSED * self._senses.size[i]:
                return int(self.drives[i].argmax())
        return None

    def explain(self, t: float, j: int, seconds: float) -> str | None:
        """Name the sensors of input `j` that have been still for `seconds`, if any have."""
        senses, driven = self._senses, self.drives[:, j]
        still: NDArray[np.bool_] = driven & (self._still_for(t) >= np.minimum(seconds, self._needs))
        if not still.any():
            return None
        names = [senses.names[i] for i in np.flatnonzero(still)]
        stays = f"{', '.join(names[:-1])} and {names[-1]} do" if names[1:] else f"{names[0]} does"
        cause = "the robot is jammed, its motor is dead, or its sensor is stuck"
        if (driven & ~still).any():
            cause = "the motor is dead, or that sensor is stuck"
        name = senses.plant.inputs[j]
        return f"{stays} not change, however hard the input {name} drives. Likely cause: {cause}"

    def _still_for(self, t: float) -> Vector:
        return np.array([t - since for _, since, *_ in self._kept])
