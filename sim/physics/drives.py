"""A robot's motor drives: from accelerations, or from setpoints, to torques."""

from collections.abc import Sequence

from intersample.core.mechanism.arm import Arm
from intersample.core.mechanism.unrolled import Values, torque_law

_BANDWIDTH = 100.0  # rad/s, of a servo
_TICKS_A_RADIAN = 8  # a slow tick lowers the bandwidth to this, which keeps the servo well damped
_OUTER_LOOP = 0.1  # of the bandwidth


class Motors:
    """From a plant's inputs to torques, by the nominal model."""

    def __init__(self, arm: Arm) -> None:
        self._actuated, self._law = arm.actuated, torque_law(arm.joints, arm.bodies)
        self._damped = [(i, joint.damping) for i, joint in enumerate(arm.joints) if joint.damping]

    def torques(self, q: Values, v: Values, u: Values, leads: Values) -> list[float]:
        """Return the mean torques of a tick, whatever the limits.

        Each joint's damping is cancelled at the speed that it has `leads` seconds into the tick.
        """
        if self._actuated is not None:
            spread = [0.0] * len(q)
            for index, force in zip(self._actuated, u, strict=True):
                spread[index] += force
            return spread
        torques = self._law(q, v, u)
        for i, damping in self._damped:
            torques[i] += damping * u[i] * leads[i]
        return torques


class Servo:
    """A PID loop on each position, or a PI loop on each speed, with all its poles together.

    A speed loop would drift, so its bridge closes a slow loop on the position around it.
    """

    def __init__(self, on_position: bool, q: Values, v: Values, period: float) -> None:
        w = min(_BANDWIDTH, 1 / (_TICKS_A_RADIAN * period))
        self._gains = (3 * w**2, 3 * w, w**3) if on_position else (0.0, 2 * w, w**2)
        self._outer = 0.0 if on_position else _OUTER_LOOP * w
        self._on_position, self._period = on_position, period
        self._due = list(zip(q, v, strict=True))  # each joint's position and speed, wanted now
        self._sums = [0.0] * len(q)

    def accelerations(
        self, q: Values, v: Values, u: Values, target: Sequence[Values] | None, clipped: bool
    ) -> list[float]:
        """Return what reaches the target's (positions, speeds). With none, `u` moves the last."""
        (kp, kd, ki), h, found = self._gains, self._period, []
        for i, (place, speed) in enumerate(self._due):
            if target is None:
                self._due[i] = place + h * (speed + h * u[i] / 2), speed + h * u[i]
            else:
                self._due[i] = target[0][i], target[1][i]
            gap = place - q[i]
            lag = speed + self._outer * gap - v[i]
            if not clipped:  # a sum that the motors cannot act on would only wind up
                self._sums[i] += h * (gap if self._on_position else lag)
            found.append((self._due[i][1] - speed) / h + kp * gap + kd * lag + ki * self._sums[i])
        return found
