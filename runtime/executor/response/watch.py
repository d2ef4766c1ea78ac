"""All the checks of a robot's answer, behind one that is stepped with its states."""

import math
from collections import deque
from collections.abc import Sequence
from copy import copy
from operator import gt

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Matrix, Vector
from intersample.runtime.executor.response.motors import MotorTest, Phase
from intersample.runtime.executor.response.senses import CHECK_TIME, Senses
from intersample.runtime.executor.response.sensors import Jumps, Pair
from intersample.runtime.executor.response.stillness import Stillness
from intersample.runtime.executor.response.window import Window
from intersample.runtime.link.protocol import State, Welcome, is_vector

# Shares of a sensor's size.
_OFF = 0.05  # from the plan: a wrong sign is then looked for
_FAR = 0.35  # from the plan: soft feedback is then pressing, though its input is not at a limit
_LEFT_BEHIND = 0.1  # from all that a servo was lately asked for
_PAST_LIMIT = 0.005  # a plan may run along a limit, and a robot a little to either side of it
_SERVO_LAG = 0.2  # seconds, beyond the delay that it declares
_AT_LIMIT = 1e-4  # of an input's size
_MOST_SAMPLES = 64  # of a window, that are looked at


def applied(state: State, commanded: Matrix) -> list[float]:
    """Return the input that led to `state`: the robot's own word, or else what was commanded."""
    u = state.message.get("u")
    if is_vector(u, commanded.shape[1]) and math.isfinite(sum(u)):
        return u
    return list(commanded[0].tolist())


class ResponseLaws:
    """What takes time to work out, and so is worked out before the robot is claimed."""

    def __init__(self, senses: Senses, feeds_back: bool) -> None:
        self.senses, self.feeds_back, self.window = senses, feeds_back, Window.design(senses)
        self.motors, self.jumps = MotorTest(senses, self.window), Jumps(senses)
        self.stillness, self.pairs = Stillness(senses), Pair.all_of(senses)


class ResponseWatch:
    """Append each new state to `recent`, with the last command. From `due` on, call `check`."""

    def __init__(self, laws: ResponseLaws, welcome: Welcome, first: Sequence[float]) -> None:
        """`first` is the reading from before anything moved."""
        senses, window = laws.senses, laws.window
        count = math.ceil(1.25 * max(window.seconds, 3 * CHECK_TIME) / senses.period) + 4
        self.recent: deque[tuple[State, Matrix]] = deque(maxlen=count)
        self.due = 0.0  # plan time
        self.motors = copy(laws.motors)  # each check replaces its values, and changes none in place
        self._senses, self._window, self._servo = senses, window, bool(welcome.setpoints)
        self._jumps, self._pairs = copy(laws.jumps), [copy(pair) for pair in laws.pairs]
        self._stillness = copy(laws.stillness)
        for t in (-CHECK_TIME, 0.0):
            self._check_sensors(t, first)
        margins = (senses.noise + _PAST_LIMIT * senses.size).tolist()
        self._limits = [
            (i, *welcome.limits[name], margins[i])
            for i, name in enumerate(senses.names)
            if name in welcome.limits
        ]
        envelope, near = senses.envelope, _AT_LIMIT * senses.envelope.input_size
        self._ends = list(
            zip((envelope.low + near).tolist(), (envelope.high - near).tolist(), strict=True)
        )
        # A servo is judged by its positions, since a push throws its speed off for a moment.
        judged = ~senses.pushed | senses.pushed.all() if self._servo else laws.feeds_back
        least = np.where(judged & senses.C.any(axis=1), 4 * senses.noise, np.inf)
        self._off, self._far = (
            (np.maximum(share * senses.size, tubes * senses.healthy) + least).tolist()
            for share, tubes in ((_OFF, 1), (_LEFT_BEHIND if self._servo else _FAR, 2))
        )
        lag = (_SERVO_LAG + senses.delay) / max(CHECK_TIME, senses.period)
        self._asked: deque[Sequence[float]] = deque(maxlen=math.ceil(lag) + 1)
        self._pressed_since: Vector | None = None

    def check(self, t: float, wanted: Sequence[float] | None, astray: bool = False) -> str | None:
        """Judge the newest state, which should read `wanted`. Return why to let go, if at all."""
        self.due = t + CHECK_TIME - min(CHECK_TIME, self._senses.period) / 2
        state, commanded = self.recent[-1]
        y, u = state.x, applied(state, commanded)
        self._stillness.take(t, y, u, wanted)
        if cause := self._check_sensors(t, y):
            return cause
        for i, low, high, margin in self._limits:
            if not low - margin <= y[i] <= high + margin:
                limit = f"the robot's own limit of {min(max(y[i], low), high):g}"
                return f"{self._senses.names[i]} is {y[i]:.4g}, past {limit}"
        if self._servo:
            return None if wanted is None else self._following(y, wanted)
        errors = [abs(value - aim) for value, aim in zip(y, wanted or y, strict=True)]
        off = astray or any(map(gt, errors, self._off))
        full = [not low < value < high for value, (low, high) in zip(u, self._ends, strict=True)]
        if off or any(full) or self.motors.phase is not Phase.TRUSTING:
            far, weak = np.greater(errors, self._far), "clipped" in state.message
            # A robot that says that its actuators saturate has explained a poor answer.
            pressed = (np.array(full) | astray | far @ self._stillness.drives) & (not weak)
            stuck = self._stillness.left_behind(wanted or y, far & (not weak))
            return self._pressing(t, np.array(u), pressed, any(full), stuck)
        self._pressed_since = None
        return None

    def load(self) -> Vector:
        """Return the load that the robot has just been under, or 0 where that is not known."""
        seen, effort = self._look(), self._senses.envelope.input_size
        if seen is None:
            return np.zeros(len(effort))
        return np.where(self._window.usable(effort), seen[1], 0.0)

    def _check_sensors(self, t: float, y: Sequence[float]) -> str | None:
        for pair in self._pairs:
            if cause := pair.check(t, y):
                return cause
        return self._jumps.check(t, y, self._readings)

    def _pressing(
        self, t: float, u: Vector, pressed: NDArray[np.bool_], full: bool, stuck: int | None
    ) -> str | None:
        before = np.inf if self._pressed_since is None else self._pressed_since
        self._pressed_since = np.where(pressed, np.minimum(before, t), np.inf)
        if stuck is None:
            stuck = self._stillness.stuck(t, u, t - self._pressed_since, not full)
        if stuck is not None and (cause := self._stillness.explain(t, stuck, np.inf)):
            return cause
        if (verdict := self.motors.check(t, pressed, self._look)) is None:
            return None
        name = self._senses.plant.inputs[verdict[0]]
        if verdict[1]:
            return (
                f"the robot moves against its input {name}. Likely cause: the motor's leads are "
                "swapped, or its sensors have the wrong sign"
            )
        return self._stillness.explain(t, verdict[0], 2 * self._window.seconds) or (
            f"the robot does not answer its input {name}. Likely cause: the motor is dead, "
            "switched off or slipping"
        )

    def _following(self, y: Sequence[float], wanted: Sequence[float]) -> str | None:
        self._asked.append(wanted)
        for i, most in enumerate(self._far):
            if abs(y[i] - wanted[i]) > most:
                asked = [row[i] for row in self._asked]
                if min(asked) - most <= y[i] <= max(asked) + most:
                    continue
                moved, meant = y[i] - self.recent[0][0].x[i], wanted[i] - y[i]
                cause = "the servo is too slow or too weak for the plan, or it is dead"
                if abs(moved) <= 2 * self._senses.noise[i]:
                    cause = "the robot is jammed, its servo is off, or its sensor is stuck"
                elif moved * meant < 0:
                    cause = "the servo or its sensor has the wrong sign, or the servo has gone limp"
                where = f"{self._senses.names[i]} is {y[i]:.4g}, and its setpoint {wanted[i]:.4g}"
                return f"{where}. Likely cause: {cause}"
        return None

    def _readings(self) -> list[list[float]]:
        count = math.ceil(3 * CHECK_TIME / self._senses.period) + 3
        return [self.recent[-k][0].x for k in range(1, min(count, len(self.recent)) + 1)]

    def _look(self) -> tuple[Vector, Vector] | None:
        samples = list(self.recent)[:: -max(len(self.recent) // _MOST_SAMPLES, 1)][::-1]
        if len(samples) < 2:
            return None
        t, y = np.array([s.t for s, _ in samples]), np.array([s.x for s, _ in samples], dtype=float)
        return self._window.look(t, y, np.array([applied(*sample) for sample in samples]))
