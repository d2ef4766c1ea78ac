"""Our kinematics and dynamics, against closed forms and against PyBullet on random mechanisms."""

import numpy as np
import pytest
from command_line import ROOT

from intersample.core.mechanism import tree
from intersample.core.mechanism.assembly import assemble
from intersample.core.mechanism.unrolled import torque_law
from intersample.core.mechanism.urdf import read_urdf
from intersample.sim import InverseDynamics
from intersample.sim.physics.bullet import World

CASES = ROOT / "tests/core/mechanism/cases"


def random_urdf(random, count=7):
    """A branching tree with every kind of joint, skew axes, turned inertias and bare frames."""

    def words(size):
        return " ".join(map(str, random.uniform(-size, size, 3)))

    parts = ['<link name="l0"/>']
    for i in range(1, count + 1):
        kind = random.choice(["revolute", "continuous", "prismatic", "fixed"][: 3 if i < 3 else 4])
        a, b, c = random.uniform(0.02, 0.03, 3)
        inertial = (
            f'<inertial><origin xyz="{words(0.2)}" rpy="{words(3)}"/><mass value="{i}"/>'
            f'<inertia ixx="{a}" iyy="{b}" izz="{c}" ixy="0.001" ixz="-0.002" iyz="0"/></inertial>'
        )
        parts.append(f'<link name="l{i}">{"" if kind == "fixed" and i % 2 else inertial}</link>')
        parent = random.integers(max(i - 2, 0), i)
        parts.append(
            f'<joint name="j{i}" type="{kind}"><parent link="l{parent}"/>'
            f'<child link="l{i}"/><origin xyz="{words(0.4)}" rpy="{words(3)}"/>'
            f'<axis xyz="{words(2)}"/><limit lower="-2" upper="2" effort="9" velocity="9"/></joint>'
        )
    return f'<robot name="r">{"".join(random.permutation(parts))}</robot>'


@pytest.mark.parametrize("seed", range(12))
def test_points_torques_and_levers_of_a_random_tree(tmp_path, seed):
    random = np.random.default_rng(seed)
    (tmp_path / "r.urdf").write_text(random_urdf(random))
    urdf = read_urdf(tmp_path / "r.urdf")
    world = World(urdf)
    names = list(world.index)
    bodies, frames = assemble(urdf, names)
    q, v, a = random.uniform(-2, 2, (3, len(names))).tolist()
    expected = world.calculateInverseDynamics(world.body, q, v, a)
    assert tree.rigid_torques(bodies, q, v, a, tree.float_trig) == pytest.approx(expected, abs=1e-4)
    law = torque_law(urdf.loaded(names), bodies)
    assert law(q, v, a) == pytest.approx(tree.rigid_torques(bodies, q, v, a, tree.float_trig))
    for index, place in zip(world.index.values(), q, strict=True):
        world.resetJointState(world.body, index, place)
    for index in range(world.links):
        body, frame = frames[world.getJointInfo(world.body, index)[12].decode()]
        point = tree.Point(body, frame[:3, 3])
        here = tree.locate(bodies, point, q, tree.float_trig)
        assert here == pytest.approx(world.getLinkState(world.body, index, 0, 1)[4], abs=1e-6)
        other = random.uniform(-2, 2, len(q)) / 50 + np.multiply(q, 0.98)
        moved = np.subtract(tree.locate(bodies, point, other, tree.float_trig), here)
        bound = np.abs(other - q) @ tree.levers(bodies, point, [2.0] * len(q))
        assert np.linalg.norm(moved) <= bound + 1e-12


def test_two_links_in_a_plane_obey_the_textbook_equations():
    (q1, q2), (v1, v2), (a1, a2) = motion = (0.3, -1.1), (0.7, 2.0), (-3.0, 1.5)
    own, coupling = 0.01 + 0.25**2, 0.5 * 0.25
    inner, outer = 9.81 * 0.75 * np.cos(q1), 9.81 * 0.25 * np.cos(q1 + q2)
    cross, spin = own + coupling * np.cos(q2), coupling * np.sin(q2)
    expected = [
        (2 * cross + 0.25) * a1 + cross * a2 - spin * v2 * (2 * v1 + v2) - inner - outer,
        cross * a1 + own * a2 + spin * v1**2 - outer,
    ]
    dynamics = InverseDynamics(CASES / "plain_arm.urdf", ["shoulder", "elbow"])
    assert dynamics.torques(*motion) == pytest.approx(expected, abs=1e-6)


def test_a_bare_frame_weighs_nothing():
    dynamics = InverseDynamics(CASES / "tool_frame_weighs_1kg.urdf", ["shoulder"])
    assert dynamics.torques([0], [0], [0]) == pytest.approx([-2.4525])


def test_a_leader_carries_the_inertia_and_drag_of_its_mimic(tmp_path):
    mimic = '<mimic joint="left" multiplier="-2"/><dynamics damping="0.1" friction="0.5"/>'
    text = (CASES / "mimic_ignored.urdf").read_text().replace('<mimic joint="left"/>', mimic)
    (tmp_path / "geared.urdf").write_text(text)
    dynamics = InverseDynamics(tmp_path / "geared.urdf", ["left"])
    assert dynamics.torques([0], [-3], [2]) == pytest.approx([0.05 * 2 - 0.4 * 3 - 1], rel=1e-4)
    assert dynamics.torques([0], [0], [2]) == pytest.approx([0.05 * 2 + 1], rel=1e-4)
