"""Ordinary plants and awkward tasks, each with its right answer, planned and then run."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from monitored_plans import closed_loop

from intersample.core import InputError, NoPlanError
from intersample.launch import load_scenario
from intersample.planner import plan

from ..feasible import true_signals
from ..oracle import CART

ROBUSTNESS = {
    "aircraft-pitch": 0.004,
    "ball-beam": 0.005,
    "bounded": 50_000,
    "crazyflie": 0.2,
    "decaying-gust": 0.05,
    "heated-room": 0.1,
    "hold-still": 0.1,  # it asks for 0.08, and doing nothing has more
    "idle-filter": 0.05,
    "lane-change": 0.2,
    "long-dwell": 0.08,
    "motor-position": 0.02,
    "motor-speed": 0.02,
    "moving-target": 0.1,
    "one-segment": 0.05,
    "quadruple-tank": 0.2,
}
QUICK_RUNS = ("motor-position", "decaying-gust", "moving-target", "forward")
RATES = {"bounded": 10, "heated-room": 1, "quadruple-tank": 10, "motor-position": 1000}


def scenario(name, *overrides):
    path = Path(__file__).with_name(f"{name}.toml")
    return load_scenario(path, ["planner.time_limit=600", *overrides])


@cache
def planned(name):
    return scenario(name).make_plan()


def refusal(name):
    with pytest.raises(NoPlanError) as error:
        planned(name)
    return error.value


@pytest.mark.parametrize("name", ROBUSTNESS)
def test_a_case_is_planned_near_its_best_robustness(name):
    made = planned(name)
    assert made.certificate.robustness == pytest.approx(ROBUSTNESS[name], rel=0.01)
    assert made.certificate.robustness >= (scenario(name).planner.margin or 0)
    assert np.isfinite(true_signals(made)).all()  # which checks that each sample is reached


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.sweep] * (name not in QUICK_RUNS))
        for name in (*ROBUSTNESS, "forward", "strict")
    ],
)
def test_a_case_meets_its_spec_in_a_run(name):
    loaded = scenario(name, f"executor.rate={RATES.get(name, 200)}")
    assert closed_loop(loaded, planned(name)).run().summary["verdict"] == "satisfied"


@pytest.mark.parametrize("name", ["motor-position", "one-segment"])
def test_the_default_model_gives_way_to_free_and_says_so(name):
    made = planned(name)
    assert made.A_d is None and 'uses "free"' in made.certificate.warnings[0]
    with pytest.raises(NoPlanError, match='model = "free"'):
        scenario(name, 'planner.model="zoh"').make_plan()


def test_an_unstable_plant_over_a_longer_horizon():
    made = load_scenario("cart-pole", ["planner.horizon=6", 'planner.model="zoh"']).make_plan()
    assert made.certificate.robustness == pytest.approx(0.08, rel=1e-3)


def test_a_clause_with_no_margin_leaves_the_others_theirs():
    forward, strict = planned("forward"), planned("strict")
    for made in (forward, strict):
        assert -1e-9 < made.certificate.robustness <= 0
        assert true_signals(made)[:, 1].min() >= -1e-9
    assert forward.x_d[-1, 0] == pytest.approx(20, rel=1e-3)
    assert "planned with robustness 0.002" in strict.certificate.warnings[-1]


def test_a_small_breach_is_not_lost_beside_a_large_distance():
    error = refusal("contradiction")
    assert error.cause == "impossible" and "falls short of 0 by 0.1." in str(error)


def test_a_horizon_that_was_rounded_up_proves_nothing():
    assert refusal("horizon").cause == "not-certified"
    assert scenario("horizon", "planner.tau=0.1").make_plan().certificate.robustness > 0


def test_a_start_that_must_overshoot_a_limit_is_impossible():
    error = refusal("near-speed-limit")
    assert error.cause == "impossible" and "ime ran out" not in str(error)
    assert "[limits] v within [-2.58309, 2.58309]; [limits] j within" in str(error)


def test_a_task_too_large_for_memory_is_refused_before_it_is_built():
    spec = " and ".join(f"x + {i / 100}*v <= 1" for i in range(400))
    with pytest.raises(InputError, match="too large to solve"):
        plan(CART, [0, 0], tau=0.01, spec=f"G[0,10]({spec})", limits={"a": (-10, 10)})
