"""The way home: gentle, within the limits, clear of the spec's regions, and to x0."""

from dataclasses import replace

import numpy as np
import pytest
from monitored_plans import closed_loop, plan_through
from rigs import CART, Rig, measuring

from intersample.core import Ball, Certificate, NoPlanError, Region, RunError
from intersample.experiments.home.way import way_home
from intersample.launch import load_scenario
from intersample.launch.supervisor.repeat.homing import MOVES, NEAR, homeward
from intersample.runtime.bridge.robot import describe
from intersample.runtime.executor.control.start import Stance, misplacement

STATES = ["x", "y", "vx", "vy"]
REGIONS = {
    "box": Region.box(STATES, {"x": (1, 3), "y": (1, 3)}),
    "rock": Ball({"x": 2, "y": 2}, 1),
    "door": Region.box(STATES, {"x": (3.4, 3.6)}),
}
LIMITS = {"x": (-1, 5), "y": (-1, 5), "ax": (-2, 2), "ay": (-2, 2)}


def corner(spec):
    """Return a task that goes from (0, 0) to (4, 4) by way of (4, 0)."""
    fields = {"limits": LIMITS, "regions": REGIONS, "certificate": Certificate("continuous", 0.5)}
    names = STATES[:2], STATES[2:], ["ax", "ay"]
    return plan_through([[0, 0], [4, 0], [4, 4]], 4.0, *names, spec=spec, **fields)


def dense(plan):
    return plan.trajectory.at(np.linspace(0, plan.duration, 3000))


@pytest.mark.parametrize(
    ("spec", "region"),
    [("not F[0,8] box", "box"), ("G[0,8](not rock)", "rock")],
)
def test_it_goes_gently_round_what_the_spec_keeps_out_of(spec, region):
    task = corner(spec)
    way = way_home(task, task.x_d[-1], {}, 1.0)
    path, usual = dense(way), np.abs(dense(task)).max(axis=0)
    assert REGIONS[region].distance(path[:, : 4 if region == "box" else 2]).min() > 0.3
    assert (np.abs(path[:, 2:]).max(axis=0) <= 0.6 * usual[2:]).all()
    assert np.abs(path[way.duration * np.linspace(1, 0, 3000) <= 1]).max() < 1e-3
    assert region in way.spec and not way.certificate.warnings


def test_a_door_is_passed_only_with_a_warning(monkeypatch):
    monkeypatch.setattr("intersample.experiments.home.way._SEARCH_TIME", 2)
    way = way_home(task := corner("not door U[0,8] x >= 3"), task.x_d[-1], {}, 1.0)
    assert "breaks `not door`" in way.certificate.warnings[0] and way.spec is None


def test_the_robots_own_limits_bind_it():
    way = way_home(task := corner(None), task.x_d[-1], {"vx": (-0.3, 0.3)}, 1.0)
    assert np.abs(dense(way)[:, 2]).max() == pytest.approx(0.3, rel=0.1)
    assert np.abs(dense(way)[:, 2]).max() <= 0.3 + 1e-6


def test_it_comes_back_from_past_the_tasks_limits_but_not_from_past_the_robots():
    task, here = corner("G[0,8](x <= 4.5)"), np.array([5.2, 0, 0, 0])
    assert dense(way_home(task, here, {}, 1.0))[:, 0].max() <= 5.2 + 1e-6
    with pytest.raises(RunError, match=r"x is 5\.2, past the robot's own limits"):
        way_home(task, here, {"x": (-5, 5)}, 1.0)


def test_what_cannot_be_done_is_refused(monkeypatch):
    monkeypatch.setattr("intersample.experiments.home.way._TRIES", 1)
    task = corner("G[0,8](not box)")
    with pytest.raises(RunError, match=r"0\.5 inside what `not box` keeps out of"):
        way_home(task, np.array([1.5, 2, 0, 0]), {}, 1.0)
    with pytest.raises(NoPlanError, match="no way home"):
        way_home(corner(None), task.x_d[-1], {"ax": (0, 2)}, 1.0)


def test_a_start_in_motion_is_refused(here):
    (here / "cart.toml").write_text(CART)
    task = load_scenario("cart.toml", ["plant.x0=[0,0.3]"]).make_plan()
    with pytest.raises(RunError, match=r"cannot stay at x0, where x changes by 0\.3"):
        way_home(task, np.zeros(2), {}, 1.0)


LIFT = ["plant.offset=[0,-9.81]", "limits.a=[6,14]", "planner.start_from_zero_input=false"]


@pytest.mark.parametrize(
    ("measured", "x", "overrides", "flaw"),
    [
        ("x", -0.008, [], {"friction": 0.5}),
        ("xv", 0.008, [], {"friction": 0.5, "late": 1}),
        ("x", 0.5, LIFT, {"strength": 0.97}),
    ],
    ids=["a short way", "every state", "held up"],
)
def test_one_move_ends_near_enough_for_a_run_to_start(here, measured, x, overrides, flaw):
    (here / "cart.toml").write_text(CART)
    scenario = load_scenario("cart.toml", overrides)
    task = measuring(scenario.make_plan(), *measured)
    scenario, rig = replace(scenario, plant=task.plant), Rig(task.plant, [x, 0], step=1e-3, **flaw)

    def far():
        stance = Stance.of([0], [rig.read()])
        return misplacement(task, scenario.executor, stance, scenario.monitor.noise, NEAR)

    assert far()
    move = homeward(scenario, task, describe(rig, True), Stance.of([0], [rig.read()]), 1.0)
    summary = closed_loop(*move, rig).run().summary
    assert summary["completed"] and summary["at_rest"] and not far() and abs(rig.x[0]) < 0.002


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(40))
def test_a_cart_that_sticks_and_slips_gets_home(here, seed):
    (here / "cart.toml").write_text(CART)
    scenario, rng = load_scenario("cart.toml"), np.random.default_rng(seed)
    task, x = scenario.make_plan(), rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 0)
    flaws = {"strength": rng.uniform(0.8, 1.25), "load": rng.uniform(-0.2, 0.2)}
    flaws |= {"friction": rng.uniform(0, 0.6), "late": int(rng.integers(5))}
    rig = Rig(task.plant, [x, 0], step=1e-3, **flaws)
    rig.breakaway = rng.uniform(1, 1.5)
    for move in range(MOVES):
        way = homeward(scenario, task, describe(rig, True), Stance.of([0], [rig.read()]), 2**move)
        assert closed_loop(*way, rig).run().summary["stop_reason"] is None
        stance = Stance.of([0], [rig.read()])
        if not misplacement(task, scenario.executor, stance, scenario.monitor.noise, NEAR):
            break
    print(f"{move + 1} moves")
    assert misplacement(task, scenario.executor, stance, scenario.monitor.noise) is None
