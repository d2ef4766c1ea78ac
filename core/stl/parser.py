"""From the text of a spec to the planner's `Formula`, or to the monitor's wider `Spec`."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.errors import InputError
from intersample.core.plan.plan import Plan
from intersample.core.stl.arithmetic import Sum
from intersample.core.stl.formula import Formula
from intersample.core.stl.plannable import plannable
from intersample.core.stl.spec import Spec, widened
from intersample.core.stl.text.conditions import Conditions
from intersample.core.stl.text.numbers import CONSTANTS
from intersample.core.stl.text.syntax import Node, Source, name_of, position
from intersample.core.system.plant import Plant
from intersample.core.system.regions import Regions


def parse(
    text: str,
    signals: Sequence[str],
    regions: Regions | None = None,
    outputs: Mapping[str, Vector] | None = None,
    horizon: float | None = None,
) -> Formula:
    """Return the formula that `text` writes over `signals`, whose first ones are the states.

    Each of `outputs` stands for its weights on the signals, and its constant. An operator with no
    window runs to `horizon`, or else as far as the other windows reach.
    """
    source = Source(text)
    return plannable(_read(source, signals, regions, outputs, booleans=False), source, horizon)


def parse_for(plant: Plant, text: str, regions: Regions, horizon: float | None = None) -> Formula:
    """Return the formula that `text` writes over all that `plant` names."""
    return parse(text, plant.observed, regions, plant.derived, horizon)


def formula_of(plan: Plan) -> Formula | None:
    """Return the formula that `plan` was made for."""
    if plan.spec is None:
        return None
    return parse_for(plan.plant, plan.spec, plan.regions, plan.duration)


def parse_spec(
    text: str,
    signals: Sequence[str],
    regions: Regions | None = None,
    outputs: Mapping[str, Vector] | None = None,
) -> Spec:
    """Return all that `text` writes, for the monitor. Open windows run to the end of the log."""
    return _read(Source(text), signals, regions, outputs, booleans=True)


def spec_for(
    plan: Plan | None, text: str, signals: Sequence[str] = (), watched: bool = False
) -> Spec:
    """Return the spec to check on the `observed` values of the plan's plant, or on `signals`."""
    if plan is None:
        return parse_spec(text, signals)
    if text == plan.spec and not watched:
        return widened(parse_for(plan.plant, text, plan.regions, plan.duration))
    return parse_spec(text, plan.plant.observed, plan.regions, plan.plant.derived)


def observing(plan: Plan, texts: Iterable[str]) -> Plan:
    """Return `plan` with a plant that observes all that the specs in `texts` name."""
    if plan.plant.arm is None:
        return plan
    plant = plan.plant.observing(name for text in texts for name in names_in(text))
    return plan if plant is plan.plant else replace(plan, plant=plant)


def with_outputs(plant: Plant, outputs: Mapping[str, str]) -> Plant:
    """Return `plant` with further outputs, such as `{"lead": "x + 0.1*v"}`."""
    for name, text in outputs.items():
        try:
            row = _linear(Source(text), plant)
        except InputError as error:
            raise InputError(f"[outputs] {name}{str(error).removeprefix('spec')}") from None
        if name in plant.outputs:
            raise InputError(f"[outputs] the name '{name}' is already taken. Choose another.")
        plant = replace(plant, outputs={**plant.outputs, name: row})
    return plant


def names_in(text: str, available: Collection[str] = ()) -> list[str]:
    """Return the signals and regions that `text` needs, in order, each once.

    A word such as `pi` is among them only if it is `available` as a signal.
    """
    words = {"t", *(word for word in CONSTANTS if word not in available)}
    return [name for name in _uses(Source(text))[0] if name not in words]


def unused_in(text: str) -> list[str]:
    """Return the names that `text` defines, but on which its result does not depend."""
    return _uses(Source(text))[1]


def _uses(source: Source) -> tuple[list[str], list[str]]:
    *earlier, last = source.statements
    named = {str(statement.name): statement.body for statement in earlier if statement.name}
    waiting = [last.body, *(statement.body for statement in earlier if not statement.name)]
    unused, free = dict(named), list[Node]()
    while waiting:
        for use in waiting.pop().find_data("name"):
            body = named.get(name_of(use))
            if body is None:
                free.append(use)
            elif unused.pop(name_of(use), None):
                waiting.append(body)
    return list(dict.fromkeys(map(name_of, sorted(free, key=position)))), list(unused)


def _read(
    source: Source,
    signals: Sequence[str],
    regions: Regions | None,
    outputs: Mapping[str, Vector] | None,
    booleans: bool,
) -> Spec:
    with np.errstate(over="ignore", invalid="ignore"):  # an overflow is reported at its predicate
        return Conditions(source, signals, regions or {}, outputs or {}).spec(booleans)


def _linear(source: Source, plant: Plant) -> Vector:
    name, _, body = source.statements[0]
    with np.errstate(over="ignore", invalid="ignore"):
        total = Conditions(source, plant.signals, {}, plant.derived).number(body)
    alone = name is None and len(source.statements) == 1
    if not alone or not isinstance(total, Sum) or total.greatest or total.linear[-2]:
        raise source.error(body, "it must be linear in states and inputs, with no abs or t.")
    return np.delete(total.linear, -2)
