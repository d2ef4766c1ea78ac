"""Why no plan is proved: what fails, which bound costs most, and how much of it could be borne."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial

import numpy as np

from intersample.core.errors import NoPlanError
from intersample.core.system.uncertainty import Uncertainty
from intersample.planner.attempts.nominal import Solution
from intersample.planner.attempts.robust.gains import Tuning
from intersample.planner.attempts.robust.request import Request
from intersample.planner.attempts.robust.tightening import Proved
from intersample.planner.certificate.certify import quoted
from intersample.planner.certificate.closed_loop.claim import Verdict
from intersample.planner.task.deadline import Clock, OutOfTimeError

_OPENING = "No plan is proved for [uncertainty]: "
_SECONDS = 30.0  # for the whole diagnosis
_SHARES = (0.5, 0.2, 0.05, 0.01, 1e-3, 1e-4)  # of a bound, tried in turn
_HALVINGS = 3  # of the gap between a share that is borne and one that is not, as logarithms
_SUSPECTS = 2  # bounds that are tried alone


def require_room(request: Request, pilot: Solution) -> None:
    """Refuse a task that the least error breaks, whatever the feedback."""
    task, start = request.task, request.bounds.start
    for name, value, low, high in zip(
        task.plant.states, task.x0, task.low, task.high, strict=False
    ):
        if min(value - low, high - value) < start.get(name, 0.0):
            raise NoPlanError(
                f"{_OPENING}{name} may start up to {start[name]:g} from {value:g}, outside "
                f"[limits] {name} = [{low:g}, {high:g}]. Widen the limit, or move x0.",
                "impossible",
            )
        if value in (low, high):
            raise NoPlanError(
                f"{_OPENING}{name} starts on an end of [limits] {name} = [{low:g}, {high:g}], so "
                "the least error can cross it. Widen the limit a little, or move x0.",
                "not-certified",
            )
    for clause in pilot.stuck:
        raise NoPlanError(
            f"{_OPENING}the clause {quoted(clause)} has no margin even for an exact robot, so the "
            "least error can break it. Loosen it, or let its window open later.",
            "not-certified",
        )


def unfinished(request: Request) -> NoPlanError:
    """Return the error for a proof that the time limit cut short."""
    ticks = request.task.intervals * request.task.tau * request.rate
    return NoPlanError(
        f"Out of time: the proof for [uncertainty] follows {ticks:,.0f} ticks, and did not end "
        "within [planner] time_limit. Raise that, or lower [executor] rate.",
        "out-of-time",
    )


def refusal(
    tuning: Tuning,
    failure: Verdict,
    under: Callable[[Request, Clock], Proved | Verdict],
    clock: Clock,
) -> NoPlanError:
    """Return the error for a failed proof. Any bounds that it offers have been proved in full."""
    request = tuning.request
    opening = _OPENING + _what_fails(request, failure)
    if not clock.remaining:
        return NoPlanError(f"{opening} Time ran out: raise [planner] time_limit.", "out-of-time")
    if not request.task.last_resort:
        return NoPlanError(opening, "not-certified")
    stated = [f.name for f in fields(Uncertainty) if _is_stated(getattr(request.bounds, f.name))]
    quiet = Clock.start(min(_SECONDS, clock.remaining))

    def cost_without(key: str) -> float:
        lighter = replace(request, bounds=_scaled(request.bounds, [key], 0.0))
        return replace(tuning, request=lighter).best().cost

    def borne(keys: Sequence[str], share: float) -> bool:
        clock.announce(
            f"Trying {share * 100:.2g}% of {keys[0] if len(keys) == 1 else 'every bound'}"
        )
        lighter = replace(request, bounds=_scaled(request.bounds, keys, share))
        try:
            return bool(quiet.remaining) and isinstance(under(lighter, quiet), Proved)
        except OutOfTimeError:
            return False

    ranked = sorted(stated, key=cost_without)
    opening += f" Of the bounds, {ranked[0]} costs most." if ranked else ""
    advice = " Or leave [executor] feedback out, to have a gain chosen." * (
        request.gain is not None
    )
    for keys in [[key] for key in ranked[:_SUSPECTS]] + [stated] * (len(stated) > 1):
        if not borne(keys, 0.0):
            continue
        share = _greatest_share(partial(borne, keys))
        bounds = _scaled(request.bounds, keys, share)
        values = ", ".join(f"{key} = {_written(getattr(bounds, key))}" for key in keys)
        amount = f" (about {share * 100:.2g}% of what is stated)" if share else ""
        rest = ", and the rest as they are" if keys != stated else ""
        alone = "Lowering it alone is not enough. " * (keys != ranked[:1])
        offer = f"{alone}A plan is proved with {values}{amount}{rest}."
        if not share and len(keys) > 1:
            offer = "No bounds that were tried are borne, short of 0."
        return NoPlanError(f"{opening} {offer}{advice}", "not-certified")
    reason = (
        f"Nor is one proved with every bound at 0: the task leaves no room to hold the input "
        f"between ticks at {request.rate:g} Hz. Raise [executor] rate, or ease the task."
        if quiet.remaining
        else "There was no time to find how much could be borne."
    )
    return NoPlanError(f"{opening} {reason}{advice}", "not-certified")


def _greatest_share(borne: Callable[[float], bool]) -> float:
    high = 1.0
    for low in _SHARES:
        if borne(low):
            for _ in range(_HALVINGS):
                middle = math.sqrt(low * high)
                low, high = (middle, high) if borne(middle) else (low, middle)
            return low
        high = low
    return 0.0


def _what_fails(request: Request, failure: Verdict) -> str:
    plant, peaks = request.task.plant, failure.columns.max(axis=0)
    n, m = plant.B.shape
    spans = np.abs(failure.columns[: max(1, len(failure.columns) // 2)]).max(axis=0)
    if not (peaks <= np.minimum(1e3 * spans, 1e50)).all():
        tried = "with [executor] feedback" if request.gain is not None else "with any gain tried"
        return f"for some robot within the bounds, the error grows without end {tried}."
    errors = dict(zip(plant.signals, [*peaks[:n], *peaks[-m:]], strict=True))
    sizes = ", ".join(f"{name} {errors[name]:.3g}" for name in plant.states[:6])
    sizes = f"tracking errors of up to {sizes}{', ...' * (n > 6)}"
    if saturated := [name for name in failure.broken if name in plant.inputs]:
        needs = ", ".join(f"{errors[name]:.3g} to {name}" for name in saturated[:3])
        return f"feedback may add {needs}, and the task cannot spare that much."
    if failure.broken:
        return f"with {sizes}, no plan was found within [limits] {', '.join(failure.broken)}."
    margin = request.task.margin
    goal = f"keep a robustness of {margin:g} ([planner] margin)" if margin else "satisfy the spec"
    return f"with {sizes}, no plan was found to {goal}."


def _is_stated(bound: float | Mapping[str, float]) -> bool:
    return any(bound.values()) if isinstance(bound, Mapping) else bool(bound)


def _scaled(bounds: Uncertainty, keys: Sequence[str], share: float) -> Uncertainty:
    """Round to two figures, so that what is printed is what was proved."""

    def scaled(bound: float | Mapping[str, float]) -> object:
        if isinstance(bound, Mapping):
            return {name: scaled(value) for name, value in bound.items()}
        return float(f"{share * bound:.2g}")

    return replace(bounds, **{key: scaled(getattr(bounds, key)) for key in keys})  # type: ignore[arg-type]


def _written(bound: float | Mapping[str, float]) -> str:
    if isinstance(bound, Mapping):
        return "{ " + ", ".join(f"{name} = {value:g}" for name, value in bound.items()) + " }"
    return f"{bound:g}"
