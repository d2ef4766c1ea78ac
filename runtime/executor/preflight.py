"""What is settled and checked before anything moves."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass

from intersample.core.arrays import Matrix
from intersample.core.errors import InputError, suggest
from intersample.core.plan.plan import CONSISTENCY, Plan
from intersample.core.system.feedback.kalman import KalmanFilter
from intersample.core.system.plant import Plant
from intersample.runtime.bridge.robot import WATCHDOG_TICKS
from intersample.runtime.executor.control import proved
from intersample.runtime.executor.control.envelope import Envelope
from intersample.runtime.executor.control.gains import choose_feedback
from intersample.runtime.executor.control.tracking import Tracker
from intersample.runtime.executor.settings import ExecutorSettings
from intersample.runtime.executor.stopping.laws import StopLaws
from intersample.runtime.link.protocol import MAX_ROWS, Welcome


@dataclass(frozen=True, eq=False)
class Controller:
    """The laws for one run, and what the user should know before it."""

    tracker: Tracker
    gain: Matrix
    warnings: list[str]
    filter: KalmanFilter | None
    stopping: StopLaws


def check_signals(plant: Plant, welcome: Welcome) -> None:
    """Refuse a robot whose signals are not the plant's."""
    for kind, ours, theirs in (
        (
            "states" if plant.measured == plant.states else "measured states",
            plant.measured,
            welcome.states,
        ),
        ("inputs", plant.inputs, welcome.inputs),
    ):
        if ours != theirs:
            fewer = "states" in kind and set(theirs) <= {*plant.states, *plant.outputs}
            cure = f", or set [plant] measured = {json.dumps(theirs)}" * fewer
            raise InputError(
                f"the plan's {kind} are {list(ours)}, but the robot's are {list(theirs)}. "
                f"Give them the same names, in the same order{cure}."
            )
    for name in welcome.setpoints:
        if name not in plant.names:
            raise InputError(
                f"the robot asks for the setpoint '{name}', which the plan does not have. "
                f"{suggest(name, plant.names)}"
            )


def check_robot(plan: Plan, welcome: Welcome, settings: ExecutorSettings) -> None:
    """Refuse a robot that cannot run this plan at this rate."""
    check_signals(plan.plant, welcome)
    if plan.certificate.robust:
        proved.check_settings(plan.certificate.robust, settings)
        proved.check_limits(plan, welcome)
    for name, (low, high) in welcome.limits.items():
        if name in plan.plant.nonlinear:
            continue  # the robot clamps it, and the monitor says so
        (row,) = plan.plant.rows([name])
        least, most = plan.trajectory.combined(row[:-1], row[-1]).extremes(0)
        slack = 2 * CONSISTENCY * max(abs(least), abs(most), CONSISTENCY)
        if least < low - slack or most > high + slack:
            raise InputError(
                f"the plan takes {name} from {least:.6g} to {most:.6g}, but the robot allows "
                f"[{low:g}, {high:g}]. Put that under [limits] and plan again."
            )
    if settings.rate * welcome.watchdog < WATCHDOG_TICKS:
        raise InputError(
            f"[executor] rate {settings.rate:g} Hz is too slow for the robot's watchdog of "
            f"{welcome.watchdog:g} s. Use {WATCHDOG_TICKS / welcome.watchdog:g} Hz or more."
        )


def design(
    plan: Plan,
    welcome: Welcome,
    settings: ExecutorSettings,
    tolerance: Mapping[str, float],
    round_trip: float,
    noise: Mapping[str, float] | None = None,
) -> Controller:
    """Choose the laws for this robot and link. `noise` is each sensor's greatest error."""
    if plan.certificate.robust:
        proved.check_link(plan.certificate.robust, welcome, round_trip)
    envelope = Envelope.of_plan(plan, welcome.limits)
    feedback = choose_feedback(plan, welcome, settings, tolerance, noise or {}, round_trip)
    gain, loop, warnings = feedback.gain, feedback.loop, list(feedback.warnings)
    rows = min(MAX_ROWS, math.ceil(welcome.watchdog * settings.rate) + 1)
    tracker = Tracker(plan, gain, envelope, 1 / settings.rate, rows, settings.hold, loop.filter)
    stopping = StopLaws(plan, welcome, envelope, loop, gain, noise or {}, tolerance)
    return Controller(tracker, gain, warnings, loop.filter, stopping)
