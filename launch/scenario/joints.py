"""From a URDF to a plant: its joints' signals and limits, and the [points] on its links."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from intersample.core.arrays import Matrix, Vector, finite_array
from intersample.core.errors import InputError, suggest
from intersample.core.mechanism.arm import Arm, stem
from intersample.core.mechanism.assembly import assemble
from intersample.core.mechanism.tree import Point
from intersample.core.mechanism.urdf import Urdf
from intersample.core.system.plant import RESERVED_NAMES, Limits, Plant, check_name
from intersample.launch.scenario.sections import PlantSection, PointSection
from intersample.sim.physics.layout import Layout, listed_joints
from intersample.sim.settings import SimSettings

_SUFFIXES = ("", "_v", "_a")
_MEANINGS = ("position", "speed", "acceleration")
_ON_COUPLING = 1e-3  # rad or m; how near a mimicking joint's x0 must be to its leader's


def joint_plant(
    section: PlantSection, sim: SimSettings, urdf: Urdf, coupled: bool
) -> tuple[Plant, Vector]:
    """Return a double integrator for each joint, and x0. A `coupled` mimic has outputs instead."""
    listed = listed_joints(urdf, sim)
    driven = urdf.independent(listed) if coupled else listed
    n, count = len(driven), len(listed)
    names = {j: [f"{letter}{i + 1}" for letter in "qva"] for i, j in enumerate(listed)}
    for given, kinds in ((section.states, (0, 1)), (section.inputs, (2,))):
        if not n or (given and len(given) not in (len(kinds) * n, len(kinds) * count)):
            raise InputError(
                f"[plant] without A and B, {n} joints need {2 * n} states (the positions, then the "
                f"speeds) and {n} inputs. Leave out states and inputs to have them named for you."
            )
        joints = driven if len(given or ()) == len(kinds) * n else listed
        for name, (kind, joint) in zip(given or (), _slots(kinds, joints), strict=False):
            if name != names[joint][kind]:
                _refuse_clash(name, kind, joint, listed)
            names[joint][kind] = name
    signals = [names[joint][kind] for kind, joint in _slots((0, 1, 2), driven)]
    unit, outputs = np.eye(3 * n + 1), {}
    for kind, joint in _slots((0, 1, 2), [name for name in listed if name not in driven]):
        leader, ratio, shift = urdf.mimics[joint]
        if names[joint][kind] not in signals:
            row = ratio * unit[kind * n + driven.index(leader)] + shift * (not kind) * unit[-1]
            outputs[names[joint][kind]] = row
    A, B = np.eye(2 * n, k=n), np.eye(2 * n, n, k=-n)
    plant = Plant(signals[: 2 * n], signals[2 * n :], A, B, outputs=outputs)
    return plant, plant.state_vector("[plant] x0", _start(section.x0, urdf, listed, driven))


def _slots(kinds: Sequence[int], joints: Sequence[str]) -> list[tuple[int, str]]:
    return [(kind, joint) for kind in kinds for joint in joints]


def _refuse_clash(name: str, kind: int, joint: str, listed: Sequence[str]) -> None:
    meanings = {stem(other) + _SUFFIXES[k]: (k, other) for k, other in _slots((2, 1, 0), listed)}
    meant = meanings.get(name, (kind, joint))
    if meant != (kind, joint) and (kind, meant[1]) != (2, joint):  # an input may take its joint's
        raise InputError(
            f"[plant] '{name}' is the {_MEANINGS[meant[0]]} of joint '{meant[1]}', but stands "
            f"where the {_MEANINGS[kind]} of '{joint}' belongs. List all the positions and then "
            f"all the speeds, in the order {', '.join(listed)}; or leave out states and inputs."
        )


def _start(x0: list[float] | None, urdf: Urdf, listed: list[str], driven: list[str]) -> list[float]:
    n, count = len(driven), len(listed)
    if x0 is None:
        x0 = [joint.parked for joint in urdf.loaded(driven)]
    if count > n and len(x0) in (count, 2 * count):
        for i, value in enumerate(x0):
            kind, name = i // count, listed[i % count]
            if name not in driven:
                leader, ratio, shift = urdf.mimics[name]
                due = ratio * x0[kind * count + listed.index(leader)] + shift * (not kind)
                if abs(value - due) > _ON_COUPLING:
                    raise InputError(
                        f"[plant] x0 has the {_MEANINGS[kind]} of '{name}' at {value:g}, where "
                        f"'{leader}' puts it at {due:g}."
                    )
        x0 = [value for i, value in enumerate(x0) if listed[i % count] in driven]
    return [*x0, *[0.0] * n] if len(x0) == n else x0


def build_arm(
    plant: Plant, layout: Layout, points: Mapping[str, PointSection], taken: Collection[str]
) -> Arm:
    """Return the plant's mechanism. A joint gives no name that is `taken`, or is the plant's."""
    bodies, frames = assemble(layout.urdf, layout.names)
    places = {name: _point(name, point, frames) for name, point in points.items()}
    # A motor that cannot beat its friction is not asked to try.
    joints = [
        replace(j, friction=0.0, jammed=True)
        if j.friction >= j.effort and not layout.actuated
        else j
        for j in layout.joints
    ]
    arm = Arm(joints, bodies, layout.positions, layout.speeds, layout.actuated, places)
    used = {*taken, *plant.names, *arm.coordinates, *RESERVED_NAMES, "t"}
    aliases: dict[str, Sequence[float]] = {}
    torques, first_input = [], len(plant.states)
    for name, (leader, ratio, shift) in layout.urdf.couplings(layout.names).items():
        i = layout.names.index(leader)
        given = {"": (layout.positions[i], ratio, shift), "_v": (layout.speeds[i], ratio, 0.0)}
        if layout.actuated is None:
            given["_a"] = (first_input + i, ratio, 0.0)
        elif name == leader and i in layout.actuated:
            given["_torque"] = (first_input + layout.actuated.index(i), 1.0, 0.0)
        aliases |= {
            stem(name) + end: to for end, to in given.items() if stem(name) + end not in used
        }
        used |= set(aliases)
    for joint in layout.names if layout.actuated is None else ():
        name = f"{stem(joint)}_torque"
        while name in used:  # every torque needs a name, for its limit
            name += "_"
        used.add(name)
        torques.append(name)
    return replace(arm, aliases=aliases, torques=torques)


def _point(name: str, point: PointSection, frames: Mapping[str, tuple[int, Matrix]]) -> Point:
    check_name("[points]", name)
    if point.link not in frames:
        hint = suggest(point.link, frames)
        raise InputError(f"[points] {name}: the URDF has no link '{point.link}'. {hint}")
    if len(offset := finite_array(f"[points] {name}: offset", point.offset, 1)) != 3:
        raise InputError(f"[points] {name}: offset must be [x, y, z], in the link's frame.")
    body, frame = frames[point.link]
    return Point(body, (frame @ [*offset, 1.0])[:3].tolist())


def allowed(plant: Plant, layout: Layout) -> list[tuple[str, str, float, float]]:
    """Return (signal, joint, least, most) for each limit that the file puts on a signal."""
    found = []
    for joint, q, v in zip(layout.joints, layout.positions, layout.speeds, strict=True):
        found.append((plant.states[q], joint.name, joint.low, joint.high))
        found.append((plant.states[v], joint.name, -joint.speed, joint.speed))
    for name, index in zip(plant.inputs, layout.actuated or (), strict=False):
        effort = layout.joints[index].rated
        found.append((name, layout.joints[index].name, -effort, effort))
    return found


def led_limits(
    plant: Plant, mimicking: Sequence[str], limits: Limits
) -> dict[str, tuple[float, float]]:
    """Return `limits` with those of the `mimicking` outputs moved to their leaders' signals."""
    found = dict(limits)
    for name in mimicking:
        *weights, shift = plant.outputs[name].tolist()
        for signal, ratio in zip(plant.signals, weights, strict=True):
            if ratio:
                low, high = sorted((end - shift) / ratio for end in found.pop(name))
                low, high = found[signal] = max(found[signal][0], low), min(found[signal][1], high)
                if low > high:
                    raise InputError(f"[limits] {name} follows {signal}, and no value suits both.")
    return found


def jerk_names(plant: Plant) -> list[str]:
    """Return the key of [limits] for each joint's jerk."""
    joints = plant.arm.joints if plant.arm and plant.arm.actuated is None else ()
    return [f"{stem(joint.name)}_jerk" for joint in joints]


def with_jerk_limits(plant: Plant, limits: Mapping[str, tuple[float, float]]) -> Plant:
    """Return the plant with the limits that `jerk_names` have in `limits`."""
    if plant.arm is None or not (names := jerk_names(plant)):
        return plant
    joints = []
    for name, joint in zip(names, plant.arm.joints, strict=True):
        low, high = limits.get(name, (-math.inf, math.inf))
        if not low < 0 < high:
            raise InputError(f"[limits] {name} is [{low:g}, {high:g}], but must have 0 within it.")
        joints.append(replace(joint, least_jerk=low, most_jerk=high))
    return replace(plant, arm=replace(plant.arm, joints=joints))
