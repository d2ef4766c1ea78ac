"""An exported plan holds the plan's own values, in a form that other tools read."""

import csv
import json
import re

import numpy as np
import pytest
from command_line import ROOT
from monitored_plans import cart_plan

from intersample.core import InputError, Plant
from intersample.core.plan.export import export_plan
from intersample.launch import load_scenario
from intersample.planner import plan

CART = cart_plan()


@pytest.fixture(scope="module")
def arm():
    case = ROOT / "tests/core/mechanism/cases/joints_listed_tip_first.toml"
    return load_scenario(case, ['points.tip={link = "jaw"}']).make_plan()


def columns(path):
    with path.open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


@pytest.mark.parametrize(("rate", "rows"), [(None, 201), (1000, 2001), (0.7, 3), (1e-9, 2)])
def test_the_rows_run_from_the_start_to_the_very_end(tmp_path, rate, rows):
    assert export_plan(CART, tmp_path / "plan.csv", rate) == []
    found = columns(tmp_path / "plan.csv")
    assert list(found) == ["t", "x", "v", "a"] and len(found["t"]) == rows
    assert found["t"][[0, -1]].tolist() == [0, 2] and (np.diff(found["t"]) > 0).all()
    assert (found["v"] == CART.state(found["t"])[:, 1]).all()


def test_an_arms_table_names_its_joints_points_and_torques(tmp_path, arm):
    export_plan(arm, tmp_path / "plan.csv")
    found = columns(tmp_path / "plan.csv")
    assert (found["gripper"] == found["q1"]).all() and found["gripper"].max() > 0.3
    assert found["tip_x"] == pytest.approx(0.5 * np.cos(found["shoulder"]))
    assert found["shoulder_torque"][-1] == pytest.approx(-9.81 * (0.25 + 0.052), abs=0.01)


@pytest.mark.parametrize("name", ["motion.json", "motion.YAML"])
def test_a_joint_trajectory_has_the_fields_of_the_ros_message(tmp_path, arm, name):
    export_plan(arm, tmp_path / name, 30)
    text = (tmp_path / name).read_text()
    message = json.loads(text)
    assert message["joint_names"] == ["gripper", "shoulder"] and not re.search(r"\de[-+]", text)
    assert len(message["points"]) == 31
    for point in message["points"]:
        t = point["time_from_start"]["sec"] + point["time_from_start"]["nanosec"] / 1e9
        assert point["positions"] + point["velocities"] == pytest.approx(arm.state(t), abs=1e-7)
        assert point["accelerations"] == pytest.approx(arm.input(t), abs=1e-7)


def test_a_plant_with_no_urdf_gives_its_positions_or_is_refused(tmp_path):
    assert "position states" in export_plan(CART, tmp_path / "cart.json")[0]
    assert json.loads((tmp_path / "cart.json").read_text())["joint_names"] == ["x"]
    tank = plan(Plant(["h"], ["flow"], [[-1]], [[1]]), [0], tau=1, u_d=[[0], [1]])
    with pytest.raises(InputError, match=r"no such pair\. Export to a \.csv"):
        export_plan(tank, tmp_path / "tank.json")


@pytest.mark.parametrize("rate", [0, -1, np.nan, np.inf, 1e12])
def test_an_absurd_rate_is_refused_and_writes_nothing(tmp_path, rate):
    with pytest.raises(InputError, match="--rate"):
        export_plan(CART, tmp_path / "plan.csv", rate)
    assert not list(tmp_path.iterdir())
