"""From joint accelerations to torques, which makes a fully actuated robot double integrators."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from intersample.core.errors import InputError
from intersample.core.mechanism.assembly import assemble
from intersample.core.mechanism.tree import Joint
from intersample.core.mechanism.unrolled import torque_law
from intersample.core.mechanism.urdf import find_urdf, read_urdf


class InverseDynamics:
    """The simulator's mapping from accelerations to torques, for a hardware bridge to use.

    The base is fixed. A joint that is not listed follows the one that it mimics, or else counts
    as locked at 0, or at its nearest limit. The file's damping and friction are compensated.
    """

    def __init__(self, urdf: str | PathLike[str], joints: Sequence[str]) -> None:
        model = read_urdf(find_urdf(str(urdf), Path.cwd()))
        model.select(joints, "joints")
        self._joints = model.loaded(joints)
        self._law = torque_law(self._joints, assemble(model, joints)[0])
        self.clipped: dict[str, tuple[float, float]] = {}  # by the last call: (wanted, limit)

    def torques(
        self, positions: Sequence[float], speeds: Sequence[float], accelerations: Sequence[float]
    ) -> list[float]:
        """Return each listed joint's torque (force, if prismatic), within the file's limits."""
        if not len(positions) == len(speeds) == len(accelerations) == len(self._joints):
            raise InputError(f"torques() needs {len(self._joints)} values in each argument.")
        motion = [list(map(float, values)) for values in (positions, speeds, accelerations)]
        torques, self.clipped = within_effort(self._joints, self._law(*motion))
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
