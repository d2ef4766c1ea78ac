"""The filter and the test for observability, against SciPy, exact ranks and plain simulation."""

from fractions import Fraction

import numpy as np
import pytest
from rigs import Rig
from scipy.linalg import solve_discrete_are

from intersample.core import InputError, Plant
from intersample.core.system.feedback.estimator import Estimator
from intersample.core.system.feedback.kalman import KalmanFilter
from intersample.core.system.feedback.linear import peak_response, riccati_gain
from intersample.core.system.feedback.observability import hidden_states

CART = Plant(["x", "v"], ["a"], [[0, 1], [0, 0]], [[0], [1]], measured=["x"])
POLE = {
    "states": ["x", "v", "theta", "omega"],
    "inputs": ["force"],
    "A": [[0, 1, 0, 0], [0, 0, -0.7, 0], [0, 0, 0, 1], [0, 0, 15.8, 0]],
    "B": [[0], [1], [0], [-1.5]],
}


@pytest.mark.parametrize("seed", range(5))
def test_the_riccati_gain_is_scipys(seed):
    rng = np.random.default_rng(seed)
    A, B, root = rng.normal(size=(5, 5)) / 2, rng.normal(size=(5, 2)), rng.normal(size=(5, 5))
    Q, R = root @ root.T, rng.uniform(0.01, 100, 2)
    P = solve_discrete_are(A, B, Q, np.diag(R))
    expected = np.linalg.solve(np.diag(R) + B.T @ P @ B, B.T @ P)
    np.testing.assert_allclose(riccati_gain(A, B, Q, R), expected, rtol=1e-7)


@pytest.mark.parametrize("pole", [-0.5, 0.9, 0.9999])
def test_the_peak_response_is_the_sum_of_a_geometric_series(pole):
    (peak,) = peak_response(np.array([[pole]]), np.array([[2.0, -1.0]]), np.eye(1))
    assert peak == pytest.approx(3 / (1 - abs(pole)), rel=0.02)


def exact_rank(rows):
    rows, rank = [[Fraction(int(entry)) for entry in row] for row in rows], 0
    while rows := [row for row in rows if any(row)]:
        first, rank = rows.pop(), rank + 1
        at = next(i for i, entry in enumerate(first) if entry)
        rows = [[a - b * r[at] / first[at] for a, b in zip(r, first, strict=True)] for r in rows]
    return rank


def test_the_hidden_states_are_those_of_exact_arithmetic_in_any_units():
    rng, hiding = np.random.default_rng(0), 0
    for _ in range(150):
        n = rng.integers(2, 7)
        A = rng.integers(-3, 4, (n, n)) * (rng.random((n, n)) < 0.35)
        C = rng.integers(-1, 2, (rng.integers(1, 3), n))
        seen = np.vstack([C @ np.linalg.matrix_power(A, k) for k in range(n)])
        rank = exact_rank(seen)
        expected = [i for i in range(n) if exact_rank([*seen, np.eye(n)[i]]) > rank]
        units, seconds = 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-3, 3)
        assert hidden_states(seconds * A * units / units[:, None], C * units) == expected
        hiding += bool(expected)
    assert 30 < hiding < 120


@pytest.mark.parametrize(("measured", "hidden"), [("theta", "x, v"), ("v", "x")])
def test_a_plant_that_cannot_be_observed_is_refused_by_name(measured, hidden):
    with pytest.raises(
        InputError, match=f"measured: {hidden} cannot be worked out from {measured}"
    ):
        KalmanFilter.design(Plant(**POLE, measured=[measured]), 0.01, np.ones(5))


def estimate(kalman, rig, inputs, kept=lambda tick: True):
    """Return the estimator, and each error, after driving `rig` in open loop."""
    estimator, errors, held = Estimator(kalman, np.zeros(len(rig.x))), [], None
    for tick, u in enumerate(inputs):
        if kept(tick):
            errors.append(estimator.update(tick / rig.rate, rig.read(), held) - rig.x)
        rig.apply(held := list(u))
        rig.advance()
    return estimator, np.array(errors)


@pytest.mark.parametrize("seed", range(5))
def test_it_finds_the_states_and_the_load_from_outputs_with_an_offset(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 3))
    A -= (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(3)
    outputs = {"y": rng.normal(size=5), "z": rng.normal(size=5)}  # with the input and a constant
    B, offset = rng.normal(size=(3, 1)), rng.normal(size=3)
    plant = Plant("pqr", "u", A, B, offset=offset, outputs=outputs, measured=["z", "y"])
    kalman = KalmanFilter.design(plant, 0.02, np.ones(4))
    rig = Rig(plant, rng.normal(size=3), 50, load=0.3)
    estimator, errors = estimate(kalman, rig, np.sin(np.arange(2000) / 20)[:, None])
    assert np.abs(errors[0]).max() > 0.01 and np.abs(errors[-1]).max() < 1e-4
    assert estimator.load == pytest.approx([0.3], abs=1e-3)


def test_the_stated_error_holds_for_an_encoder_and_beats_differencing():
    kalman = KalmanFilter.design(CART, 0.005, np.array([1, 1, 4]), {"x": 5e-4}, {"a": 0.2})
    rig = Rig(CART, [0, 0], friction=0.2, step=1e-3)
    errors = np.abs(estimate(kalman, rig, np.cos(np.arange(1500) / 50)[:, None])[1]).max(axis=0)
    assert (kalman.error / 10 < errors).all() and (errors <= kalman.error).all()
    assert errors[1] < 0.2 * 1e-3 / 0.005


def test_lost_samples_are_bridged_by_the_model():
    kalman = KalmanFilter.design(CART, 0.005, np.array([1, 1, 4]))
    errors = estimate(kalman, Rig(CART, [0, 0]), np.ones((200, 1)), lambda tick: tick % 20 < 7)[1]
    assert np.abs(errors).max() < 1e-9


def test_other_units_give_the_same_filter():
    metres = KalmanFilter.design(CART, 0.005, np.array([1, 2, 4]), {"x": 5e-4})
    small = Plant(["x", "v"], ["a"], [[0, 1e6], [0, 0]], [[0], [1e-3]], measured=["x"])
    microns = KalmanFilter.design(small, 0.005, np.array([1e6, 2, 4e3]), {"x": 500})
    np.testing.assert_allclose(microns.gain[:, 0] * [1, 1e6, 1e3], metres.gain[:, 0], rtol=1e-6)


def test_it_survives_json_and_refuses_a_wrong_shape():
    values = KalmanFilter.design(Plant(**POLE, measured=["x", "theta"]), 0.01, np.ones(5)).to_json()
    assert KalmanFilter.from_json(values).to_json() == values
    with pytest.raises(InputError, match="gain must have the shape"):
        KalmanFilter.from_json({**values, "gain": values["gain"][1:]})
