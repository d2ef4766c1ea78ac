"""Theorems 1, 2, 3 and 5, against a worked example, an ODE solver and SciPy."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import cont2discrete

from intersample.core import InputError, Region, hausdorff, region_bound, score_drift
from intersample.core.polynomials.basis import RadauBasis
from intersample.core.polynomials.bounds import theorem5_terms
from intersample.planner import describe_model, plan
from intersample.planner.interpolation.model import discretise

from .oracle import CART, PAPER_MODEL, PAPER_SPEC, integrate, named, random_plant

# Found in exact rational arithmetic, from Hermite polynomials and not by collocation.
WORKED = json.loads(Path(__file__).with_name("worked_example.json").read_text())
POLE = named(
    [[0, 1, 0, 0], [0, 0, -0.7, 0], [0, 0, 0, 1], [0, 0, 15.8, 0]], [[0], [1], [0], [-1.5]]
)


def chain(length):
    return named(np.eye(length, k=1), np.eye(length)[:, -1:])


def test_the_worked_example():
    given = {"model": PAPER_MODEL, "u_d": WORKED["u_d"], "guarantee": "samples"}
    made, basis = plan(CART, [0, 0], tau=0.2, spec=PAPER_SPEC, **given), RadauBasis(5, 0.2)
    found = {
        **{name: getattr(made, name) for name in ("u_d", "x_d", "U", "X", "theorem5", "exact")},
        "nodes": basis.nodes,
        "weights": basis.weights,
        "robustness_at_samples": made.certificate.robustness,
        "peak_speed": np.abs(made.trajectory.extremes(1)).max(),
        "peak_input": np.abs(made.trajectory.extremes(2)).max(),
    }
    for name, expected in WORKED.items():
        np.testing.assert_allclose(found[name], expected, rtol=0, atol=1e-9, err_msg=name)
    broken = 15 - WORKED["peak_speed"]
    assert made.certificate.continuous_robustness == pytest.approx(broken, abs=1e-6)
    assert "'G[0,2](abs(v) <= 15)' breaks between samples at t = " in made.certificate.warnings[0]


@pytest.mark.parametrize("seed", range(40))
def test_a_random_plant_hits_every_sample_and_stays_within_both_bounds(seed):
    rng = np.random.default_rng(seed)
    plant, tau, steps = random_plant(rng, 4), rng.choice([0.3, 1.0]), 200
    n, m = plant.B.shape
    own = (0.5 * rng.normal(size=(n, n)), rng.normal(size=(n, m)))
    made = plan(
        plant,
        rng.normal(size=n),
        tau=tau,
        u_d=rng.normal(size=(4, m)),
        model=["zoh", "min-norm", own][seed % 3],
        degree=describe_model(plant, tau=tau).degree + seed % 2 * 2,
    )
    signals = integrate(made, steps)
    x, slack = signals[:, :n], 1e-7 * max(1, np.abs(signals).max() / 100)
    np.testing.assert_allclose(x[::steps], made.x_d, atol=slack)
    np.testing.assert_allclose(signals[::steps, n:], made.u_d, atol=slack)
    region, gradient = Region.point(rng.normal(size=n)), rng.normal(size=n)
    for k, (term, exact) in enumerate(zip(made.theorem5, made.exact, strict=True)):
        within, ends = x[k * steps : (k + 1) * steps + 1], made.x_d[k : k + 2]
        farthest = np.linalg.norm(within[:, None] - ends, axis=2).max()
        assert exact * 0.999 <= farthest <= exact + slack <= term
        assert np.abs((within[:, None] - ends) @ gradient).max() <= score_drift(term, gradient)
        first, last = map(Region.point, ends)
        bound = region_bound(term, first, last, region)
        assert region.distance(within).max() <= bound <= term + hausdorff(first, region)


@pytest.mark.parametrize("tau", [0.001, 0.01, 1, 10])
@pytest.mark.parametrize("spread", [1, 1e4])
@pytest.mark.parametrize(
    ("plant", "least"),
    [
        (named([[-1]], [[1]]), 3),
        (chain(2), 5),
        (named([[0, 1], [-4, -0.4]], [[0], [1]]), 5),
        (chain(3), 7),
        (POLE, 9),
        (named(np.eye(4, k=2), np.eye(4, 2, k=-2)), 5),
        (named(np.eye(2, k=1), [[0, 0], [1, 2]]), 5),
        (named(np.eye(2, k=1), np.eye(2)), 3),
    ],
    ids=["lag", "double", "spring", "triple", "pole", "plane", "redundant", "direct"],
)
def test_the_least_degree_is_the_same_in_any_units(plant, least, tau, spread):
    units = spread ** np.linspace(-1, 1, len(plant.A))
    scaled = named(plant.A * units[:, None] / units, plant.B * units[:, None])
    enough, too_low = (describe_model(scaled, tau=tau, degree=d) for d in (None, least - 1))
    assert (enough.least_degree, enough.degree, enough.interpolates) == (least, least, True)
    assert (too_low.least_degree, too_low.interpolates) == (least, False)
    assert enough.residual < 1e-7


def test_the_printed_model_passes_at_degree_5_and_fails_at_4():
    five, four = (describe_model(CART, tau=0.2, degree=d, model=PAPER_MODEL) for d in (5, 4))
    assert five.interpolates and five.unique and five.residual < 1e-12
    assert not four.interpolates and four.residual > 1e-3
    with pytest.raises(InputError, match="degree 4 is too low for this plant; the least that wor"):
        plan(CART, [0, 0], tau=0.2, degree=4, spec=PAPER_SPEC)


def test_the_model_of_least_norm():
    report = describe_model(CART, tau=0.2, model="min-norm")
    A_d = [[0.9997090407, 0.196660414], [-0.0021997395, 0.9707111208]]
    np.testing.assert_allclose(report.A_d, A_d, atol=1e-9)
    np.testing.assert_allclose(report.B_d.ravel(), [0.0019789136, 0.0118598202], atol=1e-9)


def test_the_zero_order_hold_is_scipys():
    report = describe_model(POLE, tau=0.25)
    A_d, B_d, *_ = cont2discrete((POLE.A, POLE.B, np.eye(4), np.zeros((4, 1))), 0.25)
    np.testing.assert_allclose(np.hstack([report.A_d, report.B_d]), np.hstack([A_d, B_d]), 1e-12)


def test_a_mode_that_no_input_moves_sets_the_degree_and_the_model():
    slow, fast, too_fast = (
        describe_model(named([[0, 1], [0, -rate]], [[1], [0]]), tau=1) for rate in (0.1, 5, 500)
    )
    assert 3 < slow.least_degree < fast.least_degree and fast.residual < 1e-8
    assert too_fast.least_degree is None and "at 500 rad/s" in too_fast.reason
    gravity = named([[0, 1, 0], [0, 0, 1], [0, 0, 0]], [[0], [1], [0]])
    made = plan(gravity, [0, 0, -9.81], tau=0.5, u_d=[[0], [0], [0]])
    assert integrate(made)[-1, :3] == pytest.approx([-9.81 / 2, -9.81, -9.81])
    wrong = describe_model(gravity, tau=0.5, model=(0.5 * np.eye(3), np.zeros((3, 1))))
    assert not wrong.interpolates and "disagree" in wrong.reason


def test_spare_freedom_goes_to_the_least_theorem_5_bound():
    made = plan(CART, [0, 0], tau=0.2, degree=8, model=PAPER_MODEL, u_d=WORKED["u_d"][:2])
    source = discretise(CART, 0.2, 8, PAPER_MODEL)[1]
    changes = source.free @ np.random.default_rng(0).normal(size=(source.free.shape[2], 200))
    others = np.concatenate([made.X, made.U], 2) + changes.transpose(2, 0, 1)
    terms = theorem5_terms(CART, source.basis, others[..., :2], others[..., 2:])
    assert made.theorem5[0] < terms.min()
