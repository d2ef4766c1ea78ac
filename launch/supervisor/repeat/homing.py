"""`home`: runs of the way home, until the robot stands near enough to x0 for a run to start."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.errors import InputError, IntersampleError
from intersample.core.plan.plan import Plan
from intersample.experiments.home.way import way_home
from intersample.launch.scenario.scenario import Scenario
from intersample.launch.supervisor.repeat.series import Series, begin_series, ending, reason_of
from intersample.launch.supervisor.running import Request
from intersample.launch.terminal.progress import Progress
from intersample.runtime.executor.control.gains import choose_feedback
from intersample.runtime.executor.control.start import Stance, misplacement
from intersample.runtime.link.protocol import Welcome
from intersample.runtime.monitor.estimation import Estimation
from intersample.runtime.monitor.settings import MonitorSettings

MOVES = 4  # at the most. Each stays at x0 twice as long as the last, for friction to give way
SETTLE = 1.0  # seconds; or this share of a long task, whose plant is slow:
_SETTLE_SHARE = 0.1
NEAR = 0.7  # of what a start allows, so that the run's own look at the robot agrees


def home_robot(request: Request, progress: Progress) -> dict[str, Any]:
    """Do what `intersample home` does."""
    with begin_series(request, progress) as series:
        return go_home(series, request.out)


def go_home(series: Series, out: Path | None) -> dict[str, Any]:
    """Take the robot to the start of the task. Each move leaves a run folder, from `out` on.

    Raises only if nothing moved. Otherwise `stop_reason` says why the robot is not at home.
    """
    scenario, task = series.scenario, series.task
    folders: list[str] = []
    measured, reason = None, None
    try:
        while not reason:
            welcome, stance = series.look()
            measured = dict(zip(task.plant.measured, stance.value.tolist(), strict=True))
            share = NEAR if len(folders) < MOVES else 1.0
            far = misplacement(task, scenario.executor, stance, _stated_noise(scenario), share)
            if not far or len(folders) == MOVES:
                reason = far and _never_near(task, far)
                break
            series.status("Planning the way home")
            settle = max(SETTLE, _SETTLE_SHARE * task.duration) * 2 ** len(folders)
            move = homeward(scenario, task, welcome, stance, settle)
            preface = f"Going home: {far}. Up to {MOVES - 1} short moves may follow this one."
            folder = Path(f"{out}-{len(folders) + 1}") if out and folders else out
            summary = series.move("home", preface, *move, folder)
            folders.append(summary["folder"])
            measured, reason = None, ending(summary)
    except (IntersampleError, KeyboardInterrupt) as error:
        if not folders:
            raise
        reason = reason_of(error)
    return {"at_home": not reason, "stop_reason": reason, "measured": measured, "folders": folders}


def homeward(
    scenario: Scenario, task: Plan, welcome: Welcome, stance: Stance, settle: float
) -> tuple[Scenario, Plan]:
    """Return one move home and the settings to run it with: the task's, with the load cancelled."""
    plant, monitor = task.plant, scenario.monitor
    here = stance.state(plant, task.x_d[0])
    way = way_home(task, here, welcome.limits, settle)

    def by_state(values: Vector) -> dict[str, float]:
        return dict(zip(plant.states, values.tolist(), strict=True))

    noise = _stated_noise(scenario)
    stops = monitor.on_violation or "stop"
    watching = MonitorSettings(noise=noise, max_gap=monitor.max_gap, on_violation=stops)
    unsure = Estimation(way, watching, welcome.period).error
    tube = np.maximum(monitor.tube(task), watching.tube(way, unsure))
    settings = replace(
        scenario.executor,
        feedback="lqr",
        hold="polynomial",
        estimate_load=True,
        start_tolerance=by_state(tube / 2),
    )
    if scenario.executor.feedback != "none":
        with suppress(InputError):  # a gain that does not suit the filter is left for LQR's
            own = choose_feedback(task, welcome, scenario.executor, monitor.tolerance, noise, 0.0)
            trial = replace(settings, feedback=own.gain.tolist())
            loop = choose_feedback(way, welcome, trial, {}, noise, 0.0).loop
            settings = trial if loop.is_stable(own.gain, strength=1.5) else settings
    return replace(
        scenario,
        source=f"{Path(scenario.source).stem}-home",
        x0=here,
        limits=way.limits,
        task=replace(scenario.task, spec=way.spec, u_d=None),
        executor=settings,
        monitor=replace(watching, tolerance=by_state(tube)),
        uncertainty=None,
    ), way


def _stated_noise(scenario: Scenario) -> dict[str, float]:
    bounds = scenario.uncertainty.noise if scenario.uncertainty else {}
    return {**scenario.monitor.noise, **{name: most for name, most in bounds.items() if most}}


def _never_near(task: Plan, far: str) -> str:
    wider = "[uncertainty] start" if task.certificate.robust else "[executor] start_tolerance"
    return f"after {MOVES} moves, {far}. If it cannot stay nearer, widen {wider}"
