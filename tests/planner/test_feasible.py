"""No task that is feasible by construction is refused, and no certificate is above the truth."""

import numpy as np
import pytest
from sweeps import swept

from intersample.core import Plant
from intersample.core.polynomials.piecewise import Piecewise
from intersample.planner import plan, planning
from intersample.planner.certificate.approximation import disobedient
from intersample.planner.diagnosis.causes import proved_impossible

from .feasible import check, feasible_case

UNEVEN_INPUTS = 3469  # a stiff plant whose three inputs are in units that differ by 10^7
STALLING = (1766, 898)  # LPs with a wide face of optima


@pytest.mark.parametrize(
    "seed", swept(dict.fromkeys([UNEVEN_INPUTS, *STALLING, *range(2000)]), quick=24)
)
def test_a_feasible_task_gets_a_true_certificate(seed):
    case = feasible_case(seed)
    check(case, plan(case.plant, case.x0, time_limit=600, **case.options))


@pytest.mark.parametrize("seed", swept(range(120), quick=6))
def test_a_feasible_task_is_never_proved_impossible(seed, monkeypatch):
    def prove(task, sizes, clock, _):
        raise StopIteration(proved_impossible(task, sizes, 0.0, clock))

    monkeypatch.setattr(planning, "solve", prove)
    case = feasible_case(seed)
    with pytest.raises(StopIteration) as verdict:
        plan(case.plant, case.x0, time_limit=600, **case.options)
    assert verdict.value.value is False


def test_the_last_check_of_the_dynamics_sees_a_state_in_a_small_unit():
    plant = Plant(["big", "small"], ["u"], np.zeros((2, 2)), [[1e6], [1e-6]])
    series = np.array([[[0.5e6, 0.5e-6, 1.0], [0.5e6, 0.5e-6, 0.0]]])  # each state is a ramp
    sizes = np.array([1e6, 1e-6, 1.0])
    assert disobedient(plant, Piecewise(1.0, series), sizes) == []
    series[0, :, 1] *= 1.0001
    assert disobedient(plant, Piecewise(1.0, series), sizes) == ["small"]
