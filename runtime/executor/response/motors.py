"""Whether the robot answers an input that presses it hard.

A push or a slope can move a robot against its input just as swapped leads do. What tells them
apart is a change: ease the input for a moment, and a sound robot's motion changes with it.

    phase       event                                        next phase
    ----------  -------------------------------------------  ----------
    TRUSTING    an input that presses has next to no effect  DOUBTING
    TRUSTING    off the plan, any has the opposite effect    DOUBTING
    DOUBTING    it has an effect after all                   TRUSTING
    DOUBTING    that lasts                                   EASING
    EASING      the motion changed with the input            TRUSTING, for a while
    EASING      it did not                                   CONFIRMING
    CONFIRMING  nor did it when the input came back          the verdict
"""

from collections.abc import Callable
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Vector
from intersample.runtime.executor.response.senses import Senses
from intersample.runtime.executor.response.window import Window

ANSWER = 0.15  # of the effect that the model expects: any less is no answer

_DOUBTED = 0.3  # of the input: an effect below this is doubted
_OPPOSITE = (-2.5, -0.4)  # of the input: the effect that swapped leads would have
_STEADY = 0.25  # that share changes by less than this part of itself, unless a push is the cause
_LEAST_INPUT = 0.1  # of its size, and so many errors of the load, for an input to be judged by
_LEAST_ERRORS = 3.0
_DOUBT_TIME = 0.06  # seconds, in which a blow is over
_EASED = 0.75  # of the input: the most that is taken off
_EASING_MOVE = 0.25  # of a sensor's size: the most that easing should move it by
_TRUST_TIME, _TRUST_WINDOWS = 0.25, 4.0  # seconds, and windows, between two tests of a sound robot
_REVERSED = -0.3  # an answer below this is one with the wrong sign
_AGREEING = 0.7  # the two answers differ by less, unless the push itself has changed

Look = Callable[[], tuple[Vector, Vector] | None]


class Phase(Enum):
    """Where a test stands."""

    TRUSTING = "trusting"
    DOUBTING = "doubting"
    EASING = "easing"
    CONFIRMING = "confirming"


class MotorTest:
    """Tests one input at a time. While `eased` is set, that input is to have that value."""

    def __init__(self, senses: Senses, window: Window) -> None:
        self.phase = Phase.TRUSTING
        self.eased: tuple[int, float] | None = None
        envelope = self._envelope = senses.envelope
        least = np.maximum(_LEAST_INPUT * envelope.input_size, _LEAST_ERRORS * window.error)
        self._least = np.where(window.usable(envelope.input_size), least, np.inf)
        self._settle = window.seconds + 2 * senses.delay + 2 * senses.period
        self._between, self._doubt_time = window.seconds / 4, _DOUBT_TIME + senses.delay
        self._trust_time = max(_TRUST_TIME, _TRUST_WINDOWS * window.seconds)
        moves = (np.abs(senses.step_response(self._settle)) / senses.size[:, None]).max(axis=0)
        self._most_eased = np.maximum(_EASING_MOVE / np.fmax(moves, 1e-300), 2 * self._least)
        self._due = self._since = -np.inf
        self._input, self._answer = 0, 0.0
        self._pressed = False  # if not, friction may hold it, so only a wrong sign is a verdict
        self._before = (0.0, 0.0)  # the input, and its effect
        self._change = 0.0

    def check(self, t: float, pressed: NDArray[np.bool_], look: Look) -> tuple[int, bool] | None:
        """Return the input that the robot does not answer, and whether it does the opposite."""
        if t < self._due:
            return None
        seen, phase = look(), self.phase
        self.phase, self.eased, self._due = Phase.TRUSTING, None, t + self._between
        if seen is None:
            return None
        u, effect = seen[0], seen[0] + seen[1]
        if phase in (Phase.TRUSTING, Phase.DOUBTING):
            self._doubt(t, phase is Phase.DOUBTING, pressed, u, effect)
            return None
        now = float(u[self._input]), float(effect[self._input])
        (change, moved), self._before = np.subtract(now, self._before), now
        if abs(change) < abs(self._change) / 2:
            return None  # feedback no longer wants the input back
        answer = moved / change
        if answer > (ANSWER if self._pressed else _REVERSED):
            self._due = t + self._trust_time
        elif phase is Phase.EASING:
            self.phase, self._answer, self._due = Phase.CONFIRMING, answer, t + self._settle
        elif abs(answer - self._answer) < _AGREEING:
            return self._input, (answer + self._answer) / 2 < _REVERSED
        return None

    def _doubt(
        self, t: float, lasts: bool, pressed: NDArray[np.bool_], u: Vector, effect: Vector
    ) -> None:
        j, large = self._input, np.abs(u) >= self._least
        share = effect / np.where(large, u, 1.0)
        weak = large & pressed & (share < _DOUBTED)
        opposite = large & (_OPPOSITE[0] < share) & (share < _OPPOSITE[1])
        steady = opposite[j] and abs(share[j] - self._answer) < _STEADY * abs(self._answer)
        if not (lasts and (weak[j] or steady)):
            if (doubted := weak | opposite).any():
                j = self._input = int(np.argmax(doubted * np.abs(u) / self._envelope.input_size))
                self.phase, self._since, self._answer = Phase.DOUBTING, t, float(share[j])
        elif t - self._since < self._doubt_time - 1e-9:
            self.phase = Phase.DOUBTING
        else:
            eased = u[j] - np.sign(u[j]) * min(_EASED * abs(u[j]), self._most_eased[j])
            eased = float(np.clip(eased, self._envelope.low[j], self._envelope.high[j]))
            self.phase, self.eased, self._due = Phase.EASING, (j, eased), t + self._settle
            self._before, self._change = (float(u[j]), float(effect[j])), eased - u[j] or np.inf
            self._pressed = bool(weak[j])
