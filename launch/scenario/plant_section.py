"""From [plant], [limits] and [regions] to the objects of `core`, with a URDF's help."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.errors import InputError, suggest
from intersample.core.mechanism.urdf import find_urdf, read_urdf
from intersample.core.stl.parser import with_outputs
from intersample.core.system.plant import Limits, Plant, range_vectors
from intersample.core.system.regions import Ball, Region
from intersample.launch.scenario.sections import PlantSection, Sections
from intersample.sim.physics.layout import lay_out
from intersample.sim.settings import LINEAR, SimSettings

_NO_LIMIT = 1e5  # URDF requires limits, so a file that means none writes a number beyond this

Value = TypeVar("Value")


def by_name(
    label: str, table: Mapping[str, Value], names: Sequence[str], others: Sequence[str] = ()
) -> dict[str, Value]:
    """Spell out keys such as "q*". A name given in full wins over a pattern.

    A key stands for some of the `others` only if it matches none of the `names`.
    """
    spelled, known = {}, [*names, *others]
    for key in sorted(table, key=lambda key: key in known):
        matches = [name for name in names if fnmatchcase(name, key)]
        matches = matches or [name for name in others if fnmatchcase(name, key)]
        if not matches:
            raise InputError(f"{label} unknown signal '{key}'. {suggest(key, known)}")
        spelled.update(dict.fromkeys(matches, table[key]))
    return spelled


def build_plant(sections: Sections, sim: SimSettings) -> tuple[Plant, Vector]:
    """Return the plant and x0."""
    section = sections.plant
    plant, x0 = _dynamics(section, sim)
    plant = with_outputs(plant, sections.outputs)
    measured = [
        name
        for key in (plant.states if section.measured is None else section.measured)
        for name in by_name("[plant] measured:", {key: 0}, plant.states, list(plant.outputs))
    ]
    changes: dict[str, Any] = {"offset": section.offset, "measured": measured}
    return replace(plant, **changes), x0


def _dynamics(section: PlantSection, sim: SimSettings) -> tuple[Plant, Vector]:
    if section.A is None and section.B is None and sim.robot != LINEAR and not sim.actuated:
        return _joint_plant(section, sim)
    given = {key: getattr(section, key) for key in ("states", "inputs", "A", "B", "x0")}
    if missing := [key for key, value in given.items() if value is None]:
        raise InputError(f"[plant] lacks {', '.join(missing)}. It needs {', '.join(given)}.")
    plant = Plant(given["states"], given["inputs"], given["A"], given["B"])
    return plant, plant.state_vector("[plant] x0", section.x0)


def _joint_plant(section: PlantSection, sim: SimSettings) -> tuple[Plant, Vector]:
    urdf = read_urdf(find_urdf(sim.robot, Path.cwd()))
    joints = urdf.select(list(urdf.joints) if sim.joints is None else sim.joints, "[sim] joints")
    n = len(joints)
    states = section.states or [f"{letter}{i + 1}" for letter in "qv" for i in range(n)]
    inputs = section.inputs or [f"a{i + 1}" for i in range(n)]
    if not n or (len(states), len(inputs)) != (2 * n, n):
        raise InputError(
            f"[plant] without A and B, {n} joints need {2 * n} states (the positions, then the "
            f"speeds) and {n} inputs. Leave out states and inputs to have them named for you."
        )
    plant = Plant(states, inputs, np.eye(2 * n, k=n), np.eye(2 * n, n, k=-n))
    x0 = [joint.parked for joint in joints] if section.x0 is None else section.x0
    return plant, plant.state_vector("[plant] x0", [*x0, *[0.0] * n] if len(x0) == n else x0)


def build_limits(table: Mapping[str, list[float]], plant: Plant, sim: SimSettings) -> Limits:
    """Return the user's limits, narrowed to the positions and speeds that the URDF allows."""
    given: dict[str, Any] = by_name("[limits]", table, plant.signals, plant.names)
    low, high = range_vectors("[limits]", given, plant.names)
    if sim.robot != LINEAR:
        layout = lay_out(plant, sim)
        for joint, q, v in zip(layout.joints, layout.positions, layout.speeds, strict=True):
            for index, least, most in ((q, joint.low, joint.high), (v, -joint.speed, joint.speed)):
                low[index] = max(low[index], least if least > -_NO_LIMIT else -math.inf)
                high[index] = min(high[index], most if most < _NO_LIMIT else math.inf)
                if low[index] > high[index]:
                    raise InputError(
                        f"[limits] {plant.signals[index]} lies outside [{least:g}, {most:g}], "
                        f"which {layout.urdf.path.name} allows joint '{joint.name}'."
                    )
    ends = zip(plant.names, low.tolist(), high.tolist(), strict=True)
    return {name: (a, b) for name, a, b in ends if math.isfinite(a) or math.isfinite(b)}


def build_region(name: str, table: Mapping[str, Any], plant: Plant) -> Region | Ball:
    """Return a box from `{ x = [low, high] }`, a polytope from `A` and `b`, or a ball."""
    try:
        if not all(isinstance(value, list) for value in table.values()):
            return _ball(table)
        if set(table) - {"over"} == {"A", "b"} and any(isinstance(r, list) for r in table["A"]):
            region = Region(table["A"], table["b"], table.get("over"))
            if region.A.shape[1] != len(region.over or plant.states):
                raise InputError(f"A needs a column for each state ({', '.join(plant.states)}).")
            return region
        sides = by_name("the box has an", table, plant.states, plant.names)
        if set(sides) <= set(plant.states):
            return Region.box(plant.states, sides)
        return replace(Region.box(list(sides), sides), over=tuple(sides))
    except InputError as error:
        raise InputError(f"[regions] {name}: {error}") from None


def _ball(table: Mapping[str, Any]) -> Ball:
    if set(table) != {"center", "radius"}:
        raise InputError(
            "write a box as { x = [low, high] }, or a round region as "
            "{ center = { x = 1, y = 1 }, radius = 0.5 }."
        )
    return Ball(table["center"], table["radius"])
