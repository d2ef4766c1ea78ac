"""Rigid bodies on joints: where their points are, and what torques move them.

The mathematics uses only +, -, * and a cosine and sine. So the same lines serve floats at each
tick, arrays of samples, and the certificate's polynomials with remainders.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

NO_LIMIT = 1e5  # URDF requires limits, so a file that means none writes a number beyond this
GRAVITY = 9.81  # m/s^2, along -z of the root link
ROOT = -1

Number = Any  # a float, an array, or anything else with their arithmetic
Triple = Sequence[Number]
Trig = Callable[[Number], tuple[Number, Number]]  # an angle's cosine and sine


@dataclass(frozen=True)
class Joint:
    """A joint with one degree of freedom. A limit that the file leaves out is infinite."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    speed: float = math.inf
    effort: float = math.inf
    damping: float = 0.0
    friction: float = 0.0
    least_jerk: float = -math.inf  # a URDF has no word for jerk; a scenario's [limits] have
    most_jerk: float = math.inf
    jammed: bool = False  # its friction is more than its motor, so plans leave it where it is

    @property
    def rated(self) -> float:
        """The effort, or infinity if the file means none by it."""
        return self.effort if self.effort < NO_LIMIT else math.inf

    @property
    def parked(self) -> float:
        """The position at which the joint is locked if it is not driven."""
        return min(max(0.0, self.low), self.high)


class Body(NamedTuple):
    """The links that move as one. Its frame's z is its joint's axis."""

    name: str  # its joint's
    parent: int
    driver: int  # its joint stands at `ratio` times this driven joint's position, plus `shift`
    ratio: float
    shift: float
    sliding: bool
    rotation: Sequence[float]  # of its frame in its parent's, by rows, with the joint at 0
    origin: Sequence[float]
    mass: float
    moment: Sequence[float]  # mass times center of mass
    inertia: Sequence[float]  # about its origin, by rows


class Point(NamedTuple):
    """A place on a body, in that body's frame."""

    body: int
    place: Sequence[float]


def float_trig(angle: float) -> tuple[float, float]:
    """Return the cosine and the sine of a float; NaN if it is not finite."""
    return (math.cos(angle), math.sin(angle)) if math.isfinite(angle) else (math.nan, math.nan)


def array_trig(angle: Number) -> tuple[Number, Number]:
    """Return the cosine and the sine of an array."""
    return np.cos(angle), np.sin(angle)


def locate(bodies: Sequence[Body], point: Point, q: Sequence[Number], trig: Trig) -> Triple:
    """Return the point in the root's frame, with the driven joints at `q`."""
    index, (x, y, z) = point
    while index != ROOT:
        body = bodies[index]
        position = body.ratio * q[body.driver] + body.shift
        if body.sliding:
            z = z + position
        else:
            c, s = trig(position)
            x, y = c * x - s * y, s * x + c * y
        index, (x, y, z) = body.parent, _sum(body.origin, _times(body.rotation, (x, y, z)))
    return x, y, z


def levers(bodies: Sequence[Body], point: Point, travel: Sequence[float]) -> list[float]:
    """Return the most that the point moves for each unit of each joint, in any pose.

    `travel` is how far each driven joint can be from 0.
    """
    found, index = [0.0] * len(travel), point.body
    reach, radius = math.hypot(*point.place), math.hypot(*point.place[:2])
    while index != ROOT:
        body = bodies[index]
        if body.ratio:
            found[body.driver] += abs(body.ratio) * (1.0 if body.sliding else radius)
        if body.sliding:
            reach += abs(body.shift) + (body.ratio and abs(body.ratio) * travel[body.driver])
        radius = reach + math.hypot(*body.origin[:2])
        index, reach = body.parent, reach + math.hypot(*body.origin)
    return found


def rigid_torques(
    bodies: Sequence[Body], q: Sequence[Number], v: Triple, a: Triple, trig: Trig
) -> list[Number]:
    """Return each driven joint's torque under gravity, by the recursive Newton-Euler method."""
    still = (0.0, 0.0, 0.0)
    motions: dict[int, tuple[Triple, Triple, Triple]] = {ROOT: (still, still, (0.0, 0.0, GRAVITY))}
    poses, loads = [], []
    for index, body in enumerate(bodies):
        _, parent, driver, ratio, shift, sliding, rotation, origin, mass, moment, inertia = body
        position, speed, gain = ratio * q[driver] + shift, ratio * v[driver], ratio * a[driver]
        if sliding:
            c, s, origin = 1.0, 0.0, _sum(origin, _times(rotation, (0.0, 0.0, position)))
        else:
            c, s = trig(position)
        spin, spin_rate, push = motions[parent]
        ax, ay, az = _inward(rotation, c, s, _sum(push, _swing(spin, spin_rate, origin)))
        wx, wy, wz = _inward(rotation, c, s, spin)
        rx, ry, rz = _inward(rotation, c, s, spin_rate)
        if sliding:
            ax, ay, az = ax + 2 * wy * speed, ay - 2 * wx * speed, az + gain
        else:
            rx, ry, rz, wz = rx + wy * speed, ry - wx * speed, rz + gain, wz + speed
        spin, spin_rate, push = motions[index] = (wx, wy, wz), (rx, ry, rz), (ax, ay, az)
        force = _sum((mass * ax, mass * ay, mass * az), _swing(spin, spin_rate, moment))
        turning = _sum(_times(inertia, spin_rate), _cross(spin, _times(inertia, spin)))
        poses.append((c, s, origin))
        loads.append((force, _sum(turning, _cross(moment, push))))
    torques: list[Number] = [0.0] * len(q)
    for body in reversed(bodies):
        (fx, fy, fz), (nx, ny, nz) = loads.pop()
        c, s, origin = poses.pop()
        torques[body.driver] = torques[body.driver] + body.ratio * (fz if body.sliding else nz)
        if body.parent != ROOT:
            force = _times(body.rotation, (c * fx - s * fy, s * fx + c * fy, fz))
            turning = _times(body.rotation, (c * nx - s * ny, s * nx + c * ny, nz))
            own, turned = loads[body.parent]
            loads[body.parent] = (
                _sum(own, force),
                _sum(_sum(turned, turning), _cross(origin, force)),
            )
    return torques


def _sum(one: Triple, other: Triple) -> Triple:
    return one[0] + other[0], one[1] + other[1], one[2] + other[2]


def _cross(one: Triple, other: Triple) -> Triple:
    (a, b, c), (x, y, z) = one, other
    return b * z - c * y, c * x - a * z, a * y - b * x


def _times(matrix: Sequence[float], vector: Triple) -> Triple:
    (a, b, c, d, e, f, g, h, i), (x, y, z) = matrix, vector
    return a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z


def _inward(rotation: Sequence[float], cos: Number, sin: Number, vector: Triple) -> Triple:
    """Return a vector of the parent's frame in that of the body, turned on its joint."""
    (a, b, c, d, e, f, g, h, i), (x, y, z) = rotation, vector
    first, second = a * x + d * y + g * z, b * x + e * y + h * z
    return cos * first + sin * second, cos * second - sin * first, c * x + f * y + i * z


def _swing(spin: Triple, spin_rate: Triple, arm: Triple) -> Triple:
    """Return the acceleration that turning gives the end of `arm`."""
    return _sum(_cross(spin_rate, arm), _cross(spin, _cross(spin, arm)))
