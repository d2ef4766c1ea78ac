"""Seeded tool tasks, each built around a known motion, and judged by PyBullet's own kinematics."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from intersample.core import NoPlanError
from intersample.core.mechanism.urdf import find_urdf, read_urdf
from intersample.launch import load_scenario
from intersample.sim.physics.bullet import World

ROBOTS = (
    ("kuka_iiwa/model.urdf", "lbr_iiwa_joint_", "lbr_iiwa_link_7", [0, 0.5, 0, -1.3, 0, 1, 0]),
    ("franka_panda/panda.urdf", "panda_joint", "panda_hand", [0, -0.2, 0, -2, 0, 1.8, 0.8]),
)
AXES, OFFSET = ("tool_x", "tool_y", "tool_z"), [0.0, 0.0, 0.1]
SPEED, ACCELERATION = 1.5, 6.0
CLEAR = 0.03  # metres, by which the known motion meets its task


@cache
def kinematics(robot):
    """Return the joints' names and limits, and PyBullet's map from postures to the tool."""
    file, prefix, link, _ = ROBOTS[robot]
    urdf, names = read_urdf(find_urdf(file, Path.cwd())), [f"{prefix}{i + 1}" for i in range(7)]
    world = World(urdf)
    links = [world.getJointInfo(world.body, i)[12].decode() for i in range(world.links)]

    def tool(q):
        world.resetJointStatesMultiDof(world.body, [world.index[n] for n in names], q[:, None])
        place, turn = world.getLinkState(world.body, links.index(link), 0, 1)[4:6]
        return place + np.reshape(world.getMatrixFromQuaternion(turn), (3, 3)) @ OFFSET

    limits = np.array([(urdf.joints[n].low, urdf.joints[n].high) for n in names]).T
    return names, limits, lambda postures: np.array([tool(q) for q in postures])


@dataclass
class Shape:
    center: np.ndarray
    size: float
    round: bool

    def depth(self, places):
        return self.size - np.linalg.norm(places - self.center, 2 if self.round else np.inf, -1)

    def table(self):
        center = dict(zip(AXES, self.center.tolist(), strict=True))
        box = {axis: [c - self.size, c + self.size] for axis, c in center.items()}
        return {"center": center, "radius": self.size} if self.round else box


def draw(seed):
    """Return a scenario, its goals with their windows, its obstacle and its table's height."""
    random, robot = np.random.default_rng(seed), seed % 2
    names, (low, high), tool = kinematics(robot)
    t = np.linspace(0, 4, 161)
    first, second = np.clip(t / 1.5, 0, 1)[:, None], np.clip((t - 1.5) / 2.5, 0, 1)[:, None]
    while True:
        start = ROBOTS[robot][3] + random.uniform(-0.7, 0.7, 7)
        out, across, detour = random.uniform(-1, 1, (3, 7)) * [[0.9], [1.7], [0.7]]
        q = start + detour * 64 * (second * (1 - second)) ** 3
        for move, s in ((out, first), (across, second)):
            q = q + move * s**3 * (10 - 15 * s + 6 * s**2)
        rates = (np.abs(np.diff(q, n, axis=0)).max() / t[1] ** n for n in (1, 2))
        if (q < low).any() or (q > high).any() or next(rates) > SPEED or next(rates) > ACCELERATION:
            continue
        path = tool(q)
        # The obstacle stands on the straight way from one goal to the other.
        obstacle = Shape((path[60] + path[-1]) / 2, 0.0, random.random() < 0.3)
        obstacle.size = float(-obstacle.depth(path).max() - CLEAR)
        if obstacle.size > 0.03:
            break
    goals = [
        (Shape(path[i], random.uniform(CLEAR, 0.08), random.random() < 0.3), window)
        for i, window in ((60, (1, 1.5 + random.integers(2) / 2)), (-1, (3.5, 4)))
    ]
    table = float(path[:, 2].min() - CLEAR)
    visits = " and ".join(f"F[{a},{b}] goal{i}" for i, (_, (a, b)) in enumerate(goals))
    regions = {f"goal{i}": goal.table() for i, (goal, _) in enumerate(goals)}
    scenario = {
        "sim": {"robot": ROBOTS[robot][0], "joints": names},
        "plant": {"x0": start.tolist()},
        "points": {"tool": {"link": ROBOTS[robot][2], "offset": OFFSET}},
        "limits": {"v*": [-SPEED, SPEED], "a*": [-ACCELERATION, ACCELERATION]},
        "regions": {**regions, "obstacle": obstacle.table()},
        "task": {"spec": f"{visits} and G[0,4](not obstacle and tool_z >= {table})"},
        "planner": {"tau": 0.5, "end_at_rest": True, **({"margin": 0.01} if seed % 5 == 4 else {})},
    }
    return tomli_w.dumps(scenario), goals, obstacle, table


def planned(seed, folder):
    """Return the certificate, and the robustness that PyBullet's kinematics show."""
    text, goals, obstacle, table = draw(seed)
    (folder / "task.toml").write_text(text)
    plan, tool = load_scenario(folder / "task.toml").make_plan(), kinematics(seed % 2)[2]
    t = np.linspace(0, 4, 2001)
    path = tool(plan.state(t)[:, :7])

    def deepest(shape, start, end):
        within = np.where((start <= t) & (t <= end), shape.depth(path), -np.inf)
        best, step = t[within.argmax()], t[1]
        for _ in range(3):  # that moment lies between the samples
            near = np.clip(best + np.linspace(-step, step, 41), start, end)
            depths = shape.depth(tool(plan.state(near)[:, :7]))
            best, step = near[depths.argmax()], step / 20
        return depths.max()

    seen = [-deepest(obstacle, 0, 4), path[:, 2].min() - table]
    seen += [deepest(goal, *window) for goal, window in goals]
    return plan.certificate, min(seen)


def check(certificate, seen):
    assert certificate.robustness > 0
    # PyBullet reports a link's frame in single precision.
    assert certificate.robustness - 1e-6 <= seen <= certificate.robustness + 1e-4


@pytest.mark.parametrize("seed", [0, 9])
def test_a_tool_task_gets_a_plan_whose_certificate_is_true_and_tight(tmp_path, seed):
    check(*planned(seed, tmp_path))


@pytest.mark.sweep
def test_nine_tool_tasks_in_ten_get_a_plan(tmp_path):
    refused = []
    for seed in range(100):
        try:
            check(*planned(seed, tmp_path))
        except NoPlanError as error:
            refused.append(f"{seed}: {error}")
    print(f"{100 - len(refused)} of 100 planned", *refused, sep="\n")
    assert len(refused) <= 10
