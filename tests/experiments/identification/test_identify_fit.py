"""Fits to logs of plants whose figures are known."""

from dataclasses import replace

import numpy as np
import pytest
from identified_rigs import CASES, Case, assert_near, logged
from scipy.signal import cont2discrete

from intersample.core.errors import InputError
from intersample.experiments.identification.fit.model import Structure
from intersample.experiments.identification.fit.predictor import acting_input
from intersample.experiments.identification.fit.samples import Log
from intersample.experiments.identification.result import identify

CART = replace(CASES["cart"], seconds=6)
SPRING = replace(CASES["spring"], seconds=4)


def fitted(case, t, y, u, keep=(), **more):
    return identify(Structure.of(case.plant(case.guess), keep), Log(t.ravel(), y, u, **more))


def check(case, result, share=0.03):
    assert_near(case, result.plant.A, result.plant.B, result.plant.offset, share)
    assert result.validated and all(term.determined for term in result.terms())


def check_whole(case, result, share):
    check(case, result, share)
    plant, bounds, model = case.plant(case.true), result.uncertainty, result.fit.model
    late = model["delay"][0] + model["lag"][0]
    assert late == pytest.approx(case.delay + case.lag, abs=0.5 / case.rate, rel=0.1)
    assert bounds.lag >= case.delay + case.lag - 0.25 / case.rate
    errors = np.broadcast_to(
        np.maximum(3 * np.array(case.noise), np.array(case.step) / 2), len(plant.measured)
    )
    found = np.array(list(bounds.noise.values()))
    assert (errors <= found).all() and (found <= 4 * errors + 2e-4 * result.samples.spread).all()
    assert set(result.friction()) == set(case.friction)
    for state, grip in case.friction.items():
        size, name = result.friction()[state]
        true = grip / plant.B[plant.states.index(state), plant.inputs.index(name)]
        assert size == pytest.approx(true, rel=5 * share)
        assert true <= bounds.disturbance[name] <= 3 * true


@pytest.mark.parametrize("name", ["heater"])
def test_a_plant_its_friction_its_delay_and_its_noise_are_found(name):
    case = replace(CASES[name], seconds=CASES[name].seconds / 2)
    check_whole(case, fitted(case, *logged(case)), 0.02)


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", CASES)
def test_ordinary_plants(name, seed):
    case = CASES[name]
    check_whole(case, fitted(case, *logged(case, seed)), 0.1 if name == "motor" else 0.02)


@pytest.mark.sweep
@pytest.mark.parametrize("factor", [0.02, 0.2, 5, 50, -1])
@pytest.mark.parametrize("name", ["emps", "cart", "spring", "servo", "hover"])
def test_the_first_guess_hardly_matters(name, factor):
    guess = np.array(CASES[name].true, dtype=float)
    guess[1] *= [abs(factor), abs(factor), factor, 1]
    case = replace(CASES[name], guess=guess.tolist())
    result = fitted(case, *logged(case))
    check(case, result)
    assert ("opposite sign" in " ".join(result.notes())) == (factor < 0)


def test_the_plant_with_what_is_unexplained_gives_the_log_again():
    t, y, u = logged(CART)
    result = fitted(CART, t, y, u)
    plant, samples, model = result.plant, result.samples, result.fit.model
    system = (plant.A, np.column_stack([plant.B, plant.offset]), np.eye(2), 0)
    A, B, *_ = cont2discrete(system, samples.period)
    pushes = result.rest.pushes[0]
    x, worst = result.rest.x[:, 0], 0.0
    for k, given in enumerate(acting_input(samples, model["delay"][0], model["lag"][0])[0]):
        worst = max(worst, abs(x[0] - y[k, 0]))
        x = A @ x + B @ [given + pushes[k], 1]
    assert worst <= result.uncertainty.noise["x"]
    assert np.abs(pushes).max() <= result.uncertainty.disturbance["u"]


def test_what_is_held_out_has_no_part_in_the_fit():
    t, y, u = logged(SPRING)
    good = fitted(SPRING, t, y, u)
    held = (t >= good.validation.t.min()) & (t <= good.validation.t.max())
    spoiled = fitted(SPRING, t, y, np.where(held, -u, u))
    assert np.allclose(spoiled.plant.B, good.plant.B, rtol=1e-6, atol=0)
    assert good.validated and not spoiled.validated
    assert "predicts x poorly" in " ".join(spoiled.notes())
    assert spoiled.uncertainty.disturbance["f"] > np.abs(u[held]).max()


def test_a_spring_that_the_guess_lacks_is_found_unless_its_term_is_kept():
    case = replace(SPRING, guess=[[0, 1, 0, 0], [0, 0, 1, 0]])
    log = logged(case)
    check(case, fitted(case, *log))
    assert fitted(case, *log, keep=["v:x"]).plant.A[:, 0].tolist() == [0, 0]


def test_an_input_that_never_moves_is_not_determined():
    true, guess = [[0, 1, 0, 0, 0], [-160, -1.2, 4, 2, 0]], [[0, 1, 0, 0, 0], [-99, -1, 3, 7, 0]]
    t, y, u = logged(SPRING)
    result = fitted(replace(SPRING, inputs="f g", true=true, guess=guess), t, y, np.c_[u, 0 * u])
    assert result.to_json()["undetermined"] == ["B[v, g]"]
    assert result.plant.B[1].tolist() == [pytest.approx(4, rel=0.01), 7]


def test_the_scale_of_a_hidden_current_is_not_determined():
    true, guess = [[-2, 50, 0, 0], [-4, -30, 20, 0]], [[-2, 30, 0, 0], [-3, -20, 25, 0]]
    limits = {"w": [-50, 50], "volts": [-12, 12]}
    case = Case("w i", "volts", "w", true, guess, limits, 200, 6, noise=0.01)
    result = fitted(case, *logged(case))
    assert {"A[w, i]", "B[i, volts]"} <= set(result.to_json()["undetermined"])
    assert result.validated and "cannot determine" in " ".join(result.notes())
    assert np.poly(result.plant.A) == pytest.approx([1, 32, 260], rel=0.02)
    assert result.plant.A[0, 1] * result.plant.B[1, 0] == pytest.approx(1000, rel=0.02)


def test_feedback_alone_cannot_tell_the_plant_from_the_controller():
    case = Case("x", "u", "x", [[-1, 2, 0]], [[-2, 1, 0]], {}, 100, 0)
    x = 5 * np.exp(-0.0199 * np.arange(200.0))[:, None]
    result = fitted(case, np.arange(200) / 100, x, -0.5 * x)
    assert result.to_json()["undetermined"] == ["A[x, x]", "B[x, u]"]


def uneven(t, y, u):
    kept = np.random.default_rng(0).random(len(t)) < 0.9
    return t[kept], y[kept], u[kept]


def repeated(t, y, u):
    return t, np.repeat(y[::3], 3, axis=0)[: len(y)], u


def interleaved(t, y, u):
    pairs = (np.c_[t, t + 1e-6], np.c_[y, y * np.nan], np.c_[u * np.nan, u])
    return (pair.reshape(-1, 1) for pair in pairs)


def restarted(t, y, u):
    cut = len(t) // 3
    return np.r_[t[:cut], t[: -2 * cut]], np.r_[y[:cut], y[2 * cut :]], np.r_[u[:cut], u[2 * cut :]]


def glitched(t, y, u):
    return t, y + 0.02 * (np.arange(len(y)) == 100)[:, None], u


@pytest.mark.parametrize("spoil", [uneven, repeated, interleaved, restarted, glitched])
def test_an_untidy_log_gives_the_same_plant(spoil):
    result = fitted(SPRING, *spoil(*logged(SPRING)))
    check(SPRING, result)
    assert ("at 0.4 s" in " ".join(result.notes())) == (spoil is glitched)
    assert spoil is glitched or result.uncertainty.noise["x"] < 6.5 * SPRING.noise


def test_an_input_that_is_logged_on_change_needs_hold():
    case = Case("T", "duty", "T", [[-0.1, 2, 0]], [[-0.3, 1, 0]], {"duty": [0, 1]}, 10, 0)
    t = np.arange(600) / 10
    u = np.where(np.isin(t, [0, 5, 25, 40]), np.isin(t, [5, 40]), np.nan)[:, None]
    steps = ((5, 1), (25, -1), (40, 1))
    y = sum(20 * way * -np.expm1(-0.1 * (t - at).clip(0)) for at, way in steps)[:, None]
    with pytest.raises(InputError, match=r"only 4 values of duty.*--hold"):
        fitted(case, t, y, u)
    check(case, fitted(case, t, y, u, held=True), 0.001)


@pytest.mark.sweep
def test_a_long_log_is_fitted_in_part_and_bounded_whole():
    t, y, u = logged(CASES["spring"], seconds=800)
    result = identify(Structure.of(SPRING.plant(SPRING.guess)), Log(t.ravel(), y, u), tau=0.1)
    check(SPRING, result)
    assert result.fitted <= 40_000 and len(result.samples.t) == len(t)
