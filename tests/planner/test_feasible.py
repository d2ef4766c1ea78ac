"""No task that is feasible by construction is refused, and no certificate is above the truth."""

import pytest

from intersample.planner import plan

from .feasible import check, feasible_case

QUICK, ALL = 24, 2000


@pytest.mark.parametrize(
    "seed",
    [pytest.param(seed, marks=[pytest.mark.sweep] * (seed >= QUICK)) for seed in range(ALL)],
)
def test_a_feasible_task_gets_a_true_certificate(seed):
    case = feasible_case(seed)
    check(case, plan(case.plant, case.x0, time_limit=600, **case.options))
