"""What PyBullet's joints lack: mimicry, and friction and damping that suit any inertia.

PyBullet gives the rigid bodies' mass matrix and bias. From these follow the accelerations of one
tick, with the drag taken implicitly, and so the net torques that PyBullet then integrates.
"""

import math
from collections.abc import Sequence

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.sim.physics.bullet import World
from intersample.sim.physics.layout import Layout
from intersample.sim.settings import SimSettings

_SWEEPS = 50  # at most, over the joints, to find which of them stick
_STRIDE = 0.02  # rad or m that an arm may move on one mass matrix, if that only times its damping
_SETTLED = 1e-9  # of a joint's friction


class Transmission:
    """From the motors' torques to the net torque at each joint that moves."""

    def __init__(self, world: World, layout: Layout, settings: SimSettings, period: float) -> None:
        self._world, self._period = world, period
        order, driven = list(world.index), layout.names
        couplings = layout.urdf.couplings(driven)
        self.indices = [world.index[name] for name in couplings]
        self._slots = [order.index(name) for name in couplings]
        self._gears = np.zeros((len(order), len(driven)))
        self._rest = np.array([layout.urdf.parked(name) for name in order])
        for slot, (leader, ratio, shift) in zip(self._slots, couplings.values(), strict=True):
            self._gears[slot, driven.index(leader)], self._rest[slot] = ratio, shift
        self._followers = [(world.index[n], order.index(n)) for n in couplings if n not in driven]
        self._damping = np.array([joint.damping + settings.damping for joint in layout.joints])
        self._friction = [joint.friction + settings.friction for joint in layout.joints]
        self._dry = np.zeros(len(driven))  # the last tick's friction, from which the next is sought
        self.leads = [period / 2] * len(driven)  # seconds into a tick at which damping acts
        self.ideal = not (self._followers or self._damping.any() or any(self._friction))
        self._stride = 0.0 if self._followers or any(self._friction) else _STRIDE
        self._weighed_at: Sequence[float] = [math.inf] * len(driven)
        self._still = [0.0] * len(order)

    def net(self, q: Sequence[float], v: Sequence[float], torques: Sequence[float]) -> list[float]:
        """Return a torque for each of `indices`, and put the mimicking joints in their places."""
        world, gears, speed = self._world, self._gears, np.array(v)
        places, speeds = (gears.dot(q) + self._rest).tolist(), gears.dot(speed).tolist()
        for index, slot in self._followers:
            world.resetJointState(world.body, index, places[slot], speeds[slot])
        if math.dist(q, self._weighed_at) > self._stride:
            self._weighed_at = q
            self._weigh(places)
        bias = np.array(world.calculateInverseDynamics(world.body, places, speeds, self._still))
        gain = self._give.dot(torques - bias.dot(gears) - self._damping * speed)
        if any(self._friction):
            gain += self._give.dot(self._dry_friction(self._give, speed / self._period + gain))
        net = (self._moved.dot(gain) + bias).tolist()
        return [net[slot] for slot in self._slots]

    def _weigh(self, places: Sequence[float]) -> None:
        """Find the torques for each acceleration, and the accelerations for each torque."""
        world, h = self._world, self._period
        self._moved: Matrix = np.dot(world.calculateMassMatrix(world.body, places), self._gears)
        mass = self._gears.T.dot(self._moved)
        decay = np.maximum(h * self._damping / mass.diagonal(), 1e-4)
        leads = h * (-1 / np.expm1(-decay) - 1 / decay)  # exact for a lone joint
        self.leads = leads.tolist()
        self._give: Matrix = np.linalg.inv(mass + np.diag(leads * self._damping))

    def _dry_friction(self, give: Matrix, free: Vector) -> Vector:
        """Return the torques, within the friction, that come nearest to stopping each joint."""
        dry = self._dry
        for _ in range(_SWEEPS):
            settled = True
            for i, most in enumerate(self._friction):
                torque = min(most, max(-most, dry[i] - (free[i] + give[i] @ dry) / give[i, i]))
                settled = settled and abs(torque - dry[i]) <= _SETTLED * most
                dry[i] = torque
            if settled:
                break
        return dry
