"""The robots that are drawn: within the bounds, in every corner, and as bad as can be."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from monitored_plans import cart_plan
from scipy.stats import binomtest
from trial_campaigns import LINEAR, planned, runner, trials

from intersample.core.stl.parser import formula_of
from intersample.experiments.trials.campaign import SOURCES
from intersample.experiments.trials.drawing.targets import Target, spec_targets
from intersample.experiments.trials.drawing.worst_case import Responses
from intersample.experiments.trials.results import drivers, interval, summarise
from intersample.experiments.trials.stepping.batch import step_together

PROVED = ("cart-proved", "reach-avoid-proved", "cart-pole-proved")


def test_draws_reach_each_bound_and_never_pass_it():
    drawer = runner("cart-proved", 'sim.robot="linear"').drawer  # with its mass and its push
    lines = trials(runner("cart-proved", 'sim.robot="linear"'), 40)
    gains = [line["robot"]["gain"]["a"] for line in lines]
    assert (min(gains), max(gains)) == pytest.approx((-0.15, 0.15))
    assert {line["robot"]["delay"] for line in lines} == {0, 0.001, 0.002, 0.003, 0.004}
    assert [line["beyond_proof"] for line in lines] == [[]] * 40
    for draw in map(drawer.draw, (1, 2, 3)):
        push = 8 / 1.1 * (np.abs(np.arange(len(draw.noise)) - 1049.5) < 150)
        assert np.abs(draw.disturbance[:, 2] + push).max() <= 10 + 1e-9
        assert (np.abs(draw.noise) <= [0.002, 0.05]).all()


def test_every_corner_comes_once_before_any_comes_again():
    drawer = runner("cart-proved", LINEAR).drawer
    draws = [drawer.draw(2 + 4 * turn) for turn in range(128)]
    corners = {(*d.gain, *d.start, d.disturbance[0, 2], *d.noise[0], d.delay) for d in draws}
    sides = [(0.85, 1.15), (-0.01, 0.01), (-0.05, 0.05), (-10, 10), (-0.002, 0.002), (-0.05, 0.05)]
    assert corners == set(product(*sides, (0, 4)))


@pytest.mark.parametrize(
    ("override", "source"),
    [
        ("sim.mass_scale=1.5", "gain"),
        ("sim.pushes=[{at=1, duration=0.01, input=[11]}]", "disturbance"),
        ("sim.noise={x=0.002}", "noise"),
        ("sim.lag=0.001", "lag"),
        ("sim.loss=0.01", "loss"),
        ("uncertainty.start.x=0.02", "start"),
        ("uncertainty.delay=0.006", "delay"),
    ],
)
def test_a_robot_past_the_proof_is_marked(override, source):
    drawer, proved = runner("cart-proved", LINEAR, override).drawer, runner("cart-proved", LINEAR)
    assert drawer.beyond(drawer.draw(1), proved.campaign.bounds) == [source]


def test_no_disturbance_within_the_bound_beats_the_worst_case():
    campaign = runner("cart-proved", LINEAR, "uncertainty={disturbance={a=10}}").campaign
    shares, reach = Responses(campaign).toward(Target(0.7, np.array([0.0, 1.0, 0.0]), 0.0))
    exact, random = campaign.exact(), np.random.default_rng(0)
    worst = 10 * shares.disturbance * [0, 0, 1]
    rivals = [np.roll(worst, shift, axis=0) for shift in (-20, -3, 3, 20)]
    rivals += [worst * random.choice([1, -1], (len(worst), 1), p=[0.99, 0.01]) for _ in range(4)]
    draws = [replace(exact, disturbance=d) for d in (0 * worst, worst, np.abs(worst), *rivals)]
    speed = step_together(campaign, draws).x[700, :, 1]
    assert speed[1] - speed[0] == pytest.approx(reach)
    assert (speed[2:] < speed[1]).all()


@pytest.mark.parametrize(
    ("spec", "t", "direction", "margin"),
    [
        ("F[0,1](x <= -2)", 0.5, [1, 0, 0], 1),
        ("G[0,2](v >= -24)", 1.75, [0, -1, 0], 1.5),
        ("G[0,0.1] F[1,1.8](x >= 2 or x >= 9)", 1.5, [-1, 0, 0], 1),
        ("(x >= -3.25) U[1.2,1.8] (x >= 2)", 0.5, [-1, 0, 0], 0.25),
        ("(x >= -9) U[1.2,1.8] (x >= 2)", 1.5, [-1, 0, 0], 1),
    ],
)
def test_targets_are_where_the_spec_is_decided(spec, t, direction, margin):
    plan = cart_plan(spec)
    targets = spec_targets(plan, formula_of(plan))
    (target,) = [target for target in targets if target.t == pytest.approx(t)]
    assert (*target.direction, target.margin) == pytest.approx((*direction, margin), abs=1e-6)
    assert max(abs(other.t - t) for other in targets) < 0.15


def assert_kept_to_the_proof(trial_runner, count):
    result = summarise(trial_runner, trials(trial_runner, count))
    robust = trial_runner.campaign.plan.certificate.robust
    assert result["satisfied"] == result["proof"]["covered"] == count
    assert result["robustness"]["least"] >= robust.robustness and not result["proof"]["below"]
    assert result["violations"] == {}
    assert all(error <= robust.error[name] for name, error in result["max_error"].items())
    return result


def test_the_worst_trial_all_but_reaches_the_proof():
    result = assert_kept_to_the_proof(runner("cart-proved", LINEAR), 50)
    certificate = planned("cart-proved").certificate
    lost = certificate.robustness - result["robustness"]["least"]
    assert lost > 0.85 * (certificate.robustness - certificate.robust.robustness)
    least = {kind: found["robustness"]["least"] for kind, found in result["kinds"].items()}
    assert least["worst-case"] <= least["corner"] < least["random"]


@pytest.mark.sweep
@pytest.mark.parametrize(("name", "count"), list(zip(PROVED, (10_000, 1000, 1000), strict=True)))
def test_trials_within_the_bounds_never_fall_below_the_proof(name, count):
    assert_kept_to_the_proof(runner(name, LINEAR, seed=1), count)


@pytest.mark.parametrize(
    ("override", "source"),
    [("uncertainty.disturbance.a=100", "disturbance"), ("sim.mass_scale=3", "gain")],
)
def test_what_drives_the_failures_is_named(override, source):
    trial_runner = runner("cart-proved", LINEAR, override)
    result = summarise(trial_runner, trials(trial_runner, 2))
    first, *others = drivers(trial_runner, result["worst"][:1], 2)
    assert result["satisfied"] < 2 and result["proof"]["beyond"] == {source: 2}
    assert (first["source"], first["mended"]) == (source, 1)
    assert {other["source"] for other in others} < set(SOURCES) - {"loss", "friction", "lag"}
    assert next(iter(result["broken"])) == source


@pytest.mark.parametrize(
    ("override", "source"),
    [
        ("start.x=0.1", "start"),
        ("delay=0.04", "delay"),
        ("lag=0.05", "lag"),
        ("noise.x=0.1", "noise"),
    ],
)
def test_the_monitor_names_the_bound_that_is_broken(override, source):
    trial = 3 if source == "noise" else 1  # a steady bias cannot be told from a misplaced start
    line = runner("cart-proved", LINEAR, f"uncertainty.{override}").chunk(0, trial)[-1].line
    assert (line["broken"], line["beyond_proof"]) == (source, [source])


@pytest.mark.parametrize(("satisfied", "count"), [(0, 1), (1, 1), (7, 20), (10_000, 10_000)])
def test_the_interval_is_clopper_and_pearsons(satisfied, count):
    assert interval(satisfied, count) == pytest.approx(binomtest(satisfied, count).proportion_ci())
