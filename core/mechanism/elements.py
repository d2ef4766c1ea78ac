"""One joint or link of a URDF: read, checked, and mended in place so that all read it alike."""

import math
import re
from itertools import product
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from intersample.core.arrays import Matrix
from intersample.core.errors import InputError
from intersample.core.mechanism.tree import NO_LIMIT, Joint

_MOVABLE = ("revolute", "continuous", "prismatic")
_MOMENTS = {
    "ixx": (0, 0),
    "ixy": (0, 1),
    "ixz": (0, 2),
    "iyy": (1, 1),
    "iyz": (1, 2),
    "izz": (2, 2),
}
_OPTIONAL = re.compile(r"\$\(optenv\s+\w+\s+([^()]*)\)")  # ROS's setting, with its default
_ROUNDED = 1e-2  # of the largest moment; a flat plate's rounded figures are mended without a word
_INSIDE = 1e-5  # of the largest moment; PyBullet zeroes an inertia on the very edge of the possible
_LEAST_MASS, _LEAST_MOMENT = 1e-9, 1e-11  # kg, kg m^2; a joint that moves nothing has no dynamics


def numbers(owner: Element, tag: str, key: str, *default: float) -> list[float]:
    """Return an attribute of the `tag` within a joint or link: as many numbers as `default`."""
    child = owner.find(tag)
    text = "" if child is None else child.get(key, "")
    try:
        values = [float(word) for word in text.split()] or list(default)
    except ValueError:
        values = []
    allowed = (lambda value: not math.isnan(value)) if tag == "limit" else math.isfinite
    if len(values) != len(default) or not all(map(allowed, values)):
        wanted = "no number" if len(default) == 1 else f"not {len(default)} numbers between spaces"
        cure = " Expand a xacro file with `xacro` first." if "$" in text else ""
        raise InputError(f"{owner.tag} '{owner.get('name')}' has {key}='{text}', {wanted}.{cure}")
    return values


def mend_triples(owner: Element, notes: list[str]) -> None:
    """Mend the slips in a joint's or link's places and axes whose meaning is plain."""
    for path, key in product(("origin", "axis", "inertial/origin"), ("xyz", "rpy")):
        for element in owner.findall(path):
            text = element.get(key, "")
            words = [word.rstrip(",") for word in _OPTIONAL.sub(r"\1", text).split()]
            if words[:3] != text.split() and len(words) >= 3 and "$" not in "".join(words):
                element.set(key, mended := " ".join(words[:3]))
                name = f"{owner.tag} '{owner.get('name')}'"
                notes.append(f"{name} has {key}='{text}', which is taken as '{mended}'.")


def _write(owner: Element, tag: str, **values: object) -> None:
    for part in tag.split("/"):
        child = owner.find(part)
        owner = SubElement(owner, part) if child is None else child
    for key, value in values.items():
        owner.set(key, " ".join(map(repr, np.ravel(np.asarray(value, dtype=float)).tolist())))


def placement(owner: Element, tag: str = "origin") -> Matrix:
    """Return the 4 by 4 transform of an <origin>."""
    angles = numbers(owner, tag, "rpy", 0, 0, 0)
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles), np.sin(angles)
    frame = np.eye(4)
    frame[:3, :3] = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    frame[:3, 3] = numbers(owner, tag, "xyz", 0, 0, 0)
    return frame


def _tidy(owner: Element, tag: str) -> None:
    """PyBullet splits numbers at spaces alone, and reads what it cannot split as zero."""
    _write(owner, tag, **{key: numbers(owner, tag, key, 0, 0, 0) for key in ("xyz", "rpy")})


def read_joint(element: Element, notes: list[str]) -> Joint | None:
    """Return the joint, or None if it is fixed."""
    name, kind = element.get("name", ""), element.get("type")
    _tidy(element, "origin")
    if kind == "fixed":
        return None
    if kind not in _MOVABLE:
        raise InputError(f"joint '{name}' is {kind}. Use fixed, {', '.join(_MOVABLE)} joints only.")
    axis = numbers(element, "axis", "xyz", 1, 0, 0)
    if not any(axis):
        raise InputError(f"joint '{name}' has the axis 0 0 0. Give it a direction.")
    _write(element, "axis", xyz=np.divide(axis, math.hypot(*axis)))

    (low,) = numbers(element, "limit", "lower", -math.inf)
    (high,) = numbers(element, "limit", "upper", math.inf)
    if kind != "continuous" and low >= high:
        notes.append(f"joint '{name}' has the limits [{low:g}, {high:g}], so it is taken as free.")
    if kind == "continuous" or low >= high:
        low, high = -math.inf, math.inf
    low, high = (end if abs(end) < NO_LIMIT else end * math.inf for end in (low, high))
    # Exporters write 0 for a speed or an effort that they do not know.
    speed, effort = (
        abs(numbers(element, "limit", key, 0)[0]) or math.inf for key in ("velocity", "effort")
    )
    damping, friction = (numbers(element, "dynamics", key, 0)[0] for key in ("damping", "friction"))
    if min(damping, friction) < 0:
        raise InputError(f"joint '{name}' has negative damping or friction. Make it 0 or more.")
    _write(element, "limit", lower=max(low, -1e30), upper=min(high, 1e30), effort=0, velocity=0)
    _write(element, "dynamics", damping=0, friction=0)  # the simulator applies them itself
    return Joint(
        name, low, high, speed if speed < NO_LIMIT else math.inf, effort, damping, friction
    )


def read_inertia(link: Element, moves: bool, notes: list[str]) -> tuple[float, Matrix, Matrix]:
    """Return a link's mass, the frame at its center of mass, and its inertia in that frame."""
    name, (mass,) = link.get("name"), numbers(link, "inertial/mass", "value", 0)
    if mass < 0:
        raise InputError(f"link '{name}' has a mass of {mass:g}. Make it 0 or more.")
    inertia = np.zeros((3, 3))
    for key, (i, j) in _MOMENTS.items():
        inertia[i, j] = inertia[j, i] = numbers(link, "inertial/inertia", key, 0)[0]
    given, axes = np.linalg.eigh(inertia)
    moments = np.maximum(given, _LEAST_MOMENT * moves)
    # No body has one principal moment above the sum of the other two.
    moments[:2] += max(moments[2] * (1 + _INSIDE) - moments[:2].sum(), 0.0) / 2
    if np.abs(moments - given).max() > _ROUNDED * given[2] + _LEAST_MOMENT:
        before, after = (", ".join(f"{m:.3g}" for m in values) for values in (given, moments))
        notes.append(
            f"link '{name}' has the principal inertias {before}, which no body has. "
            f"They are taken as {after}."
        )
    mass, inertia = max(mass, _LEAST_MASS * moves), axes * moments @ axes.T
    _write(link, "inertial/mass", value=mass)
    _write(link, "inertial/inertia", **{key: inertia[at] for key, at in _MOMENTS.items()})
    _tidy(link, "inertial/origin")
    return mass, placement(link, "inertial/origin"), inertia


def find_meshes(link: Element, urdf: Path) -> list[str]:
    """Give each mesh its absolute path. Drop the shapes whose mesh is missing, and name those."""
    missing = []
    for shape in list(link):
        if (mesh := shape.find("geometry/mesh")) is not None:
            if found := _find_mesh(urdf, written := mesh.get("filename", "")):
                mesh.set("filename", str(found))
            else:
                missing.append(written)
                link.remove(shape)
    return missing


def _find_mesh(urdf: Path, written: str) -> Path | None:
    name = re.sub(r"^(package|model|file)://", "", written.replace("\\", "/"))
    # A ROS package's name stands for some folder above the file, whatever that is called here.
    for relative in (name, name.partition("/")[2]) if "://" in written else (name,):
        for folder in urdf.resolve().parents:
            if relative and (folder / relative).is_file():
                return folder / relative
    return None
