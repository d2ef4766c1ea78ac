"""What the planner achieves on known tasks, and what it says when there is no plan."""

import _thread
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from intersample.core import InputError, NoPlanError, Plant, Region
from intersample.launch import load_scenario
from intersample.planner import plan
from intersample.planner.task.deadline import Clock

from .oracle import CART, PAPER_SPEC, integrate

PATIENCE = "planner.time_limit=600"  # so that a busy machine changes no result


def paper(**options):
    return plan(CART, [0, 0], tau=0.2, spec=PAPER_SPEC, **{"limits": {"a": (-200, 200)}, **options})


def refusal(spec, **options):
    with pytest.raises(NoPlanError) as error:
        plan(CART, [0, 0], **{"tau": 0.5, "spec": spec, "limits": {"a": (-1, 1)}, **options})
    return error.value


def effort(made):
    return float((integrate(made)[:, -1] ** 2).mean())


@pytest.mark.parametrize(("model", "least", "best"), [("zoh", 1.79, 1.818), ("free", 2.36, 2.4)])
def test_the_papers_task_is_certified_near_its_optimum(model, least, best):
    made = paper(model=model)
    x, v, a = integrate(made).T
    true = min(-2 - x[300:1201].min(), x[1500:2101].max() - 2, -2 - x[2400:].min())
    assert least <= made.certificate.robustness <= min(true, 15 - abs(v).max()) + 1e-4 <= best
    assert abs(a).max() <= 200
    assert (made.A_d is None) == (model == "free")


@pytest.mark.parametrize(
    ("name", "least", "goals"),
    [
        ("reach-avoid", 0.49, ["goal"]),
        ("either-or", 0.49, ["goal"]),
        ("narrow-passage", 0.39, ["upper_goal", "lower_goal"]),
        ("door-puzzle", 0.39, ["goal"]),
    ],
)
def test_the_planar_tasks_end_at_rest_in_their_goal(name, least, goals):
    made = load_scenario(name, [PATIENCE]).make_plan()
    assert made.certificate.robustness >= least and made.certificate.optimal
    assert min(made.regions[goal].distance(made.x_d[-1]) for goal in goals) == 0
    assert made.x_d[-1, 2:] == pytest.approx([0, 0], abs=1e-9)


def test_a_search_gives_the_same_plan_every_time():
    first, second = (load_scenario("either-or", [PATIENCE]).make_plan() for _ in range(2))
    assert np.array_equal(first.U, second.U)


def test_a_gap_can_be_jumped_at_samples_only():
    spec, limits = "G[0,2](x <= 1 or x >= 2) and F[0,2](x >= 3)", {"a": (-20, 20)}
    made = plan(CART, [0, 0], tau=0.5, spec=spec, limits=limits, guarantee="samples")
    assert made.certificate.robustness > 0
    assert made.certificate.continuous_robustness == pytest.approx(-0.5)
    assert "'G[0,2](x <= 1 or x >= 2)' breaks between samples" in made.certificate.warnings[0]
    assert "falls short of 0 by 0.5" in str(refusal(spec, limits=limits))


def test_limits_bind_between_samples_under_either_guarantee():
    made = paper(guarantee="samples", limits={"a": (-120, 120), "v": (-14, 14)})
    assert (np.abs(integrate(made)).max(axis=0)[1:] <= [14, 120]).all()


def test_windows_round_to_samples_despite_floating_point():
    made = plan(
        CART,
        [0, 0],
        tau=0.2,
        spec="F[0.5,0.6](x >= 1) and G[0.1,0.3](x <= 0.1)",
        margin=0.05,
        guarantee="samples",
    )
    assert len(made.X) == 3
    assert made.x_d[3, 0] >= 1.05 and made.x_d[:3, 0].max() <= 0.05


def test_a_margin_buys_less_effort_and_the_least_there_is():
    assert effort(paper(margin=0.5)) < 0.7 * effort(paper())
    # From rest to rest over 1 m in 1 s, the calculus of variations gives an integral of 12.
    made = plan(CART, [0, 0], tau=0.125, spec="G[1,1](x >= 1 and v <= 0)", margin=0, model="free")
    assert effort(made) == pytest.approx(12, rel=2e-3)


def test_the_options_for_a_robots_sake():
    made = paper(start_from_zero_input=True, end_at_rest=True, feedback_reserve=0.25, horizon=2.4)
    signals = integrate(made)
    assert [signals[0, 2], *signals[-1, 1:]] == pytest.approx([0, 0, 0], abs=1e-5)
    assert np.abs(signals[:, 2]).max() <= 150 and made.limits == {"a": (-200, 200)}


def test_a_higher_degree_is_put_to_use():
    assert paper(degree=9).certificate.robustness > paper().certificate.robustness + 0.05


def test_an_impossible_task_names_only_what_conflicts():
    error = refusal("G[0,2](v <= 9) and F[0,2](x >= 5)", limits={"a": (-1, 1), "x": (-9, 9)})
    assert error.cause == "impossible"
    assert "In conflict: 'F[0,2](x >= 5)'; [limits] a within [-1, 1].\n" in str(error)
    assert "falls short of 0 by 3." in str(error)


def test_a_task_that_a_finer_tau_allows_is_not_called_impossible():
    spec = "G[0.3,0.4](a >= 0.9) and G[0.45,0.55](a <= -0.9) and G[0.6,0.7](a >= 0.9)"
    error = refusal(spec, tau=1)
    assert error.cause == "not-certified" and "Try [planner] tau = 0.5" in str(error)
    made = plan(CART, [0, 0], tau=0.05, spec=spec, limits={"a": (-1, 1)}, model="free")
    assert made.certificate.robustness > 0


def test_no_time_is_told_apart_from_no_plan():
    assert refusal("F[0,2](x >= 1)", time_limit=1e-9).cause == "out-of-time"


def test_at_the_time_limit_the_best_plan_so_far_is_certified(monkeypatch):
    def run_out(clock, robustness):
        object.__setattr__(clock, "deadline", 0.0)

    monkeypatch.setattr(Clock, "note", run_out)  # the limit falls right after the first plan
    made = load_scenario("narrow-passage", [PATIENCE]).make_plan()
    assert not made.certificate.optimal and made.certificate.robustness > 0
    assert any("may not be optimal" in warning for warning in made.certificate.warnings)


def test_ctrl_c_ends_a_search(monkeypatch):
    clocks = []

    def interrupt(clock, robustness):
        if not clocks:
            clocks.append(clock)
            _thread.interrupt_main()
        clock.stop.wait(60)

    monkeypatch.setattr(Clock, "note", interrupt)
    with pytest.raises(KeyboardInterrupt):
        load_scenario("door-puzzle", [PATIENCE]).make_plan()
    assert clocks[0].stop.is_set()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"spec": "G[0,1e9](x <= 1)"}, "the limit is 10,000"),
        ({"spec": "G[0,900] F[0,900] G[0,900](x <= 1)"}, "more than the limit of"),
        ({"spec": "F[0,1](x >= 1)"}, "no greatest robustness"),
        ({"spec": "F[0.1,0.2](x >= 1)", "guarantee": "samples"}, "holds no sample"),
        ({"spec": "F[0,2](x >= 1)", "horizon": 1}, "the spec needs 2 s"),
        ({"spec": "F[0,2](x >= 1)", "guarantee": "sample"}, "Did you mean 'samples'"),
        ({"spec": "F[0,2](x >= 1)", "limits": {"x": (1, 2)}}, "x0 has x = 0, outside"),
        ({"spec": "F[0,2] x", "regions": {"x": Region.point([0, 0])}}, "name of a signal"),
        ({"u_d": [[9], [9]], "limits": {"a": (-1, 1)}}, r"u_d breaks \[limits\]"),
        ({"u_d": [[1], [np.nan]]}, "NaN"),
        ({"u_d": [[1], [1]], "model": "free"}, "does not say where"),
        ({}, "needs a spec"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(options, words):
    with pytest.raises(InputError, match=words):
        plan(CART, [0, 0], tau=0.5, **options)


@pytest.mark.parametrize("metre", [1e-3, 1e3])
def test_the_plan_is_the_same_in_other_units(metre):
    spec = PAPER_SPEC.replace("x", f"x/{metre}").replace("abs(v)", f"abs(v)/{metre}")
    plant = Plant(["x", "v"], ["a"], CART.A, CART.B * metre)
    made = plan(plant, [0, 0], tau=0.2, spec=spec, limits={"a": (-200, 200)})
    assert made.certificate.robustness == pytest.approx(paper().certificate.robustness, rel=1e-3)


def test_a_state_space_object_is_a_plant():
    system = signal.StateSpace(CART.A, CART.B, np.eye(2), np.zeros((2, 1)))
    made = plan(system, [0, 0], tau=0.5, spec="F[0,1](x1 >= 1)", margin=0.1)
    assert made.plant.signals == ("x1", "x2", "u1") and made.state(1.0)[0] >= 1.1
    labelled = SimpleNamespace(A=CART.A, B=CART.B, state_labels=["p", "w"], input_labels=["u[0]"])
    assert plan(labelled, [0, 0], tau=1, u_d=[[1], [1]]).plant.signals == ("p", "w", "u1")
    with pytest.raises(InputError, match="discrete-time"):
        plan(system.to_discrete(0.1), [0, 0], tau=0.5, u_d=[[1], [1]])


@pytest.mark.parametrize("margin", [None, 0.08])
@pytest.mark.parametrize(
    ("spec", "x"),
    [
        ("G[1.5,2](abs(x - 0.5) <= 0.1)", 0.52),
        ("G[1.5,2](abs(x - 0.5) <= 0.1)", 0.5),
        ("G[1.5,2](abs(x - 0.5) <= 0.1)", 0.4),
        ("F[1,2](x >= 0.5)", 0.5),
        ("F[1,2](x >= 0 and x <= 1)", 0),
    ],
)
def test_a_measured_start_plans_like_a_round_one(spec, x, margin):
    def robustness(x0):
        options = {"limits": {"a": (-4, 4)}, "margin": margin, "end_at_rest": True}
        return plan(CART, x0, tau=0.25, spec=spec, **options).certificate.robustness

    expected = robustness([x, 0])
    for error in ([-3e-6, -4e-8], [0, 1e-12], [1e-9, 0], [-1e-13, 1e-5]):
        assert robustness(np.add([x, 0], error)) == pytest.approx(expected, rel=0.01), error


def test_a_task_that_needs_no_input_gets_none():
    made = plan(CART, [-0.5, 0.1], tau=0.02, spec="x + 2*v <= 0.68", margin=0.1, model="free")
    assert np.abs(made.U).max() < 1e-6 and made.state(0.02) == pytest.approx([-0.498, 0.1])
