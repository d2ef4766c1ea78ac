"""The remainders hold, and points, torques and jerks are judged between the samples too."""

import numpy as np
import pytest
from command_line import ROOT
from numpy.polynomial import chebyshev

from intersample.core import InputError, NoPlanError
from intersample.core.polynomials.piecewise import Piecewise
from intersample.launch import load_scenario
from intersample.planner.certificate.arm import enclosure
from intersample.planner.certificate.arm.models import Model, trig

CASES = ROOT / "tests/core/mechanism/cases"
TIP = 'points.tip={link = "fore", offset = [0.5, 0, 0]}'


def two_links(spec, *overrides):
    given = ("sim.robot=plain_arm.urdf", TIP, f'task.spec="{spec}"', *overrides)
    return load_scenario(CASES / "axis_not_unit.toml", given).make_plan()


def dense(plan, *names):
    t = np.linspace(0, plan.duration, 4001)
    return t, *plan.plant.values(names, plan.trajectory.at(t)).T


@pytest.mark.parametrize(("orders", "size"), [(2, 0.3), (3, 2.0), (4, 1.0), (12, 0.1), (12, 1.0)])
def test_a_model_holds_the_truth_however_coarse(orders, size):
    random, x = np.random.default_rng(orders), np.linspace(-1, 1, 301)
    series = random.uniform(-size, size, (2, orders, 50))
    f, g = (chebyshev.chebval(x, own) + 1e-3 * np.sin(9 * x) for own in series)
    one, two = (Model.of(own, 1e-3) for own in series)
    cos, sin = trig(one)
    for model, truth in (
        (cos, np.cos(f)),
        (sin, np.sin(f)),
        (2 - one * two, 2 - f * g),
        (-3 * sin * two - one + 0.5, -3 * np.sin(f) * g - f + 0.5),
    ):
        gaps = np.abs(chebyshev.chebval(x, model.series) - truth).max(axis=1)
        assert (gaps <= model.error).all() and gaps.max() > 1e-4


@pytest.mark.parametrize("splits", [1, 256])
def test_an_enclosure_holds_a_wild_motion_of_seven_joints(monkeypatch, splits):
    monkeypatch.setattr(enclosure, "_MOST_SPLITS", splits)
    arm = load_scenario("arm-tool").plant.arm
    motion = Piecewise(0.5, np.random.default_rng(0).uniform(-0.3, 0.3, (3, 6, 21)))
    found, t = enclosure.enclose(arm, motion, torques=True), np.linspace(0, 1.5, 3001)
    gaps = np.abs(found.curves.at(t)[:, 21:] - arm.values(motion.at(t), True)).max(axis=0)
    assert (gaps <= found.errors[21:]).all()
    assert gaps[:3].max() > 1e-4 if splits == 1 else found.errors[21:24].max() < 2e-8


def test_a_point_that_dips_between_samples_is_caught():
    swing = (
        "task.u_d=[[2], [-4], [0]]",
        "plant.x0=[0, 0]",
        "limits={}",
        "sim.joints=['elbow']",
    )
    plan = two_links("G[0,1](tip_z >= -0.14)", *swing, "planner.end_at_rest=false")
    _, z = dense(plan, "tip_z")
    assert plan.certificate.robustness == pytest.approx(z.min() + 0.14, abs=1e-6)
    assert (plan.plant.values(["tip_z"], np.hstack([plan.x_d, plan.u_d])) > -0.14).all()
    assert "breaks between samples" in " ".join(plan.certificate.warnings)


def test_a_torque_limit_binds_the_plan():
    spec = "F[1,1](elbow <= -0.4)"
    free = two_links(spec, 'planner.model="free"')
    assert dense(free, "elbow_torque")[1].min() < -2.6
    bound = two_links(spec, 'planner.model="free"', "limits.elbow_torque=[-2.55, 2.55]")
    assert -2.55 <= dense(bound, "elbow_torque")[1].min() < -2.5


def test_a_weak_motor_swings_through_a_pose_that_it_cannot_hold(tmp_path):
    text = (CASES / "plan_exceeds_torque.urdf").read_text()
    (tmp_path / "fast.urdf").write_text(text.replace('velocity="3"', 'velocity="8"'))
    given = (f"sim.robot={tmp_path}/fast.urdf", 'task.spec="F[1,2](q1 <= -1.4)"', "limits={}")
    plan = load_scenario(
        CASES / "plan_exceeds_torque.toml", (*given, "planner.tau=0.25")
    ).make_plan()
    _, q, a = dense(plan, "q1", "a1")
    assert q.min() < -1.45 and np.abs(0.0725 * a - 2.4525 * np.cos(q)).max() <= 2


def test_a_spec_may_read_a_torque_and_a_limit_a_point():
    spec = "G[0,2](abs(elbow_torque) <= 2.7) and F[1,2](tip_x <= 0.7)"
    plan = two_links(spec, "limits.tip_z=[0, 0.2]")  # it starts on that limit
    t, torque, x, z = dense(plan, "elbow_torque", "tip_x", "tip_z")
    seen = min(2.7 - np.abs(torque).max(), 0.7 - x[t >= 1].min())
    assert 0.05 <= plan.certificate.robustness <= seen + 1e-7 and -1e-7 <= z.min() < z.max() <= 0.2


def test_a_jerk_limit_holds_from_the_first_instant():
    spec = "F[1.5,1.5](elbow >= 0.5)"
    jerks = []
    for plan in (two_links(spec), two_links(spec, 'limits."*_jerk"=[-6, 6]')):
        t, a = dense(plan, "elbow_a")
        jerks.append(np.abs(np.diff(a, prepend=0)).max() / t[1])
    assert jerks[1] <= 6 + 1e-6 < jerks[0]


def test_a_clause_with_no_margin_leaves_the_others_theirs():
    plan = two_links("G[0,2](v2 >= 0) and F[2,2](tip_x <= 0.6)", "planner={tau = 0.5}")
    _, v, x = dense(plan, "v2", "tip_x")
    assert v.min() >= -1e-9 and x[-1] < 0.55


@pytest.mark.parametrize(
    ("spec", "override", "error", "words"),
    [
        ("F[1,2](tip_x >= 1.1)", "sim.seed=0", NoPlanError, r"1\.1\)' has robustness -0\.1"),
        ("F[1,2](elbow >= 1)", "limits.tip_x=[0, 0.9]", InputError, "x0 has tip_x = 1, outside"),
        ("F[0,1](q1 < 1)", "task.u_d=[[0, 0], [0, -1], [0, 0]]", InputError, "'elbow' needs -2.5"),
    ],
)
def test_a_refusal_names_its_cause(spec, override, error, words):
    with pytest.raises(error, match=words):
        two_links(spec, override, *["limits.elbow_torque=[-2.5, 2.5]"] * ("u_d" in override))
