"""Stops on the planned path, and their rehearsal against what whole runs then do."""

from dataclasses import replace

import numpy as np
import pytest
from faulty_robots import CASES, task
from monitored_plans import closed_loop
from scipy.integrate import cumulative_trapezoid

from intersample.core.stl.keep_out import regions_of
from intersample.launch.terminal.lines.stop import rest_note, stop_warnings
from intersample.runtime.executor.control.envelope import Envelope
from intersample.runtime.executor.stopping.path import PathLaw, PathStop
from intersample.runtime.executor.stopping.rehearsal import rehearse

BESIDE = CASES / "beside-obstacle.toml"
FALLING = (
    "plant.offset=[0, 0, 0, -0.2]",
    "plant.A=[[0,0,1,0],[0,0,0,1],[0,0,-0.02,0],[0,0,0,-0.1]]",
)
PLANAR = ("reach-avoid", "either-or", "narrow-passage", "door-puzzle")


def rehearsal(scenario, plan):
    return rehearse(closed_loop(scenario, plan).controller.stopping, regions_of(plan))


def off_the_path(plan, positions):
    path = plan.state(np.linspace(0, plan.duration, 20_000))[:, :2]
    return max(np.linalg.norm(path - place, axis=1).min() for place in positions)


@pytest.mark.parametrize("overrides", [(), FALLING])
def test_its_input_gives_its_motion_and_keeps_to_the_limits_and_the_path(overrides):
    _, plan = task(BESIDE, *overrides)
    law = PathLaw.of(plan, Envelope.of_plan(plan, {}), 0.002)
    stops = PathStop(law, np.array([0.0, 1.3, 3.1, 4.4]))
    states, inputs = [], []
    while stops.under_way.any() or len(states) < 2:
        states.append(stops.state)
        inputs.append(np.where(stops.under_way[:, None], stops.input, np.nan))
        stops.advance(0.002)
    states, inputs = np.array(states), np.array(inputs)
    assert np.nanmax(np.abs(inputs)) <= 1 + 1e-6
    rates = plan.plant.derivative(states, inputs)
    moved = cumulative_trapezoid(rates, dx=0.002, axis=0, initial=0)
    assert np.nanmax(np.abs(states[0] + moved - states)) < 0.01
    assert off_the_path(plan, states[::50, :, :2].reshape(-1, 2)) < 1e-3
    assert np.abs(stops.state[:, 2:]).max() < 1e-6


def test_a_stop_where_the_plan_is_all_but_still_gives_no_kick():
    creep = ("plant.x0=[0, 0.001]", "task.spec=G[0,2](x <= 1)", "planner.end_at_rest=false")
    loop = closed_loop(*task(CASES / "first-move.toml", *creep))
    outcome = loop.run(stop_at=1.0)
    assert loop.executor.outcome()["stop"] == "path" and outcome.summary["at_rest"]
    assert np.abs(outcome.x[:, 1]).max() < 0.0015


def test_ctrl_c_beside_an_obstacle_stops_on_the_path_where_the_rehearsal_said():
    scenario, plan = task(BESIDE)
    found = rehearsal(scenario, plan)
    said = min(found["stops"], key=lambda stop: abs(plan.state(stop["t"])[0] - 4.5))
    loop = closed_loop(scenario, plan)
    outcome = loop.run(stop_at=said["t"])
    assert (found["kind"], found["unsafe"], loop.executor.outcome()["stop"]) == ("path", [], "path")
    assert outcome.summary["at_rest"] and not outcome.summary["violations"]
    assert off_the_path(plan, outcome.x[::10, :2]) < 0.005
    assert outcome.x[-1] == pytest.approx(said["rest"], abs=0.05)


def test_the_warned_times_are_those_from_which_a_straight_stop_enters_the_box(monkeypatch):
    monkeypatch.setattr(PathLaw, "of", lambda *arguments: None)
    scenario, plan = task(BESIDE)
    found = rehearsal(scenario, plan)
    spans = [(span["from"], span["to"]) for span in found["unsafe"]]
    assert (
        found["kind"] == "brake" and "breaks `not box`, by up to" in stop_warnings(plan, found)[0]
    )
    entered = 0
    for t in np.linspace(2, 6, 6):
        if closed_loop(scenario, plan).run(stop_at=t).summary["violations"].get("region"):
            entered += 1
            assert any(start <= t <= end for start, end in spans)
    assert entered and sum(end - start for start, end in spans) < plan.duration / 2


def test_a_plan_that_ends_at_speed_before_a_limit_is_warned_of():
    spec = "task.spec=G[2,2](x >= 0.8 and v >= 2)"
    scenario, plan = task(
        CASES / "first-move.toml", spec, "limits.x=[-1, 1]", "planner.end_at_rest=false"
    )
    found = rehearsal(scenario, plan)
    x, v = plan.x_d[-1] + 0.01 * plan.plant.derivative(plan.x_d[-1], plan.u_d[-1])  # a last tick
    assert found["unsafe"][-1]["by"] == pytest.approx(
        x + v**2 / 8 - 1, abs=v * 0.01
    )  # a tick's travel
    (warning,) = stop_warnings(plan, found)
    assert "takes x past its limit" in warning and "set [planner] end_at_rest = true" in warning
    assert "and rests at x = 1." in rest_note(plan, found)


def test_thrusters_that_only_push_are_braked_straight():
    pair = ('plant.inputs=["left", "right"]', "plant.B=[[0, 0], [1, -1]]", "planner.model=free")
    scenario, plan = task(CASES / "first-move.toml", *pair, "limits={left=[0, 3], right=[0, 3]}")
    found, loop = rehearsal(scenario, plan), closed_loop(scenario, plan)
    assert (found["kind"], found["unsafe"]) == ("brake", [])
    assert loop.run(stop_at=0.8).summary["at_rest"] and loop.executor.at_rest


def test_an_arm_with_no_acceleration_limits_is_braked_within_its_torques(here):
    urdf = (CASES / "two-joints.urdf").read_text()
    (here / "weak.urdf").write_text(urdf.replace('effort="50"', 'effort="0.5"', 1))
    swing = ("task.spec=G[2,2](v1 >= 2 and q1 <= 1)", "planner.end_at_rest=false", "limits={}")
    exact = (f"sim.robot={here}/weak.urdf", "sim.mass_scale=1", "executor.rate=200")
    scenario, plan = task(CASES / "heavy-arm.toml", *swing, *exact)
    loop = closed_loop(scenario, plan)
    laws = loop.controller.stopping
    assert not rehearse(laws)["unsafe"]
    summary = loop.run().summary
    assert summary["at_rest"] and not summary["violations"]
    laws.law.brake.caps[:] = np.inf
    assert "takes pan_torque past its limit" in [span["what"] for span in rehearse(laws)["unsafe"]]


@pytest.mark.sweep
@pytest.mark.parametrize("name", PLANAR)
def test_no_stop_of_a_planar_task_enters_an_obstacle_unwarned(name):
    scenario, plan = task(name, "executor.rate=100", "planner.time_limit=600")
    spans = [(span["from"], span["to"]) for span in rehearsal(scenario, plan)["unsafe"]]
    rng, warned, least = np.random.default_rng(PLANAR.index(name)), 0, np.inf
    for t in rng.uniform(0, plan.duration, 25):
        sim = replace(scenario.sim, robot="linear", mass_scale=rng.uniform(0.97, 1.03))
        outcome = closed_loop(replace(scenario, sim=sim), plan).run(stop_at=t)
        assert outcome.summary["at_rest"]
        if any(start <= t <= end for start, end in spans):
            warned += 1
            continue
        observed = plan.plant.observe(np.hstack([outcome.x, outcome.u]))
        for region in regions_of(plan):
            margins = region.margin(outcome.t, observed)[region.applies(outcome.t, t)]
            least = min(least, margins.min(initial=np.inf))
    print(f"{name}: {warned} of 25 stops were warned of; the others kept {least:.3g} clear")
    assert 0 <= least < np.inf and warned < 5
