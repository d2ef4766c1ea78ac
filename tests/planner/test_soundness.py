"""Seeded random formulas and plants, against dense integration."""

import numpy as np
import pytest
from sweeps import swept

from intersample.core import NoPlanError
from intersample.core.stl.parser import parse
from intersample.planner import plan
from intersample.planner.diagnosis.causes import proved_impossible
from intersample.planner.encoding.transcription import Transcription
from intersample.planner.interpolation.model import discretise
from intersample.planner.search.choices.conflict_driven import choose
from intersample.planner.search.choices.milp import has_big_m, mixed_integer
from intersample.planner.search.search import unroll
from intersample.planner.task.deadline import Clock
from intersample.planner.task.task import Task, scales
from intersample.planner.tolerances import GAP

from .oracle import STEPS, integrate, random_plant, random_spec

PATIENCE = 600  # seconds, so that a busy machine changes no result


def random_case(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng)
    spec, tau = random_spec(rng, len(plant.signals)), float(rng.choice([0.2, 0.5, 1.0]))
    return rng, plant, spec, tau, 0.3 * rng.normal(size=len(plant.states))


def task_of(plant, spec, tau, x0, *, continuous=True):
    report, interpolator = discretise(plant, tau, None, "zoh")
    high = np.array([np.inf] * len(plant.states) + [2.0] * len(plant.inputs))
    formula = parse(spec.text(plant.signals, tau), plant.signals)
    intervals = spec.steps() // STEPS + (1 if continuous else 4)
    step = np.hstack([report.A_d, report.B_d])
    options = (continuous, None, -high, high, False, False)
    return Task(plant, x0, interpolator, step, intervals, formula, *options)


@pytest.mark.parametrize("seed", swept(range(200), quick=60))
def test_certificate_of_any_trajectory_is_its_true_robustness(seed):
    rng, plant, spec, tau, x0 = random_case(seed)
    u_d = rng.normal(size=(spec.steps() // STEPS + 2, len(plant.inputs)))
    result = plan(plant, x0, tau=tau, spec=spec.text(plant.signals, tau), u_d=u_d)
    signals, certificate = integrate(result), result.certificate
    allowance = spec.grid_error(signals) + 1e-6
    assert certificate.robustness == pytest.approx(spec.trace(signals)[0], abs=allowance)
    assert certificate.tolerance < 1e-6 * np.abs(signals).max()
    assert bool(certificate.warnings) == (certificate.robustness <= 0)


@pytest.mark.parametrize("batch", swept(range(10), quick=2))
def test_planned_trajectories_are_as_robust_as_certified(batch):
    planned = 0
    for seed in range(1000 + 20 * batch, 1020 + 20 * batch):
        rng, plant, spec, tau, x0 = random_case(seed)
        try:
            result = plan(
                plant,
                x0,
                tau=tau,
                spec=spec.text(plant.signals, tau),
                limits=dict.fromkeys(plant.inputs, (-2, 2)),
                model=str(rng.choice(["zoh", "free"])),
                time_limit=PATIENCE,
            )
        except NoPlanError as refusal:
            assert "falls short" in str(refusal), seed
            continue
        planned += 1
        signals, certified = integrate(result), result.certificate.robustness
        assert certified > 0, seed
        assert spec.trace(signals)[0] >= certified - spec.grid_error(signals) - 1e-6, seed
        assert np.abs(signals[:, len(x0) :]).max() <= 2 + 1e-7, seed
    assert planned >= 10


@pytest.mark.parametrize("seed", swept(range(2000, 2150), quick=40))
def test_encoding_never_claims_more_than_a_trajectory_has(seed):
    rng, plant, spec, tau, x0 = random_case(seed)
    task = task_of(plant, spec, tau, x0)
    u_d = rng.normal(size=(task.intervals + 1, len(plant.inputs)))
    given = plan(plant, x0, tau=tau, spec=spec.text(plant.signals, tau), u_d=u_d)
    transcription = Transcription(task, scales(task))
    problem = transcription.problem(unroll(task, int(rng.choice([1, 2, 4]))), 4)
    own, nodes = transcription.coordinates, np.concatenate([given.X, given.U], axis=2)
    basis, moved = own.basis.reshape(-1, own.width), (nodes - own.centres).reshape(len(nodes), -1)
    variables = np.linalg.lstsq(basis, moved.T)[0].T
    np.testing.assert_allclose(variables @ basis.T, moved, atol=1e-6 * np.abs(nodes).max())
    claimed = problem.robustness(variables.ravel())[problem.logic.root] * problem.unit
    assert -np.inf < claimed <= given.certificate.robustness + 1e-6


@pytest.mark.parametrize("seed", swept(range(3000, 3060), quick=20))
def test_what_a_trajectory_achieves_is_never_called_impossible(seed):
    rng, plant, spec, tau, x0 = random_case(seed)
    task = task_of(plant, spec, tau, x0)
    u_d = rng.uniform(-1, 1, size=(task.intervals + 1, len(plant.inputs)))
    given = plan(plant, x0, tau=tau, spec=spec.text(plant.signals, tau), u_d=u_d)
    for i in range(len(x0), len(plant.signals)):
        task.low[i], task.high[i] = given.trajectory.extremes(i)
    sizes = scales(task)
    achieved = given.certificate.robustness / sizes.robustness
    assert proved_impossible(task, sizes, achieved, Clock.start(PATIENCE)) is False


@pytest.mark.parametrize("batch", swept(range(4), quick=2))
def test_conflict_driven_search_and_milp_find_the_same_optimum(batch):
    compared = 0
    for seed in range(4000 + 15 * batch, 4015 + 15 * batch):
        _, plant, spec, tau, x0 = random_case(seed)
        task = task_of(plant, spec, tau, x0, continuous=bool(seed % 2))
        problem = Transcription(task, scales(task)).problem(unroll(task, 1), 2)
        if has_big_m(problem, 10.0):
            compared += 1
            first, second = (
                method(problem, -10.0, 10.0, Clock.start(PATIENCE))
                for method in (choose, mixed_integer)
            )
            assert first.complete and second.complete, seed
            assert first.value == pytest.approx(second.value, rel=2 * GAP, abs=1e-4), seed
    assert compared >= 5
