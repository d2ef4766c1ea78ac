"""Our kinematics and dynamics against Pinocchio's, on the robots of example-robot-data.

pip install -r benchmarks/requirements.txt && python benchmarks/dynamics.py
"""

from pathlib import Path

import numpy as np
import pinocchio

from intersample.core.mechanism import tree
from intersample.core.mechanism.assembly import assemble
from intersample.core.mechanism.urdf import read_urdf

ARMS = ("ur3_robot", "ur5_robot", "ur10_robot", "panda", "kinova", "z1", "xarm7", "so100", "so101")
OTHERS = ("baxter", "talos_left_arm", "solo12")
MOTIONS = 50


def differences(path: Path) -> tuple[int, float, float]:
    """Return the joints, and the greatest difference in a torque and in any link's place."""
    urdf, random = read_urdf(path), np.random.default_rng(0)
    bodies, frames = assemble(urdf, list(urdf.joints))
    model = pinocchio.buildModelFromUrdf(str(path))
    data, torque, place = model.createData(), 0.0, 0.0
    order = [model.joints[model.getJointId(name)].idx_v for name in urdf.joints]
    for theirs in random.uniform(-2, 2, (MOTIONS, 3, len(order))):
        q, v, a = theirs[:, order].tolist()
        posture = pinocchio.integrate(model, pinocchio.neutral(model), theirs[0])
        expected = pinocchio.rnea(model, data, posture, theirs[1], theirs[2])[order]
        ours = tree.rigid_torques(bodies, q, v, a, tree.float_trig)
        torque = max(torque, np.abs(expected - ours).max())
        pinocchio.framesForwardKinematics(model, data, posture)
        for link, (body, frame) in frames.items():
            ours = list(
                tree.locate(bodies, tree.Point(body, frame[:3, 3].tolist()), q, tree.float_trig)
            )
            expected = data.oMf[model.getFrameId(link, pinocchio.BODY)].translation
            place = max(place, np.abs(expected - ours).max())
    return len(order), torque, place


def main() -> None:
    """Print a row for each robot."""
    shares = (folder / "share/example-robot-data" for folder in Path(pinocchio.__file__).parents)
    robots = next(filter(Path.is_dir, shares))
    print("| Robot | Joints | Torque, N m | Place, m |\n|---|---|---|---|")
    for name in ARMS + OTHERS:
        joints, torque, place = differences(next(robots.rglob(f"{name}.urdf")))
        print(f"| {name} | {joints} | {torque:.0e} | {place:.0e} |")


if __name__ == "__main__":
    main()
