"""Planning with [uncertainty]: what is promised, and what is said when nothing can be."""

import re
from dataclasses import replace

import numpy as np
import pytest

from intersample.core import Plant, load_plan, save_plan
from intersample.core.errors import InputError, NoPlanError
from intersample.core.system.regions import Ball
from intersample.core.system.uncertainty import Uncertainty
from intersample.launch import load_scenario
from intersample.launch.terminal.lines.proof import proof_lines
from intersample.planner import plan
from intersample.sim.closed_loop import ClosedLoop
from intersample.sim.robot import Simulation

from .plants import PLANTS
from .test_proved_tube import built_in, slow
from .worst_run import robots, worst

CART = Plant(["x", "v"], ["a"], [[0, 1], [0, 0]], [[0], [1]])
BOUNDS = Uncertainty(gain=0.1, disturbance={"a": 0.2}, noise={"x": 0.001, "v": 0.01}, delay=0.02)


def move(**changes):
    given = {"plant": CART, "x0": [0, 0], "tau": 0.5, "spec": "G[2,3](abs(x - 1) <= 0.1)"}
    given |= {"limits": {"a": (-3, 3)}, "uncertainty": BOUNDS, "rate": 50}
    return plan(**given | changes)


def envelope(made, directions=None):
    """The times, and the greatest error and the extreme commands over the corners."""
    times, errors, least, most = zip(
        *(worst(made, robot, 1, directions) for robot in robots(made, 1)), strict=True
    )
    return times[0], np.max(errors, axis=0), np.min(least, axis=(0, 1)), np.max(most, axis=(0, 1))


def test_the_three_swings_are_proved():
    proof = built_in("cart-proved").certificate
    assert 1.2 <= proof.robust.robustness < proof.robustness


def test_the_users_gain_is_kept():
    made = load_scenario("cart-proved", ["executor.feedback=[[400, 40]]"]).make_plan()
    assert made.certificate.robust.gain.tolist() == [[400, 40]]
    assert made.certificate.robust.robustness >= 1.2
    assert (
        made.certificate.robust.robustness < built_in("cart-proved").certificate.robust.robustness
    )


@pytest.mark.parametrize("name", ["cart-proved", slow("reach-avoid-proved"), "cart-pole-proved"])
def test_a_proved_built_in_runs_inside_its_tube(name):
    scenario, made = load_scenario(name), built_in(name)
    loop = ClosedLoop(made, Simulation(scenario.rig()), scenario.executor, scenario.monitor)
    outcome, proof = loop.run(), made.certificate.robust
    assert not outcome.violations
    assert outcome.summary["robustness"][0] >= proof.robustness > 0
    during = (outcome.t >= 0) & (outcome.t <= made.duration)
    t = outcome.t[during]
    assert (np.abs(outcome.x[during] - made.state(t)) <= proof.tube_at(t)).all()


def test_the_margin_and_every_limit_hold_for_the_worst_robot():
    plant = Plant(CART.states, CART.inputs, CART.A, CART.B, outputs={"lead": [1, 0.5, 0]})
    limits = {"a": (-2, 2), "v": (-1, 0.7), "lead": (-1, 1.15)}
    made = move(plant=plant, limits=limits, margin=0.02, tau=0.25)
    times, errors, least, most = envelope(made, [[1, 0], [0, 1], [1, 0.5]])
    x, v = made.state(times).T
    assert (0.1 - abs(x - 1) - errors[:, 0])[times >= 2].min() >= made.certificate.robust.robustness
    assert made.certificate.robust.robustness >= 0.02
    assert (v + errors[:, 1]).max() <= 0.7
    free = move(plant=plant, limits=limits | {"v": (-9, 9)}, margin=0.02, tau=0.25)
    assert (free.state(times)[:, 1] + errors[:, 1]).max() > 0.7  # so the limit had a say
    assert (x + 0.5 * v + errors[:, 2]).max() <= 1.15
    assert -2 <= least[0] < most[0] <= 2


def test_the_error_is_taken_along_the_predicate():
    """Two bodies ride on one cart, so the gap between them has no error, though each has."""
    plant = Plant(["x", "y", "v"], ["a"], [[0, 0, 1], [0, 0, 1], [0, 0, 0]], [[0], [0], [1]])
    spec = "G[2,3](abs(x - 1) <= 0.3) and G[0,3](y - x >= 0.05)"
    proof = move(plant=plant, x0=[0, 0.1, 0], spec=spec, feedback=[[5, 0, 5]]).certificate.robust
    assert proof.error["x"] + proof.error["y"] > 0.08
    assert proof.robustness > 0.045


def test_a_start_error_that_dies_out_costs_nothing_later():
    proof = move(uncertainty=Uncertainty(start={"x": 0.3})).certificate.robust
    assert proof.error["x"] >= 0.3
    assert proof.robustness > 0.08


def test_a_round_region_is_cleared_by_the_worst_robot():
    puck = load_scenario("reach-avoid").plant
    rock = Ball({"x": 1.0, "y": 0.1}, 0.4)
    bounds = Uncertainty(disturbance={"ax": 0.3, "ay": 0.3}, noise={"x": 0.02, "y": 0.02})
    spec, limits = "G[0,4](not rock) and F[0,4](x >= 2)", {"ax": (-3, 3), "ay": (-3, 3)}
    made = move(
        plant=puck,
        x0=[0] * 4,
        spec=spec,
        regions={"rock": rock},
        limits=limits,
        uncertainty=bounds,
        margin=0.05,
    )
    times, errors, _, _ = envelope(made)
    gaps = (np.abs(made.state(times)[:, :2] - [1, 0.1]) - errors[:, :2]).clip(0)
    assert np.linalg.norm(gaps, axis=1).min() - 0.4 >= made.certificate.robust.robustness >= 0.05


def test_a_guarantee_at_samples_is_proved_at_samples():
    made = move(guarantee="samples")
    times, errors, _, _ = envelope(made)
    worst_scores = (0.1 - abs(made.state(times)[:, 0] - 1) - errors[:, 0])[[100, 125]]
    assert 0 < made.certificate.robust.robustness <= worst_scores.min()


def test_the_users_own_input_is_proved_as_it_is():
    u_d = [[1], [1], [-1], [-1], [0], [0], [0]]
    made = move(u_d=u_d, limits={"a": (-9, 9)})
    assert made.u_d.tolist() == u_d
    assert made.certificate.robust.robustness > 0
    tight = float(np.abs(made.input(np.linspace(0, 3, 3001))).max()) + 0.01
    with pytest.raises(NoPlanError, match="feedback may add"):
        move(u_d=u_d, limits={"a": (-tight, tight)})
    missed = move(u_d=u_d, limits={"a": (-9, 9)}, spec="G[2,3](abs(x - 1) <= 0.001)")
    assert missed.certificate.robust.robustness < 0
    assert "NOT proved" in str(proof_lines(missed))


SPARE = Plant(["x", "v", "idle"], ["a", "unused"], np.diag([1.0, 0], 1), [[0, 0], [1, 0], [0, 0]])


@pytest.mark.parametrize(
    "changes",
    [
        {"uncertainty": Uncertainty()},
        {"uncertainty": Uncertainty(lag=0.05)},
        {"estimate_load": True},
        {"plant": SPARE, "x0": [0, 0, 1]},
        {"spec": "(v <= 1) until[1,3] (x >= 1)", "margin": 0.05},
        {"spec": "G[2,3](abs(x - 1) <= 0.2) and G[0,3](a + v <= 2.5)"},
        {"spec": None, "u_d": [[1], [0], [-1], [0]], "limits": {}},
        {"weights": {"x": 100, "v": 10, "a": 1}, "feedback_reserve": 0.5},
    ],
)
def test_each_kind_of_request_gives_a_sound_tube(changes):
    made = move(**changes)
    proof, m = made.certificate.robust, len(made.plant.inputs)
    bounds = proof.uncertainty
    times, errors, _, _ = worst(made, ([-bounds.gain] * m, round(bounds.delay * 50), bounds.lag), 1)
    assert (errors <= proof.tube_at(times) + 1e-12).all()
    assert proof.robustness > 0 if made.spec else proof.robustness is None
    assert (proof.filter is not None) == ("estimate_load" in changes)
    if "weights" in changes:
        assert proof.gain[0] == pytest.approx([10, 30**0.5], rel=0.1)
        assert np.abs(made.U).max() <= 1.5


def test_a_proof_with_a_filter_survives_its_file(tmp_path):
    made = plan(**PLANTS["cart, 1 mm encoder, 200 Hz"])
    save_plan(made, tmp_path / "plan.json")
    proof = load_plan(tmp_path / "plan.json").certificate.robust
    assert proof.filter is not None
    assert proof.to_json() == made.certificate.robust.to_json()


@pytest.mark.parametrize(
    ("key", "value"), [("disturbance", {"a": 3.5}), slow("noise", {"x": 0.15}), slow("delay", 1.5)]
)
def test_a_refusal_names_the_dearest_bound_and_one_that_can_be_borne(key, value):
    with pytest.raises(NoPlanError, match=f"{key} costs most") as refusal:
        move(uncertainty=replace(BOUNDS, **{key: value}), rate=20, model="free")
    offer = float(
        re.search(rf"proved with {key} = (?:{{ \w+ = )?([\d.e-]+)", str(refusal.value))[1]
    )

    def with_(amount):
        bound = dict.fromkeys(value, amount) if isinstance(value, dict) else amount
        return move(uncertainty=replace(BOUNDS, **{key: bound}), rate=20, model="free")

    assert with_(offer).certificate.robust.robustness > 0


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"limits": {"a": (-3, 3), "x": (0, 5)}}, NoPlanError, "x starts on an end of"),
        (
            {
                "limits": {"a": (-3, 3), "x": (-0.01, 5)},
                "uncertainty": Uncertainty(start={"x": 0.02}),
            },
            NoPlanError,
            "x may start up to 0.02",
        ),
        ({"spec": "G[0,3](x >= 0) and F[0,3](x >= 1)"}, NoPlanError, "has no margin"),
        (
            {"rate": 1e6, "uncertainty": Uncertainty(gain=0.1)},
            InputError,
            "Use a rate of 500000 Hz",
        ),
        ({"feedback": [[1, 2, 3]]}, InputError, "a column for each state"),
        ({"uncertainty": Uncertainty(gain=1.0)}, InputError, "below 1"),
        ({"uncertainty": {"gain": 0.1}}, InputError, "must be an Uncertainty"),
    ],
)
def test_what_cannot_be_proved_is_refused_with_its_cause(changes, error, words):
    with pytest.raises(error, match=words):
        move(**changes)


@pytest.mark.parametrize("name", [n if n.startswith("cruise") else slow(n) for n in PLANTS])
def test_an_ordinary_plant_is_proved_and_keeps_to_the_proof(name):
    made = plan(**PLANTS[name])
    proof, m = made.certificate.robust, len(made.plant.inputs)
    assert proof.robustness >= PLANTS[name].get("margin", 0) and proof.robustness > 0
    low, high = (end[-m:] for end in made.plant.limit_vectors(made.limits))
    bounds = proof.uncertainty
    for gain in (-bounds.gain, bounds.gain):
        robot = ([gain] * m, int(bounds.delay * proof.rate + 1e-9), bounds.lag)
        times, errors, least, most = worst(made, robot, 1)
        assert (errors <= proof.tube_at(times)).all()
        assert ((low <= least) & (most <= high)).all()
