"""Which of a plant's states and inputs belong to which joints of a URDF."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from intersample.core.errors import InputError
from intersample.core.mechanism.tree import Joint
from intersample.core.mechanism.urdf import Urdf, find_urdf, read_urdf
from intersample.core.system.plant import Plant
from intersample.sim.settings import SimSettings


@dataclass(frozen=True)
class Layout:
    """For each driven joint in turn, the index of its position and its speed among the states."""

    urdf: Urdf
    joints: list[Joint]  # with the limits and the drag of those that mimic them
    positions: list[int]
    speeds: list[int]
    actuated: list[int] | None  # the joint that each input pushes; None if inputs accelerate

    @property
    def names(self) -> list[str]:
        """The driven joints' names."""
        return [joint.name for joint in self.joints]

    def pose(self, state: Sequence[float]) -> dict[str, float]:
        """Return the position of every movable joint: driven, mimicking or locked."""
        driven = {name: state[i] for name, i in zip(self.names, self.positions, strict=True)}
        couplings = self.urdf.couplings(self.names).items()
        moved = {name: ratio * driven[leader] + shift for name, (leader, ratio, shift) in couplings}
        return {name: moved.get(name, self.urdf.parked(name)) for name in self.urdf.joints}


def listed_joints(urdf: Urdf, settings: SimSettings) -> list[str]:
    """Return [sim] joints, which are all the movable ones by default."""
    names = list(urdf.joints if settings.joints is None else settings.joints)
    urdf.select(names, "[sim] joints")
    return names


def lay_out(plant: Plant, settings: SimSettings, urdf: Urdf | None = None) -> Layout:
    """Match the plant to the robot."""
    urdf = urdf or read_urdf(find_urdf(settings.robot, Path.cwd()))
    names = listed_joints(urdf, settings)
    if len(plant.states) != 2 * len(names):  # a joint that mimics another needs no states
        names = urdf.independent(names)
    joints = urdf.loaded(names)
    positions, speeds = plant.positions_and_speeds()
    if not len(positions) == len(joints) == len(plant.states) / 2:
        raise InputError(
            f"[sim] robot '{settings.robot}' has {len(joints)} joints ({', '.join(names)}), so the "
            f"plant must be a position and its speed for each, but its states are "
            f'{", ".join(plant.states)}. List the joints in [sim] joints, or use robot = "linear".'
        )
    if settings.actuated is not None:
        urdf.select(settings.actuated, "[sim] actuated")
        if len(settings.actuated) != len(plant.inputs) or not set(settings.actuated) <= set(names):
            raise InputError(
                f"[sim] actuated must name one of the joints ({', '.join(names)}) for each input "
                f"({', '.join(plant.inputs)})."
            )
        return Layout(urdf, joints, positions, speeds, [names.index(n) for n in settings.actuated])
    if plant.A[speeds].any() or not np.array_equal(plant.B[speeds], np.eye(len(joints))):
        raise InputError(
            "[sim] the inputs are not the joints' accelerations, by A and B. If they are forces, "
            "name the joint that each one pushes in [sim] actuated. For any other plant, use "
            'robot = "linear".'
        )
    if plant.offset.any():
        raise InputError(
            "[plant] offset does not fit a robot whose inputs are its joints' accelerations: "
            'inverse dynamics cancel gravity. Remove it, or use [sim] robot = "linear".'
        )
    return Layout(urdf, joints, positions, speeds, None)
