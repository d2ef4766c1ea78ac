"""The physics of a simulated robot: a state, and a step of one tick under a held input."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.mechanism.arm import Arm
from intersample.core.mechanism.assembly import assemble
from intersample.core.system.hold import zero_order_hold
from intersample.core.system.plant import Plant
from intersample.sim.physics.bullet import World
from intersample.sim.physics.drives import Motors, Servo
from intersample.sim.physics.inverse_dynamics import within_effort
from intersample.sim.physics.joints import Transmission
from intersample.sim.physics.layout import Layout, lay_out
from intersample.sim.settings import LINEAR, TORQUE, SimSettings

Values = Sequence[float]

# PyBullet's semi-implicit Euler puts a position off by half a step's travel: 0.7 mm at 14 m/s.
PHYSICS_STEP = 1e-4  # seconds
_LOCK_EFFORT = 1e6  # N or N m, with which joints that are not driven are held


class Mechanism(Protocol):
    """What a simulated robot needs of its physics."""

    state: list[float]
    clipped: dict[str, tuple[float, float]]
    target: Values | None  # the state that a servo is to reach by the tick's end, in place of `u`

    def step(self, u: Values, push: Values | None) -> None:
        """Advance one tick. `push` acts like more input, but no limit applies to it."""


def make_mechanism(plant: Plant, x0: Vector, settings: SimSettings, period: float) -> Mechanism:
    """Return the physics that `settings` ask for."""
    if settings.robot == LINEAR:
        return LinearMechanism(plant, x0, settings, period)
    return BulletMechanism(lay_out(plant, settings), x0, settings, period, plant.arm)


class LinearMechanism:
    """x' = A x + B u / mass_scale + offset, exactly."""

    def __init__(self, plant: Plant, x0: Vector, settings: SimSettings, period: float) -> None:
        self.state: list[float] = x0.tolist()
        self.clipped: dict[str, tuple[float, float]] = {}
        self.target: Values | None = None
        drive = np.column_stack([plant.B / settings.mass_scale, plant.offset])
        self._model = np.hstack(zero_order_hold(plant.A, drive, period))

    def step(self, u: Values, push: Values | None) -> None:
        """Advance one tick."""
        total = u if push is None else np.add(u, push)
        with np.errstate(all="ignore"):  # a state that overflows stops the run, with its reason
            self.state = (self._model @ [*self.state, *total, 1.0]).tolist()


class BulletMechanism:
    """A URDF in PyBullet, under gravity and touching nothing. Its drives know `arm` alone."""

    def __init__(
        self,
        layout: Layout,
        x0: Vector,
        settings: SimSettings,
        period: float,
        arm: Arm | None = None,
    ) -> None:
        self.state: list[float] = x0.tolist()
        self.clipped: dict[str, tuple[float, float]] = {}
        self.target: Values | None = None
        self._arm = arm or _as_in_file(layout)
        self._motors = Motors(self._arm)
        world = self._world = World(layout.urdf)
        body, self._indices = world.body, [world.index[name] for name in layout.names]
        steps = math.ceil(period / PHYSICS_STEP - 1e-9)
        world.setPhysicsEngineParameter(fixedTimeStep=period, numSubSteps=steps)
        for link in range(world.links):
            mass, _, inertia = world.getDynamicsInfo(body, link)[:3]
            scaled = [settings.mass_scale * moment for moment in inertia]
            world.changeDynamics(body, link, mass=settings.mass_scale * mass)
            world.changeDynamics(body, link, localInertiaDiagonal=scaled)
        self._transmission = Transmission(world, layout, settings, period)
        q, v = self._joints(self.state)
        speeds = dict(zip(layout.names, v, strict=True))
        for name, place in layout.pose(self.state).items():
            index = world.index[name]
            world.resetJointState(body, index, place, speeds.get(name, 0.0))
            if index in self._transmission.indices:  # it starts with a motor that holds it still
                world.setJointMotorControl2(body, index, world.VELOCITY_CONTROL, force=0)
            else:
                world.setJointMotorControl2(
                    body, index, world.POSITION_CONTROL, place, force=_LOCK_EFFORT
                )
        drive = settings.drive
        self._servo = None if drive == TORQUE else Servo(drive == "position", q, v, period)

    def step(self, u: Values, push: Values | None) -> None:
        """Advance one tick."""
        arm, world, state = self._arm, self._world, list(self.state)
        q, v = self._joints(state)
        if self._servo:
            target = None if self.target is None else self._joints(self.target)
            u = self._servo.accelerations(q, v, u, target, bool(self.clipped))
        wanted = self._motors.torques(q, v, u, self._transmission.leads)
        torques, self.clipped = within_effort(arm.joints, wanted)
        if push is not None:
            pushed = self._motors.torques(q, v, np.add(u, push).tolist(), self._transmission.leads)
            torques = (np.add(torques, pushed) - wanted).tolist()
        indices = self._indices
        if not self._transmission.ideal and math.isfinite(sum(state) + sum(torques)):
            indices, torques = self._transmission.indices, self._transmission.net(q, v, torques)
        world.setJointMotorControlArray(world.body, indices, world.TORQUE_CONTROL, forces=torques)
        world.stepSimulation()
        measured = world.getJointStates(world.body, self._indices)
        for i, j, joint in zip(arm.positions, arm.speeds, measured, strict=True):
            state[i], state[j] = joint[:2]
        self.state = state

    def _joints(self, state: Values) -> tuple[list[float], list[float]]:
        return [state[i] for i in self._arm.positions], [state[i] for i in self._arm.speeds]


def _as_in_file(layout: Layout) -> Arm:
    bodies = assemble(layout.urdf, layout.names)[0]
    return Arm(layout.joints, bodies, layout.positions, layout.speeds, layout.actuated)
