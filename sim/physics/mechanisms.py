"""The physics of a simulated robot: a state, and a step of one tick under a held input."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.system.hold import zero_order_hold
from intersample.core.system.plant import Plant
from intersample.sim.physics.bullet import World
from intersample.sim.physics.inverse_dynamics import NominalModel, within_effort
from intersample.sim.physics.layout import Layout
from intersample.sim.settings import SimSettings

# PyBullet's semi-implicit Euler puts a position off by half a step's travel: 0.7 mm at 14 m/s.
PHYSICS_STEP = 1e-4  # seconds
_LOCK_EFFORT = 1e6  # N or N m, with which joints that are not driven are held


class Mechanism(Protocol):
    """What a simulated robot needs of its physics."""

    state: list[float]
    clipped: dict[str, tuple[float, float]]

    def step(self, u: Sequence[float], push: Sequence[float] | None) -> None:
        """Advance one tick. `push` acts like more input, but no limit applies to it."""


class LinearMechanism:
    """x' = A x + B u / mass_scale + offset, exactly."""

    def __init__(self, plant: Plant, x0: Vector, settings: SimSettings, period: float) -> None:
        self.state: list[float] = x0.tolist()
        self.clipped: dict[str, tuple[float, float]] = {}
        drive = np.column_stack([plant.B / settings.mass_scale, plant.offset])
        self._model = np.hstack(zero_order_hold(plant.A, drive, period))

    def step(self, u: Sequence[float], push: Sequence[float] | None) -> None:
        """Advance one tick."""
        total = u if push is None else np.add(u, push)
        with np.errstate(all="ignore"):  # a state that overflows stops the run, with its reason
            self.state = (self._model @ [*self.state, *total, 1.0]).tolist()


class BulletMechanism:
    """A URDF in PyBullet, under gravity, driven by torques and touching nothing."""

    def __init__(self, layout: Layout, x0: Vector, settings: SimSettings, period: float) -> None:
        self.state: list[float] = x0.tolist()
        self.clipped: dict[str, tuple[float, float]] = {}
        self._layout, self._damping = layout, settings.damping
        names = [joint.name for joint in layout.joints]
        self._nominal = None if layout.actuated else NominalModel(layout.urdf, layout.joints)
        world = self._world = World(layout.urdf)
        body, self._indices = world.body, [world.index[name] for name in names]
        steps = math.ceil(period / PHYSICS_STEP - 1e-9)
        world.setPhysicsEngineParameter(fixedTimeStep=period, numSubSteps=steps)
        for link in range(world.links):
            mass, _, inertia = world.getDynamicsInfo(body, link)[:3]
            scaled = [settings.mass_scale * moment for moment in inertia]
            world.changeDynamics(body, link, mass=settings.mass_scale * mass)
            world.changeDynamics(body, link, localInertiaDiagonal=scaled)
        for name, index in world.index.items():
            if name not in names:
                place = layout.urdf.joints[name].parked
                world.resetJointState(body, index, place)
                world.setJointMotorControl2(
                    body, index, world.POSITION_CONTROL, place, force=_LOCK_EFFORT
                )
        for index, q, v in zip(self._indices, layout.positions, layout.speeds, strict=True):
            world.resetJointState(body, index, x0[q], x0[v])
            # Each joint starts with a motor that holds it still. Weakened, that is dry friction.
            # PyBullet gives a motor a whole tick's impulse in each of the tick's steps.
            friction = settings.friction / steps
            world.setJointMotorControl2(body, index, world.VELOCITY_CONTROL, force=friction)

    def step(self, u: Sequence[float], push: Sequence[float] | None) -> None:
        """Advance one tick."""
        layout, world, state = self._layout, self._world, list(self.state)
        q, v = [state[i] for i in layout.positions], [state[i] for i in layout.speeds]
        wanted = self._torques(q, v, u)
        torques, self.clipped = within_effort(layout.joints, wanted)
        if push is not None:
            pushed = self._torques(q, v, np.add(u, push).tolist())
            torques = (np.add(torques, pushed) - wanted).tolist()
        if self._damping:
            torques = [torque - self._damping * s for torque, s in zip(torques, v, strict=True)]
        world.setJointMotorControlArray(
            world.body, self._indices, world.TORQUE_CONTROL, forces=torques
        )
        world.stepSimulation()
        measured = world.getJointStates(world.body, self._indices)
        for i, j, joint in zip(layout.positions, layout.speeds, measured, strict=True):
            state[i], state[j] = joint[:2]
        self.state = state

    def _torques(self, q: list[float], v: list[float], u: Sequence[float]) -> list[float]:
        if self._nominal:
            return self._nominal.torques(q, v, u)
        spread = [0.0] * len(self._indices)
        for joint, force in zip(self._layout.actuated or (), u, strict=True):
            spread[joint] = force
        return spread
