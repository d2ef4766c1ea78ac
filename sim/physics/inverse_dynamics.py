"""From joint accelerations to torques, which makes a fully actuated robot double integrators."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from intersample.core.errors import InputError
from intersample.core.mechanism.urdf import Joint, Urdf, find_urdf, read_urdf
from intersample.sim.physics.bullet import World


class NominalModel:
    """The rigid-body model of a URDF as its file gives it."""

    def __init__(self, urdf: Urdf, joints: Sequence[Joint]) -> None:
        self._joints, self._world = joints, World(urdf)
        order = list(self._world.index)
        self._slots = [order.index(joint.name) for joint in joints]
        self._parked = [urdf.joints[name].parked for name in order]

    def torques(
        self, positions: Sequence[float], speeds: Sequence[float], accelerations: Sequence[float]
    ) -> list[float]:
        """Return the torques that give these accelerations, whatever the limits."""
        q, v, a = list(self._parked), [0.0] * len(self._parked), [0.0] * len(self._parked)
        for i, slot in enumerate(self._slots):
            q[slot], v[slot], a[slot] = positions[i], speeds[i], accelerations[i]
        rigid = self._world.calculateInverseDynamics(self._world.body, q, v, a)
        pairs = zip(self._slots, self._joints, strict=True)
        return [rigid[slot] + joint.damping * v[slot] for slot, joint in pairs]


class InverseDynamics:
    """The simulator's mapping from accelerations to torques, for a hardware bridge to use.

    The base is fixed. Joints that are not listed count as locked at 0, or at the nearest limit.
    """

    def __init__(self, urdf: str | PathLike[str], joints: Sequence[str]) -> None:
        model = read_urdf(find_urdf(str(urdf), Path.cwd()))
        self._joints = model.select(joints, "joints")
        self._model = NominalModel(model, self._joints)
        self.clipped: dict[str, tuple[float, float]] = {}  # by the last call: (wanted, limit)

    def torques(
        self, positions: Sequence[float], speeds: Sequence[float], accelerations: Sequence[float]
    ) -> list[float]:
        """Return each listed joint's torque (force, if prismatic), within the file's limits."""
        if not len(positions) == len(speeds) == len(accelerations) == len(self._joints):
            raise InputError(f"torques() needs {len(self._joints)} values in each argument.")
        wanted = self._model.torques(positions, speeds, accelerations)
        torques, self.clipped = within_effort(self._joints, wanted)
        return torques


def within_effort(
    joints: Sequence[Joint], wanted: Sequence[float]
) -> tuple[list[float], dict[str, tuple[float, float]]]:
    """Return the torques that the joints can give, and (wanted, limit) where one falls short."""
    torques, clipped = list(wanted), {}
    for i, joint in enumerate(joints):
        if abs(wanted[i]) > joint.effort:
            torques[i] = joint.effort if wanted[i] > 0 else -joint.effort
            clipped[joint.name] = (wanted[i], torques[i])
    return torques, clipped
