"""What is settled and checked before anything moves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError, RunError
from intersample.core.plan.plan import CONSISTENCY, Plan
from intersample.core.system.hold import zero_order_hold
from intersample.core.system.plant import Plant, per_state
from intersample.core.system.sampled_loop import SampledLoop
from intersample.runtime.bridge.robot import WATCHDOG_TICKS
from intersample.runtime.executor.control.envelope import Envelope
from intersample.runtime.executor.control.tracking import Tracker
from intersample.runtime.executor.settings import ExecutorSettings
from intersample.runtime.executor.stopping.braking import BrakeLaw
from intersample.runtime.link.protocol import MAX_ROWS, Welcome

# Shares of a state's size. The certificate's tube narrows the first two.
START_SHARE = 0.01  # how far from x0 a robot may start
ERROR_SHARE = 0.05  # the error that LQR answers with the whole input
_LEAST_ERROR_SHARE = 0.005
_LOOSE_SHARE = 0.25  # for a state that the spec leaves alone, so that the gain goes to the others
_LEAST_START = 1e-3  # in the state's own unit, for one that the plan leaves nearly still


@dataclass(frozen=True, eq=False)
class Controller:
    """The laws for one run, and what the user should know before it."""

    tracker: Tracker
    brake: BrakeLaw
    gain: Matrix
    warnings: list[str]


def check_signals(plant: Plant, welcome: Welcome) -> None:
    """Refuse a robot whose signals are not the plant's."""
    for kind, ours, theirs in (
        ("states", plant.states, welcome.states),
        ("inputs", plant.inputs, welcome.inputs),
    ):
        if ours != theirs:
            raise InputError(
                f"the plan's {kind} are {list(ours)}, but the robot's are {list(theirs)}. "
                "Give them the same names, in the same order."
            )


def check_robot(plan: Plan, welcome: Welcome, settings: ExecutorSettings) -> None:
    """Refuse a robot that cannot run this plan at this rate."""
    check_signals(plan.plant, welcome)
    for name, (low, high) in welcome.limits.items():
        least, most = plan.trajectory.extremes(plan.plant.signals.index(name))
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


def start_tolerance(plan: Plan, settings: ExecutorSettings) -> Vector:
    """Return how far from x0 each state may be at the start."""
    default = _share_within_tube(plan, Envelope.of_plan(plan, {}), START_SHARE).clip(_LEAST_START)
    given = settings.start_tolerance
    return per_state("[executor] start_tolerance", given, plan.plant.states, default)


def misplacement(plan: Plan, settings: ExecutorSettings, state: Sequence[float]) -> str | None:
    """Return a sentence on how far the robot is from x0, or None if it is near enough."""
    if not all(map(math.isfinite, state)):
        raise RunError(f"the robot reports the state {list(state)}, so nothing was moved.")
    names, allowed = plan.plant.states, start_tolerance(plan, settings)
    far = [
        f"{name} is {value:.6g}, {abs(value - start):.3g} from {start:g} ({most:.3g} allowed)"
        for name, value, start, most in zip(names, state, plan.x_d[0], allowed, strict=True)
        if abs(value - start) > most
    ]
    return f"the robot is not at x0, so nothing was moved: {'; '.join(far)}." if far else None


def check_start(plan: Plan, settings: ExecutorSettings, state: Sequence[float]) -> None:
    """Refuse to start from a state that is not near x0: feedback would make the robot jump."""
    if distances := misplacement(plan, settings, state):
        here = ", ".join(f"{value:.6g}" for value in state)
        raise RunError(
            f"{distances} Move it there, or plan from where it is: `run --from-here`, or "
            f"--set 'plant.x0=[{here}]'."
        )


def design(
    plan: Plan,
    welcome: Welcome,
    settings: ExecutorSettings,
    tolerance: Mapping[str, float],
    round_trip: float,
) -> Controller:
    """Choose the gains for this robot and link, and refuse feedback that would be unstable."""
    plant, period = plan.plant, 1 / settings.rate
    envelope = Envelope.of_plan(plan, welcome.limits)
    # In real time a state waits for the executor's tick, and a command for the robot's.
    delay = welcome.delay + (0.0 if welcome.lockstep else round_trip + period)
    loop = SampledLoop(plant.A, plant.B, max(period, welcome.period), delay)
    warnings = []
    if settings.feedback == "none":
        gain = np.zeros(plant.B.T.shape)
        if not loop.is_stable(gain):
            warnings.append(
                f"The plant is unstable and there is no feedback: any error doubles every "
                f'{math.log(2) / loop.growth(gain):.2g} s. Set [executor] feedback = "lqr".'
            )
    else:
        lqr = settings.feedback == "lqr"
        gain = (
            _lqr(plan, loop, envelope, settings, tolerance) if lqr else np.array(settings.feedback)
        )
        if not loop.is_stable(gain):
            raise InputError(
                f"[executor] feedback is unstable at {1 / loop.period:g} Hz with {delay * 1e3:.3g} "
                f"ms of delay: an error doubles every {math.log(2) / loop.growth(gain):.2g} s. "
                "Check the gain or the weights (u = K (planned - measured)), or raise the rate."
            )
    brake = BrakeLaw(loop, envelope)
    rows = min(MAX_ROWS, math.ceil(welcome.watchdog * settings.rate) + 1)
    tracker = Tracker(plan, gain, envelope, period, rows, settings.hold)
    return Controller(tracker, brake, gain, warnings + _overruns(plan, loop, brake))


def _share_within_tube(plan: Plan, envelope: Envelope, share: float) -> Vector:
    tube = per_state("tube", plan.certificate.tube, plan.plant.states, np.inf)
    size = envelope.state_size
    return np.clip(tube, _LEAST_ERROR_SHARE * size, share * size)


def _lqr(
    plan: Plan,
    loop: SampledLoop,
    envelope: Envelope,
    settings: ExecutorSettings,
    tolerance: Mapping[str, float],
) -> Matrix:
    """Bryson's rule: an error the size of its tolerance costs as much as an input at its limit."""
    plant = plan.plant
    error = _share_within_tube(plan, envelope, ERROR_SHARE)
    if tube := plan.certificate.tube:
        error = np.where(np.isin(plant.states, [*tube]), error, _LOOSE_SHARE * envelope.state_size)
    error = np.minimum(error, per_state("[monitor] tolerance", tolerance, plant.states, np.inf))
    Q = np.maximum(error, 1e-6 * envelope.state_size) ** -2
    R = loop.robust_weight(np.diag(Q), envelope.input_size**-2)
    weights = per_state("[executor] weights", settings.weights, plant.signals, np.r_[Q, R])
    return loop.lqr(np.diag(weights[: len(Q)]), weights[len(Q) :])


def _overruns(plan: Plan, loop: SampledLoop, brake: BrakeLaw) -> list[str]:
    """Rehearse the braking that follows the plan, and name the state limits that it would cross."""
    states = plan.plant.states
    if not any(name in plan.limits for name in states):
        return []
    A, B = zero_order_hold(loop.A, loop.B, max(loop.period, 0.005))
    path = [plan.x_d[-1]]
    for _ in range(2000):
        path.append(A @ path[-1] + B @ brake.damp(path[-1]))
        if (np.abs(path[-1] - path[-2]) < 1e-7 * brake.envelope.state_size).all():
            break
    low, high = (end[: len(states)] for end in plan.plant.limit_vectors(plan.limits))
    excess = np.maximum(low - np.min(path, axis=0), np.max(path, axis=0) - high)
    return [
        f"Braking after the plan takes {name} {over:.3g} past its limit. "
        "Set [planner] end_at_rest = true."
        for name, over, size in zip(states, excess, brake.envelope.state_size, strict=True)
        if over > 1e-3 * size
    ]
