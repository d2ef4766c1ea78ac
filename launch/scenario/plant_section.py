"""From [plant], [limits] and [regions] to the objects of `core`, with a URDF's help."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, TypeVar

from intersample.core.arrays import Vector
from intersample.core.errors import InputError, suggest
from intersample.core.mechanism.arm import Arm
from intersample.core.mechanism.urdf import Urdf, find_urdf, read_urdf
from intersample.core.stl.parser import with_outputs
from intersample.core.system.plant import Limits, Plant, range_vectors
from intersample.core.system.regions import Ball, Region
from intersample.launch.scenario import joints
from intersample.launch.scenario.drag import with_drag_known
from intersample.launch.scenario.sections import PlantSection, Sections
from intersample.sim.physics.layout import Layout, lay_out
from intersample.sim.settings import LINEAR, SimSettings

Value = TypeVar("Value")


@dataclass(frozen=True)
class Subject:
    """The plant, where it starts, its limits, and what the user should know of how it was read."""

    plant: Plant
    x0: Vector
    limits: Limits
    notes: tuple[str, ...]
    mimicking: tuple[str, ...]  # the outputs that stand for mimic joints' positions and speeds


def by_name(
    label: str,
    table: Mapping[str, Value],
    plant: Plant,
    names: Sequence[str],
    others: Sequence[str] = (),
) -> dict[str, Value]:
    """Spell out keys such as "q*", and joints' names. A name given in full wins over a pattern.

    A key stands for some of the `others` only if it matches none of the `names`.
    """
    known = [*names, *others]
    known += [name for name in plant.derived if plant.signal_of(name) in known]
    spelled = {}
    for key in sorted(table, key=lambda key: key in known):
        matches = [name for name in names if fnmatchcase(name, key)]
        matches = matches or [plant.signal_of(name) for name in known if fnmatchcase(name, key)]
        if not matches:
            raise InputError(f"{label} unknown signal '{key}'. {suggest(key, known)}")
        spelled.update(dict.fromkeys(matches, table[key]))
    return spelled


def build_plant(sections: Sections, sim: SimSettings, coupled: bool) -> Subject:
    """Return what [plant], [outputs], [points] and [limits] describe."""
    section = sections.plant
    urdf = None if sim.robot == LINEAR else read_urdf(find_urdf(sim.robot, Path.cwd()))
    plant, x0 = _dynamics(section, sim, urdf, coupled)
    mimicking = tuple(plant.outputs)
    plant = replace(plant, offset=section.offset)  # type: ignore[arg-type]
    layout = None
    notes: list[str] = []
    if urdf is not None:
        layout = lay_out(plant, sim, urdf)
        taken = [*sections.outputs, *sections.regions]
        plant = replace(plant, arm=joints.build_arm(plant, layout, sections.points, taken))
        notes += urdf.notes
        notes += [
            f"joint '{name}' mimics '{leader}', but is given states, so it moves alone."
            for name, (leader, *_) in urdf.mimics.items()
            if {name, leader} <= set(layout.names)
        ]
    elif section.arm is not None:
        plant = replace(plant, arm=_stored_arm(section.arm))
    if sections.points and urdf is None:
        raise InputError("[points] lie on a URDF's links. Set [sim] robot to a URDF file.")
    plant = with_outputs(plant, sections.outputs)
    measured = [
        name
        for key in (plant.states if section.measured is None else section.measured)
        for name in by_name("[plant] measured:", {key: 0}, plant, plant.states, [*plant.outputs])
    ]
    plant = replace(plant, measured=tuple(measured))
    plant, limits = _limited(plant, sections.limits, layout, mimicking)
    plant, told = with_drag_known(plant, x0, limits, sim)
    states = tuple(name for name in mimicking if plant.outputs[name][: len(x0)].any())
    return Subject(plant, x0, limits, (*notes, *told), states)


def _dynamics(
    section: PlantSection, sim: SimSettings, urdf: Urdf | None, coupled: bool
) -> tuple[Plant, Vector]:
    if section.A is None and section.B is None and urdf is not None and not sim.actuated:
        return joints.joint_plant(section, sim, urdf, coupled)
    given = {key: getattr(section, key) for key in ("states", "inputs", "A", "B", "x0")}
    if missing := [key for key, value in given.items() if value is None]:
        raise InputError(f"[plant] lacks {', '.join(missing)}. It needs {', '.join(given)}.")
    plant = Plant(given["states"], given["inputs"], given["A"], given["B"])
    return plant, plant.state_vector("[plant] x0", section.x0)


def _stored_arm(values: Mapping[str, Any]) -> Arm:
    try:
        return Arm.from_json(values)
    except (ValueError, TypeError, LookupError, AttributeError):
        raise InputError("[plant] arm is damaged. Remove it, and set [sim] robot.") from None


def _limited(
    plant: Plant, table: Mapping[str, Any], layout: Layout | None, mimicking: Sequence[str]
) -> tuple[Plant, Limits]:
    """Return the user's limits, narrowed to what the URDF allows. Those on jerk join the plant."""
    jerks = [name for name in joints.jerk_names(plant) if name not in plant.names]
    # A pattern takes in jerks only if it says so: "elbow*" is the elbow's signals.
    of_jerk = {key: ends for key, ends in table.items() if jerks and key.endswith("jerk")}
    of_jerk = {key: ends for key, ends in of_jerk.items() if key not in plant.names}
    if of_jerk:
        plant = joints.with_jerk_limits(plant, _ranges(of_jerk, plant, jerks, ()))
    others = {key: ends for key, ends in table.items() if key not in of_jerk}
    limits = _ranges(others, plant, [*plant.signals, *mimicking], plant.names)
    limits = joints.led_limits(plant, mimicking, limits)
    for name, joint, least, most in joints.allowed(plant, layout) if layout else ():
        low, high = limits[name] = max(limits[name][0], least), min(limits[name][1], most)
        if layout and low > high:
            raise InputError(
                f"[limits] {name} lies outside [{least:g}, {most:g}], "
                f"which {layout.urdf.path.name} allows joint '{joint}'."
            )
    return plant, {name: ends for name, ends in limits.items() if any(map(math.isfinite, ends))}


def _ranges(
    table: Mapping[str, Any], plant: Plant, names: Sequence[str], others: Sequence[str]
) -> dict[str, tuple[float, float]]:
    known = list(dict.fromkeys([*names, *others]))
    low, high = range_vectors("[limits]", by_name("[limits]", table, plant, names, others), known)
    return dict(zip(known, zip(low.tolist(), high.tolist(), strict=True), strict=True))


def build_region(name: str, table: Mapping[str, Any], subject: Subject) -> Region | Ball:
    """Return a box from `{ x = [low, high] }`, a polytope from `A` and `b`, or a ball."""
    plant = subject.plant
    try:
        if not all(isinstance(value, list) for value in table.values()):
            return _ball(table)
        if set(table) - {"over"} == {"A", "b"} and any(isinstance(r, list) for r in table["A"]):
            region = Region(table["A"], table["b"], table.get("over"))
            if region.A.shape[1] != len(region.over or plant.states):
                raise InputError(f"A needs a column for each state ({', '.join(plant.states)}).")
            return region
        states = plant.states + subject.mimicking
        sides = by_name("the box has an", table, plant, states, plant.names)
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
