"""A robot's motor drives: from accelerations, or from setpoints, to torques."""

from collections.abc import Sequence

from intersample.core.mechanism.arm import Arm, joint_torques
from intersample.core.mechanism.tree import float_trig

Values = Sequence[float]  # one for each joint

_BANDWIDTH = 100.0  # rad/s, of a servo
_TICKS_A_RADIAN = 8  # a slow tick lowers the bandwidth to this, which keeps the servo well damped


def drive_torques(arm: Arm, q: Values, v: Values, u: Values, period: float) -> list[float]:
    """Return the torques to hold for a tick, by the nominal model and whatever the limits."""
    if arm.actuated is not None:
        spread = [0.0] * len(q)
        for index, force in zip(arm.actuated, u, strict=True):
            spread[index] += force
        return spread
    torques = joint_torques(arm.joints, arm.bodies, (q, v, u), float_trig)
    # On a light joint, the damping of the speed gained within the tick outweighs the inertia.
    return [t + j.damping * a * period / 2 for t, j, a in zip(torques, arm.joints, u, strict=True)]


class Servo:
    """A PID loop on each position, or a PI loop on each speed. All its poles are alike."""

    def __init__(self, on_position: bool, q: Values, v: Values, period: float) -> None:
        w = min(_BANDWIDTH, 1 / (_TICKS_A_RADIAN * period))
        self._gains = (3 * w**2, 3 * w, w**3) if on_position else (0.0, 2 * w, w**2)
        self._on_position, self._period = on_position, period
        self._next = list(zip(q, v, strict=True))  # where the last setpoint leads, a tick on
        self._sums = [0.0] * len(q)

    def accelerations(
        self, q: Values, v: Values, u: Values, setpoint: Sequence[Values] | None, clipped: bool
    ) -> list[float]:
        """Return what follows the setpoint's (positions, speeds). With none, `u` moves the last."""
        (kp, kd, ki), h, found = self._gains, self._period, []
        targets = self._next if setpoint is None else list(zip(*setpoint, strict=True))
        for i, (place, speed) in enumerate(targets):
            gap, lag, ahead = place - q[i], speed - v[i], u[i] if setpoint is None else 0.0
            if not clipped:  # a sum that the motors cannot act on would only wind up
                self._sums[i] += h * (gap if self._on_position else lag)
            found.append(ahead + kp * gap + kd * lag + ki * self._sums[i])
            self._next[i] = place + h * (speed + h * ahead / 2), speed + h * ahead
        return found
