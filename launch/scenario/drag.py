"""Which of [sim] friction and damping the drives are told of.

They are disturbances, which feedback must overcome. But an acceleration is very little torque on a
light joint, so no input could move it against a drag that its motor would hardly notice.
"""

import math
from dataclasses import replace

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.mechanism.tree import float_trig, rigid_torques
from intersample.core.system.plant import Limits, Plant
from intersample.sim.settings import SimSettings

_STALLS = 0.25  # of the torque that the greatest acceleration asks for
_SLIGHT = 0.1  # of the joint's rated effort


def with_drag_known(
    plant: Plant, x0: Vector, limits: Limits, sim: SimSettings
) -> tuple[Plant, list[str]]:
    """Return the plant with such drag in its model, as it must be on a real arm; and notes."""
    arm = plant.arm
    if arm is None or arm.actuated is not None or not (sim.friction or sim.damping):
        return plant, []
    q, still = x0[arm.positions].tolist(), [0.0] * len(arm.joints)
    weight = rigid_torques(arm.bodies, q, still, still, float_trig)
    joints, notes = list(arm.joints), []
    for key, amount in (("friction", sim.friction), ("damping", sim.damping)):
        stalled = []
        for i, (joint, unit) in enumerate(zip(joints, np.eye(len(q)).tolist(), strict=True)):
            inertia = rigid_torques(arm.bodies, q, still, unit, float_trig)[i] - weight[i]
            # With no limit, a brisk motion's acceleration and speed stand in.
            most = _reach(limits, plant.inputs[i], 10.0)
            speed = _reach(limits, plant.states[arm.speeds[i]], 1.0)
            drag = amount * (1.0 if key == "friction" else speed)
            if _STALLS * inertia * most < drag <= _SLIGHT * joint.rated < math.inf:
                joints[i] = replace(joint, **{key: getattr(joint, key) + amount})
                stalled.append(f"'{joint.name}'")
        if stalled:
            notes.append(
                f"[sim] {key} would stall the light joint{'s' * (len(stalled) > 1)} "
                f"{', '.join(stalled)}, so the inverse dynamics compensate it there. For a real "
                "arm, write it in the URDF's <dynamics>."
            )
    return replace(plant, arm=replace(arm, joints=joints)), notes


def _reach(limits: Limits, name: str, default: float) -> float:
    most = max(map(abs, limits.get(name, (math.inf,))))
    return most if most < math.inf else default
