"""A refusal claims only what was proved, and leads with the setting that caused it."""

import pytest

from intersample.core import NoPlanError
from intersample.planner import plan
from intersample.planner.encoding.formula.logic import Logic
from intersample.planner.task.deadline import Clock

from .oracle import CART

USUAL = {"tau": 0.25, "limits": {"a": (-1, 1)}, "time_limit": 600}


def refusal(spec, x0=(0, 0), **options):
    with pytest.raises(NoPlanError) as error:
        plan(CART, x0, spec=spec, **USUAL | options)
    return error.value


@pytest.mark.parametrize(
    ("spec", "setting", "cause"),
    [
        ("F[0,2](x >= 1.5)", {"end_at_rest": True}, "impossible"),
        ("F[0,2](x >= 1.5)", {"feedback_reserve": 0.5}, "not-certified"),
        ("F[0,2](x >= 1.5)", {"margin": 1}, "impossible"),
        ("G[1,1](v >= 0.9)", {"horizon": 3}, "impossible"),
    ],
)
def test_a_setting_that_is_the_cause_comes_first(spec, setting, cause):
    limits = {"a": (-1, 1)} | ({"x": (-1, 0.6)} if "horizon" in setting else {})
    error = refusal(spec, limits=limits, **setting)
    assert str(error).startswith(f"[planner] {next(iter(setting))}") and error.cause == cause
    assert plan(CART, [0, 0], spec=spec, **USUAL | {"limits": limits}).certificate.robustness > 0


def test_a_setting_that_is_not_the_cause_is_not_named():
    error = refusal("F[0,2](x >= 3)", end_at_rest=True, feedback_reserve=0.5, horizon=3, margin=0.1)
    assert error.cause == "impossible" and "for any input" in str(error)
    assert not any(word in str(error) for word in ("end_at_rest", "reserve", "horizon"))


def test_advice_names_nothing_that_is_already_so():
    spec = "G[0.3,0.4](a >= 0.9) and G[0.45,0.55](a <= -0.9) and G[0.6,0.7](a >= 0.9)"
    for options in ({}, {"model": "free"}):
        assert "free" not in str(refusal(spec, tau=1, **options))


def test_a_strict_bound_is_not_met_on_its_edge():
    assert refusal("G[0,1](v > 0)").cause == "impossible"
    assert refusal("G[1,1](x > 0.1 and x <= 0.1)").cause == "not-certified"


@pytest.mark.parametrize("spec", ["G[1,2](x == 0.1)", "G[0,1](a >= 0 and a <= 0)", "x >= 0"])
def test_an_equality_is_met_to_rounding(spec):
    certificate = plan(CART, [0, 0], spec=spec, **USUAL).certificate
    assert -1e-11 < certificate.robustness <= 0 <= certificate.robustness + certificate.tolerance


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9])
def test_a_spec_that_fails_by_a_hair_is_no_plan(gap):
    assert refusal(f"G[1,2](x >= 0.1 and x <= {0.1 - gap!r})").cause != "out-of-time"


def test_a_margin_goes_to_the_clauses_that_can_have_it():
    made = plan(
        CART, [0, 0], spec="G[0,2](v >= 0 and x <= 5) and F[0,2](x >= 1)", margin=0.3, **USUAL
    )
    assert made.x_d[-1, 0] == pytest.approx(1.3, rel=1e-3)
    assert "robustness 0" in made.certificate.warnings[0]


def test_a_margin_may_be_the_best_there_is():
    made = plan(CART, [0, 0], spec="G[2,3](abs(x - 0.5) <= 0.1)", margin=0.1, **USUAL)
    assert made.certificate.robustness == pytest.approx(0.1, abs=1e-6)


def test_a_clause_with_no_margin_keeps_an_unlimited_input_in_bounds():
    made = plan(CART, [0, 0], tau=0.25, spec="G[0,2](v >= 0) and F[0,2](x >= 1)")
    assert 1.1 < made.x_d[-1, 0] < 20


def test_the_time_limit_covers_building_the_problem(monkeypatch):
    built, add = [], Logic._node

    def counted(logic, *arguments):
        built.append(1)
        return add(logic, *arguments)

    monkeypatch.setattr(Logic, "_node", counted)
    monkeypatch.setattr(Clock, "remaining", 0.0)
    assert refusal("G[0,1000](x <= 1 or v <= 1 or x + v <= 1)").cause == "out-of-time"
    assert len(built) < 5000  # of 16,000
