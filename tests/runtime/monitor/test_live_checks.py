"""The tube, Theorem 5, the limits and the data check, on samples with known faults."""

from dataclasses import replace

import numpy as np
import pytest
from monitored_plans import cart_plan, checked, followed, plan_through

from intersample.core import Certificate, InputError, Plant, Region
from intersample.planner import plan as make_plan
from intersample.runtime.monitor.checks.suite import Checks
from intersample.runtime.monitor.recorder.summary import exit_code
from intersample.runtime.monitor.settings import MonitorSettings

PLAN = cart_plan()


def of_kind(lines, kind):
    return [line for line in lines if line.kind == kind]


def test_a_robot_on_the_plan_logs_nothing():
    found, lines = checked(PLAN, *followed(PLAN, after=0.3))
    assert lines == []
    assert (found["verdict"], found["decided_at"]) == ("satisfied", 2.0)
    assert found["robustness"] == pytest.approx([1, 1])
    assert max(found["max_error"].values()) < 1e-12


def test_a_tube_episode_is_two_lines_with_its_peak():
    t, x, u = followed(PLAN)
    x[600:700, 0] += 0.6
    x[650, 0] += 0.2
    _, (opened, closed) = checked(PLAN, t, x, u)
    assert (opened.kind, opened.event, opened.subject) == ("tube", "open", "x")
    assert (opened.t, opened.interval, opened.bound) == (0.6, 1, 0.5)
    assert (closed.event, closed.start, closed.t, closed.peak_t) == ("close", 0.6, 0.7, 0.65)
    assert closed.peak == pytest.approx(0.8)
    assert closed.recovered


def test_the_users_tolerance_replaces_the_certified_one_and_its_promise():
    t, x, u = followed(PLAN)
    found, lines = checked(PLAN, t, x + np.array([0.6, 0]), u, tolerance={"x": 0.7})
    assert lines == []
    assert found["tube"]["tolerance"] == {"x": 0.7, "v": 1.0}
    assert not found["tube"]["implies_spec"]


def test_staying_inside_the_default_tube_implies_the_spec():
    cart = Plant(["x", "v"], ["a"], [[0, 1], [0, 0]], [[0], [1]])
    spec = "F[0.6,1](x >= 2) and G[0,2](abs(v + 2 * x) <= 9) and F[1.6,2](x <= 0)"
    plan = make_plan(cart, [0, 0], tau=0.2, spec=spec, limits={"a": (-40, 40)})
    t, x, u = followed(plan)
    size = MonitorSettings().tube(plan)
    rng = np.random.default_rng(0)
    corners = [np.array(signs) for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
    for push in [*corners, *rng.choice([-1, 1], (4, *x.shape))]:
        found, _ = checked(plan, t, x + 0.99 * size * push, u)
        assert found["tube"]["implies_spec"]
        assert "tube" not in found["violations"]
        assert found["verdict"] == "satisfied"
    assert any(checked(plan, t, x + 1.2 * size * c, u)[0]["verdict"] == "violated" for c in corners)


def test_the_tube_promises_nothing_of_a_plan_that_holds_only_at_its_samples():
    plan = cart_plan(certificate=Certificate("samples", 1.0, -2.0, tube={"x": 0.5, "v": 1.0}))
    assert not checked(plan, *followed(plan))[0]["tube"]["implies_spec"]


def test_the_tube_names_the_predicates_that_it_cannot_cover():
    plan = cart_plan("G[0,2](abs(a) <= 150) and F[0,1](x <= -2)")
    tube = checked(plan, *followed(plan))[0]["tube"]
    assert (tube["implies_spec"], tube["uncovered"]) == (False, ["abs(a) <= 150"])


@pytest.mark.parametrize("end", [0, 1])
def test_theorem5_is_held_against_both_ends_of_the_interval(end):
    plan = plan_through([0, 3], 1.0)
    t, x, u = followed(plan)
    away = 1 - 2 * end
    for excess, expected in ((-0.1, []), (0.1, ["open", "close"])):
        # This is nearer to the other end than the bound, whichever the excess.
        x[500] = plan.x_d[end] + [away * (plan.theorem5[0] + excess), 0]
        lines = of_kind(checked(plan, t, x, u)[1], "theorem5")
        assert [line.event for line in lines] == expected
    assert (lines[0].t, lines[0].interval, lines[0].bound) == (0.5, 0, plan.theorem5[0])
    assert lines[0].value == pytest.approx(plan.theorem5[0] + 0.1)


def test_theorem5_bounds_the_distance_from_a_named_region():
    dock = Region.box(["x", "v"], {"x": (-1, 1), "v": (-1, 1)})
    plan = plan_through([0, 3], 1.0, regions={"dock": dock})
    t, x, u = followed(plan)
    for excess, expected in ((-0.1, []), (0.1, ["open", "close"])):
        x[500] = [1 + plan.theorem5[0] + excess, 0]
        lines = [
            line for line in checked(plan, t, x, u, regions=["dock"])[1] if line.subject == "dock"
        ]
        assert [line.event for line in lines] == expected
    assert lines[0].bound == plan.theorem5[0]  # Example 1: the first sample is in the region


def test_an_unbounded_region_is_reported_as_beyond_theorem5():
    plan = plan_through([0, 3], 1.0, regions={"far": Region.box(["x", "v"], {"x": (9, 10)})})
    found, lines = checked(plan, *followed(plan), regions=["far"])
    assert lines == []
    assert "far is unbounded" in found["warnings"][0]


def test_a_robot_at_rest_logs_nothing_though_the_bound_is_zero():
    plan = plan_through([1, 1, 1], 1.0)
    t, x, u = followed(plan)
    noise = np.random.default_rng(0).uniform(-1, 1, x.shape)
    assert plan.theorem5.max() == 0
    assert checked(plan, t, x + 1e-3 * noise, u)[1] == []
    assert checked(plan, t, x + 0.02 * noise, u)[0]["violations"] == {"theorem5": 1}
    assert checked(plan, t, x + 0.02 * noise, u, noise={"x": 0.02, "v": 0.02})[1] == []


def test_limits_hold_for_states_and_inputs_and_during_braking():
    t, x, u = followed(PLAN, after=0.5)
    u[100], x[2200, 1] = 230, -31
    opened = [line for line in checked(PLAN, t, x, u)[1] if line.event == "open"]
    seen = [(line.kind, line.subject, line.value, line.bound, line.interval) for line in opened]
    assert seen == [
        ("limit", "a", 230, 200, 0),
        ("limit", "v", -31, -30, None),
        ("region", "abs(v) <= 24", 7, 0, None),
    ]


def test_a_saturated_actuator_is_one_limit_episode():
    checks = Checks(PLAN, MonitorSettings(), 1e-3)
    lines = checks.clipped(0.1, {"elbow": (50, 40)}) + checks.clipped(0.2, {"elbow": (70, 40)})
    lines += checks.clipped(0.3, {}) + checks.finish()
    assert [(line.kind, line.event, line.t, line.value) for line in lines] == [
        ("limit", "open", 0.1, 50),
        ("limit", "close", 0.3, 70),
    ]


def test_noise_at_the_threshold_does_not_flood_the_log():
    plan = plan_through([0, 1], 60.0, certificate=Certificate("continuous", tube={"x": 0.5}))
    t, x, u = followed(plan)
    noise = np.random.default_rng(0).normal(size=len(t))
    for level, spread, most in ((0.5, 0.01, 2), (0.0, 0.17, 20)):
        error = level + spread * noise
        assert (np.diff(np.abs(error) > 0.5)).sum() > 300
        lines = checked(plan, t, x + np.outer(error, [1, 0]), u, size=5000)[1]
        assert 2 <= len(of_kind(lines, "tube")) <= most


def with_value(value):
    def spoil(t, x, u):
        x[1000, 0] = value  # outside both windows on x, so the robustness alone would not show it
        return t, x, u

    return spoil


def with_time(value):
    return lambda t, x, u: (np.where(np.arange(len(t)) == 900, value, t), x, u)


FAULTS = {
    "nan": (with_value(np.nan), "x"),
    "infinity": (with_value(np.inf), "x"),
    "no time": (with_time(np.nan), "t"),
    "repeat": (with_time(0.899), "time"),
    "backwards": (with_time(0.2), "time"),
    "gap": (lambda *arrays: [np.delete(a, slice(850, 950), axis=0) for a in arrays], "gap"),
    "late start": (lambda *arrays: [a[100:] for a in arrays], "gap"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("spec", [PLAN.spec, "F[0.2,0.8](x <= -2)", None])
def test_bad_data_is_logged_and_never_satisfied(fault, spec):
    spoil, subject = FAULTS[fault]
    plan = replace(PLAN, spec=spec)
    found, lines = checked(plan, *spoil(*followed(plan)))
    assert [(line.kind, line.subject) for line in lines] == [("data", subject)] * 2
    assert found["verdict"] == "undecided"
    assert exit_code({**found, "completed": True}) == 4


def test_a_silent_robot_is_never_satisfied():
    plan = cart_plan("F[0.2,0.8](x <= -2)")
    t, x, u = followed(plan)
    checks = Checks(plan, MonitorSettings(), 1e-3)
    checks.samples(t[:900], np.hstack([x, u])[:900])
    assert checks.findings()["verdict"] == "satisfied"
    (line,) = checks.silent(0.899, 0.3)
    assert (line.kind, line.value) == ("data", 0.3)
    assert checks.findings()["verdict"] == "undecided"


def test_a_violation_stands_in_spite_of_bad_data():
    t, x, u = followed(PLAN)
    x[10], x[1750, 1] = np.nan, -25
    found, _ = checked(PLAN, t, x, u)
    assert (found["verdict"], found["blamed"]) == ("violated", "G[0,2](abs(v) <= 24)")
    assert (found["decided_at"], found["robustness"]) == (1.75, [None, -1])


def test_a_sample_is_not_held_across_a_gap():
    plan = cart_plan("F[0.7,0.8](x <= -2)")
    arrays = [np.delete(a, slice(500, 900), axis=0) for a in followed(plan)]
    assert checked(plan, *arrays)[0]["robustness"] == [None, None]


@pytest.mark.parametrize(("left_at", "verdict"), [(1000, "undecided"), (2000, "satisfied")])
def test_braking_is_not_held_against_the_plan(left_at, verdict):
    t, x, u = followed(PLAN, after=0.1)
    x[left_at + 1 :], u[left_at:] = [7, 28], np.nan
    checks, signals = Checks(PLAN, MonitorSettings(), 1e-3), np.hstack([x, u])
    lines = checks.samples(t[:left_at], signals[:left_at])
    lines += checks.samples(t[left_at:], signals[left_at:], tracking=False) + checks.finish()
    assert [line for line in lines if line.kind != "region"] == []
    assert checks.findings()["verdict"] == verdict


def test_the_lines_do_not_depend_on_the_blocks():
    t, x, u = followed(PLAN, after=0.2)
    x = 1.2 * x + np.random.default_rng(0).normal(0, 0.05, x.shape)
    x[300], t[700], u[1200] = np.nan, 0.1, 500
    found, lines = checked(PLAN, t, x, u, size=len(t), regions=["dock"])
    assert found["violations"].keys() == {"tube", "spec", "limit", "data"}
    for size in (3, 20, 333):
        assert checked(PLAN, t, x, u, size=size, regions=["dock"]) == (found, lines)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tolerance": {"xx": 1}}, "Did you mean 'x'"),
        ({"tolerance": {"x": 0}}, "above 0"),
        ({"noise": {"v": float("nan")}}, "finite"),
        ({"regions": ["dok"]}, "Did you mean 'dock'"),
        ({"max_gap": -1}, "max_gap"),
        ({"on_violation": "halt"}, '"log" or "stop"'),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(InputError, match=words):
        MonitorSettings(**settings).check(PLAN)


@pytest.mark.parametrize(
    ("completed", "verdict", "more", "code"),
    [
        (True, "satisfied", {}, 0),
        (True, "violated", {}, 1),
        (True, "satisfied", {"violations": {"tube": 1}}, 1),
        (True, "undecided", {}, 4),
        (True, "undecided", {"violations": {"data": 1}}, 4),
        (False, "satisfied", {}, 4),
        (False, "undecided", {"violations": {"tube": 1}}, 4),
        (False, "undecided", {"violations": {"tube": 1}, "stopped_by_violation": True}, 1),
        (False, "violated", {"cut": True}, 1),
        (False, "undecided", {"cut": True}, 4),
    ],
)
def test_exit_codes(completed, verdict, more, code):
    assert exit_code({"completed": completed, "verdict": verdict, **more}) == code
