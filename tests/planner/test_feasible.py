"""No task that is feasible by construction is refused, and no certificate is above the truth."""

import pytest
from sweeps import swept

from intersample.planner import plan, planning
from intersample.planner.diagnosis.causes import proved_impossible

from .feasible import check, feasible_case


@pytest.mark.parametrize("seed", swept(range(2000), quick=24))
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
