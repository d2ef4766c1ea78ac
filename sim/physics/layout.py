"""Which of a plant's states and inputs belong to which joints of a URDF."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from intersample.core.errors import InputError
from intersample.core.mechanism.urdf import Joint, Urdf, find_urdf, read_urdf
from intersample.core.system.plant import Plant
from intersample.sim.settings import SimSettings


@dataclass(frozen=True)
class Layout:
    """For each joint in turn, the index of its position and of its speed among the states."""

    urdf: Urdf
    joints: list[Joint]
    positions: list[int]
    speeds: list[int]
    actuated: list[int] | None  # the joint that each input pushes; None if inputs accelerate


def lay_out(plant: Plant, settings: SimSettings) -> Layout:
    """Match the plant to the robot. A state is a position if A makes its rate another state."""
    urdf = read_urdf(find_urdf(settings.robot, Path.cwd()))
    names = list(urdf.joints if settings.joints is None else settings.joints)
    joints = urdf.select(names, "[sim] joints")
    positions: list[int] = []
    speeds: list[int] = []
    for index, row in enumerate(plant.A):
        rate = int(row.argmax())
        plain = np.count_nonzero(row) == 1 and row[rate] == 1 and not plant.B[index].any()
        if plain and rate != index and index not in speeds and rate not in positions + speeds:
            positions.append(index)
            speeds.append(rate)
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
    return Layout(urdf, joints, positions, speeds, None)
