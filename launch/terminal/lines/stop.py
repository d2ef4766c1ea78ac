"""What the rehearsal of a run's stops found, in sentences for before the start."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from intersample.core.plan.plan import Plan
from intersample.core.system.sizes import planned_sizes

_MOST_SPANS = 4  # of one fault that are listed; more are given as one
_MOST_VALUES = 8
_SAME = 2e-3  # of a signal's size: a smaller value or difference is not worth a word


def rest_note(plan: Plan, rehearsal: Mapping[str, Any]) -> str:
    """Say how a stop goes, and where the one after the plan ends."""
    plant, end = plan.plant, rehearsal["end"]
    how = "slows along the planned path" if rehearsal["kind"] == "path" else "brakes"
    early = f"If stopped early, the robot {how} and holds where it comes to rest."
    if end["rest"] is None:
        return early
    state_size, input_size = np.split(planned_sizes(plan), [len(plant.states)])
    rest, steady = np.array(end["rest"]), np.array(end["input"])
    if (np.abs(rest - plan.x_d[-1]) <= _SAME * state_size).all():
        going = "it stays"
    else:
        going = f"it brakes for {end['seconds']:.2g} s, and rests"
    there = _listed(plant.states, rest, state_size) or f"{plant.states[0]} = 0"
    held = _listed(plant.inputs, steady, input_size)
    held = f", held by {held}, until its own stop takes over" if held else ""
    return f"After the plan {going} at {there}{held}.\n{early}"


def _listed(names: tuple[str, ...], values: np.ndarray, sizes: np.ndarray) -> str:
    shown = zip(names, values.tolist(), np.abs(values) > _SAME * sizes, strict=True)
    parts = [f"{name} = {value:.4g}" for name, value, matters in shown if matters]
    return ", ".join(parts[:_MOST_VALUES]) + " and so on" * (len(parts) > _MOST_VALUES)


def stop_warnings(plan: Plan, rehearsal: Mapping[str, Any]) -> list[str]:
    """Name each thing that a stop would do wrong, and the times from which it would."""
    faults: dict[str, list[Mapping[str, Any]]] = {}
    for span in rehearsal["unsafe"]:
        faults.setdefault(span["what"], []).append(span)
    warnings = []
    for what, spans in faults.items():
        times = [f"{span['from']:.3g} to {span['to']:.3g} s" for span in spans]
        if len(times) > _MOST_SPANS:
            times = [f"some moments between {spans[0]['from']:.3g} and {spans[-1]['to']:.3g} s"]
        by = [span["by"] for span in spans if span["by"] is not None]
        text = f"A stop from {' or '.join(times)} {what}" + (
            f", by up to {max(by):.3g}" if by else ""
        )
        if spans[-1]["to"] >= plan.duration and not rehearsal["end"]["safe"]:
            text += ". That includes the stop after the plan"
            moving = rehearsal["end"]["seconds"] > 0
            text += ": set [planner] end_at_rest = true" * moving
        warnings.append(f"{text}.")
    return warnings
