"""How a stop is going: whether the robot has come to rest, and whether braking slows it."""

from collections import deque

import numpy as np

from intersample.core.arrays import Vector

REST_WINDOW = 0.1  # seconds over which the state is averaged
REST_SHARE = 1e-3  # of a state's size; if its average changes less than this, it is at rest

_SLOW_WINDOW = 0.5  # of the plant's time scale
_ROCKING = 50.0  # times the change that is allowed at rest: how far it may rock
_ROCKING_TIME, _ROCKING_SCALES = 2.0, 5.0  # seconds, and time scales, for which that is watched
_TO_AND_FRO = 1.8  # the way that it covers, over its range; creeping gives 1
_LEAST_SAMPLES = 4
_NOISE_SIGMAS = 4.0
_PROGRESS = 0.01  # of the motion: a fall by this much counts as slowing


class RestJudge:
    """A robot rests if it stays at its resting place for a moment, or anywhere for long.

    Friction may hold it a little way off, but a slow plant looks still over a moment. One that
    only rocks about its place, as a pole on a sticky hinge must, is as still as it will get.
    """

    def __init__(self, allowed: Vector, time_scale: float) -> None:
        """`allowed` is how much each state may change, apart from the noise that is seen."""
        self.at_rest = False
        self._allowed, self._long = allowed, _SLOW_WINDOW * time_scale
        self._rocking_time = max(_ROCKING_TIME, _ROCKING_SCALES * time_scale)
        self._rocking: deque[tuple[float, Vector]] = deque()  # means near the place, and when
        self._window: list[Vector] = []
        self._opened = 0.0
        self._last: Vector | None = None  # the mean of the window before
        self._kept: tuple[float, Vector] | None = (
            None  # the mean that it has stayed near, and since
        )

    def take(self, t: float, x: Vector, place: Vector) -> None:
        """Take the state at `t`, while the robot is being held at `place`."""
        self._opened = self._opened if self._window else t
        self._window.append(x)
        if t - self._opened < REST_WINDOW or len(self._window) < _LEAST_SAMPLES:
            return
        window, self._window = np.array(self._window), []
        # Second differences see sensor noise, and hardly any of the motion.
        noise = np.sqrt((np.diff(window, 2, axis=0) ** 2).mean(axis=0) / 6)
        allowed = self._allowed + _NOISE_SIGMAS * noise * np.sqrt(2 / len(window))
        mean = window.mean(axis=0)

        def near(other: Vector) -> bool:
            return bool((np.abs(mean - other) <= allowed).all())

        if self._kept is None or not near(self._kept[1]):
            self._kept = t, mean
        there = self._last is not None and near(self._last) and near(place)
        self.at_rest = there or t - self._kept[0] >= max(self._long, REST_WINDOW / 2)
        self._last = mean
        if (np.abs(mean - place) > _ROCKING * self._allowed).any():
            self._rocking.clear()
        self._rocking.append((t, mean))
        if t - self._rocking[0][0] > self._rocking_time:
            self.at_rest |= self._only_rocks(allowed)

    def _only_rocks(self, allowed: Vector) -> bool:
        """Judge the means so far, and then forget the older half."""
        means = np.array([mean for _, mean in self._rocking])
        self._rocking = deque(list(self._rocking)[len(means) // 2 :])
        span, way = np.ptp(means, axis=0), np.abs(np.diff(means, axis=0)).sum(axis=0)
        return bool(((span <= allowed) | (way >= _TO_AND_FRO * span)).all())


class SlowingJudge:
    """Braking works if the motion keeps falling. A push may raise it for less than `patience`."""

    def __init__(self, patience: float) -> None:
        self.patience = patience
        self._since, self._peak = np.inf, 0.0

    def fails(self, t: float, motion: float, excused: bool) -> bool:
        """Take the size of the motion at `t`. It need not fall while it is `excused`."""
        self._peak = max(self._peak, motion)
        if excused or motion < (1 - _PROGRESS) * self._peak or self._since > t:
            self._since, self._peak = t, motion
        return t - self._since > self.patience
