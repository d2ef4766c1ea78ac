"""Plans for the tests of the checks, the recording and the report, made without the planner."""

import numpy as np
from numpy.polynomial import Polynomial

from intersample.core import Certificate, Plan, Plant, Region
from intersample.core.polynomials.basis import RadauBasis
from intersample.launch.supervisor.preparation import allowing_for_noise
from intersample.runtime.monitor.checks.suite import Checks
from intersample.runtime.monitor.recorder.run_log import RunLog
from intersample.runtime.monitor.settings import MonitorSettings
from intersample.sim.closed_loop import ClosedLoop
from intersample.sim.robot import Simulation

WAYPOINTS = [0, -3, 0, 3, -3]
_REST_TO_REST = Polynomial([0, 0, 0, 10, -15, 6])


def plan_through(waypoints, tau, positions=("x",), speeds=("v",), inputs=("a",), **fields):
    """Return double integrators that come to rest at each waypoint, along quintics."""
    points = np.array(waypoints, dtype=float).reshape(len(waypoints), -1)
    axes = points.shape[1]
    phase = RadauBasis(5, tau).nodes / tau
    moves = np.diff(points, axis=0)[:, None, :]
    q, v, a = (moves * _REST_TO_REST.deriv(k)(phase)[:, None] / tau**k for k in range(3))
    plant = Plant(
        [*positions, *speeds], inputs, np.eye(2 * axes, k=axes), np.eye(2 * axes, axes, k=-axes)
    )
    return Plan(
        plant=plant,
        tau=tau,
        u_d=np.zeros_like(points),
        x_d=np.hstack([points, np.zeros_like(points)]),
        U=a,
        X=np.concatenate([q + points[:-1, None, :], v], axis=2),
        A_d=None,
        B_d=None,
        **{"certificate": Certificate("continuous"), **fields},
    )


def cart_plan(spec="F[0.2,0.8](x <= -2) and F[1,1.6](x >= 2) and G[0,2](abs(v) <= 24)", **fields):
    """Return a 2 s plan whose speed peaks at 22.5. It meets the default spec with robustness 1."""
    defaults = {
        "certificate": Certificate("continuous", 1.0, 1.0, tube={"x": 0.5, "v": 1.0}),
        "limits": {"a": (-200.0, 200.0), "v": (-30.0, 30.0)},
        "regions": {"dock": Region.box(["x", "v"], {"x": (-4, -2), "v": (-1, 1)})},
    }
    return plan_through(WAYPOINTS, 0.5, spec=spec, **{**defaults, **fields})


def followed(plan, rate=1000, after=0.0):
    """Return t, x and u of a robot that follows the plan exactly, and then stands still."""
    t = np.arange(round((plan.duration + after) * rate) + 1) / rate
    during = np.minimum(t, plan.duration)
    return t, plan.state(during), plan.input(during)


def feed(log, t, x, u, size=20, tracking=True):
    """Give samples to a `RunLog` in blocks, and return the lines that it wrote."""
    return [
        line
        for at in range(0, len(t), size)
        for line in log.samples(t[at : at + size], x[at : at + size], u[at : at + size], tracking)
    ]


def record(folder, plan, t, x, u, settings=None, size=100):
    """Leave a finished run in `folder`, and return its summary."""
    log = RunLog(folder, plan, settings or MonitorSettings(), 1e-3)
    feed(log, t, x, u, size)
    return log.close(True, None, None)


def checked(plan, t, x, u, size=500, **settings):
    """Return the findings of every check on some samples, and the lines that they caused."""
    checks = Checks(plan, MonitorSettings(**settings), 1e-3)
    signals = np.hstack([x, u])
    blocks = (slice(at, at + size) for at in range(0, len(t), size))
    lines = [line for block in blocks for line in checks.samples(t[block], signals[block])]
    lines += checks.finish()
    return checks.findings(), lines


def closed_loop(scenario, plan=None, robot=None, folder=None, **options):
    """Return what `run --lockstep` would run, in this process. Call its `run` or `step`."""
    plan = plan or scenario.make_plan()
    scenario = allowing_for_noise(scenario, plan, simulated=True)
    robot = robot or Simulation(scenario.rig())
    return ClosedLoop(plan, robot, scenario.executor, scenario.monitor, folder, **options)
