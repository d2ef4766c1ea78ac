"""Holding a run to what `certificate.robust` assumes of it."""

import math

import numpy as np

from intersample.core.errors import InputError, RunError
from intersample.core.plan.plan import Plan
from intersample.core.plan.robust import RobustCertificate
from intersample.runtime.executor.control.gains import feedback_age
from intersample.runtime.executor.settings import ExecutorSettings
from intersample.runtime.link.protocol import Welcome

_ROUNDING = 1e-9  # of a rate or a gain; and seconds
_SINGLE = 1e-7  # of a limit, which a board may state in single precision


def check_settings(robust: RobustCertificate, settings: ExecutorSettings) -> None:
    """Refuse [executor] settings under which the loop would not be the proved one."""
    if not math.isclose(settings.rate, robust.rate, rel_tol=_ROUNDING):
        raise InputError(
            f"the plan is proved for a rate of {robust.rate:g} Hz, but [executor] rate is "
            f"{settings.rate:g}. Use --set executor.rate={robust.rate:g}, or plan again."
        )
    gain = np.zeros_like(robust.gain) if settings.feedback == "none" else settings.feedback
    differing = {
        "hold": settings.hold != "polynomial",
        "feedback": not isinstance(gain, str) and not np.allclose(gain, robust.gain, _ROUNDING, 0),
        "estimate_load": settings.estimate_load and robust.filter is None,
    }
    for key in filter(differing.get, differing):
        raise InputError(
            f"the plan's proof does not cover [executor] {key} = {getattr(settings, key)!r}. "
            "Leave that out, or plan again without [uncertainty]."
        )


def check_limits(plan: Plan, welcome: Welcome) -> None:
    """Refuse a robot that would clip an input that the proof counts on."""
    plant, n = plan.plant, len(plan.plant.states)
    ours, theirs = (np.array(plant.limit_vectors(ends)) for ends in (plan.limits, welcome.limits))
    for name, (low, high), (least, most) in zip(
        plant.inputs, ours.T[n:], theirs.T[n:], strict=True
    ):
        slack = _SINGLE * max(abs(end) for end in (least, most, 0.0) if math.isfinite(end))
        if least > low + slack or most < high - slack:
            raise InputError(
                f"the plan's proof lets feedback take {name} anywhere in [{low:g}, {high:g}], but "
                f"the robot allows [{least:g}, {most:g}]. Put that under [limits] and plan again."
            )


def check_link(robust: RobustCertificate, welcome: Welcome, round_trip: float) -> None:
    """Refuse a robot whose states come too seldom or too late for the proof."""
    if welcome.period * robust.rate > 1 + _ROUNDING:
        raise InputError(
            f"the plan is proved for a new state at {robust.rate:g} Hz, but the robot has one at "
            f"{1 / welcome.period:g} Hz. Set [executor] rate to that, and plan again."
        )
    bounds, age = robust.uncertainty, feedback_age(welcome, robust.rate, round_trip)
    # The delay that a robot declares includes its actuators' lag, which has a bound of its own.
    needed = age - min(bounds.lag, welcome.delay)
    if needed > bounds.delay + _ROUNDING:
        raise RunError(
            f"the plan is proved for a delay of up to {bounds.delay * 1e3:.3g} ms, but feedback on "
            f"this link acts up to {needed * 1e3:.3g} ms late, so nothing was moved. Set "
            f"[uncertainty] delay = {1.5 * needed:.2g} or so, and plan again."
        )
