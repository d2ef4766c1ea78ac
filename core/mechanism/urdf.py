"""Finding a URDF file, and reading it as a tree of links and joints."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from intersample.core.arrays import Matrix
from intersample.core.errors import InputError, suggest
from intersample.core.files import read_text
from intersample.core.mechanism.elements import (
    find_meshes,
    mend_triples,
    numbers,
    placement,
    read_inertia,
    read_joint,
)
from intersample.core.mechanism.tree import Joint

BUILT_IN = Path(__file__).with_name("robots")
MAX_BYTES = 16 * 2**20

_WEIGHTLESS = 1e-6  # kg


class Coupling(NamedTuple):
    """A joint's position is `ratio` times that of `leader`, plus `shift`."""

    leader: str
    ratio: float = 1.0
    shift: float = 0.0


@dataclass(frozen=True, eq=False)
class Link:
    """A link, and how it hangs from its parent."""

    name: str
    parent: str
    frame: Matrix  # 4 by 4, in the parent's frame, with the joint at 0
    joint: str | None  # None if it is fixed
    axis: list[float]
    sliding: bool
    mass: float
    center: Matrix  # 4 by 4: the frame at the center of mass
    inertia: Matrix  # in that frame


@dataclass(frozen=True)
class Urdf:
    """A robot's file, and its movable joints in the order written."""

    path: Path
    joints: dict[str, Joint]
    mimics: dict[str, Coupling]  # each to a joint that mimics no other
    root: str
    links: list[Link]  # all but the root, each after its parent
    xml: str  # mended, in UTF-8, with every mesh at its absolute path
    notes: tuple[str, ...]  # what was mended

    def select(self, names: Sequence[str], label: str) -> list[Joint]:
        """Return the joints with these names. `label` names the list in errors."""
        for name in names:
            if name not in self.joints:
                raise InputError(
                    f"{label}: {self.path.name} has no movable joint '{name}'. "
                    + suggest(name, self.joints)
                )
            if list(names).count(name) > 1:
                raise InputError(f"{label}: '{name}' is listed twice.")
        return [self.joints[name] for name in names]

    def independent(self, names: Sequence[str]) -> list[str]:
        """Return `names` without the joints that mimic another of them."""
        return [n for n in names if n not in self.mimics or self.mimics[n].leader not in names]

    def couplings(self, driven: Sequence[str]) -> dict[str, Coupling]:
        """Return, for each joint that moves when these are driven, the one that moves it."""
        following = {name: to for name, to in self.mimics.items() if to.leader in driven}
        return following | {name: Coupling(name) for name in driven}

    def parked(self, name: str) -> float:
        """Return the position at which a joint is locked if nothing moves it."""
        leader, ratio, shift = self.mimics.get(name, Coupling(name))
        return ratio * self.joints[leader].parked + shift

    def loaded(self, driven: Sequence[str]) -> list[Joint]:
        """Return the driven joints, each with the limits and the drag of those that mimic it."""
        joints = {name: self.joints[name] for name in driven}
        for name, (leader, ratio, shift) in self.couplings(driven).items():
            if name != leader and ratio:
                own, other = joints[leader], self.joints[name]
                low, high = sorted((end - shift) / ratio for end in (other.low, other.high))
                if (low := max(low, own.low)) >= (high := min(high, own.high)):
                    low, high = own.low, own.high  # the follower's limits were never meant
                joints[leader] = replace(
                    own,
                    low=low,
                    high=high,
                    speed=min(own.speed, other.speed / abs(ratio)),
                    damping=own.damping + other.damping * ratio**2,
                    friction=own.friction + other.friction * abs(ratio),
                )
        return list(joints.values())


def find_urdf(robot: str, folder: Path) -> Path:
    """Return the file for a built-in name, a path from `folder`, or a path in pybullet_data."""
    built_in = {path.stem: path for path in sorted(BUILT_IN.glob("*.urdf"))}
    if robot in built_in:
        return built_in[robot]
    package = find_spec("pybullet_data")
    roots = [folder, *map(Path, (package and package.submodule_search_locations) or ())]
    for root in roots:
        if (path := root / Path(robot.replace("\\", "/")).expanduser()).is_file():
            return path.resolve()
    hint = "" if "." in robot else " " + suggest(robot, ["linear", *built_in])
    raise InputError(
        f"[sim] robot '{robot}' is not built in, and is no file in {folder} or pybullet_data.{hint}"
    )


def read_urdf(path: Path) -> Urdf:
    """Read a URDF file. What no robot can be is refused, or mended with a note."""
    # The text is already decoded, so a declared encoding no longer applies.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path, MAX_BYTES))
    try:
        robot = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not well-formed XML: {error}.") from None
    for element in robot.iter():
        if "xacro}" not in element.tag:
            element.tag = element.tag.rpartition("}")[2]  # a default namespace means nothing here
    if robot.tag != "robot" or any("xacro}" in element.tag for element in robot.iter()):
        raise InputError(f"{path}: not a plain URDF file. Expand a xacro file with `xacro` first.")
    try:
        return _read(path, robot)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path, robot: ElementTree.Element) -> Urdf:
    notes: list[str] = []
    links, elements = _by_name(robot, "link"), _by_name(robot, "joint")
    for element in (*links.values(), *elements.values()):
        mend_triples(element, notes)
    joints = {name: joint for name, e in elements.items() if (joint := read_joint(e, notes))}
    if not joints:
        raise InputError("it has no movable joint.")
    root, order = _tree(links, elements)
    read_inertia(links[root], False, [])
    tree = []
    for name, parent, child in order:
        element, moves = elements[name], name in joints
        axis = numbers(element, "axis", "xyz", 1, 0, 0) if moves else []
        hinge = (name if moves else None, axis, element.get("type") == "prismatic")
        inertial = read_inertia(links[child], moves, notes)
        tree.append(Link(child, parent, placement(element), *hinge, *inertial))
    if sum(link.mass for link in tree) < _WEIGHTLESS:
        notes.append("no link has a mass, so its torques mean nothing. Give each an <inertial>.")
    if missing := [mesh for link in links.values() for mesh in find_meshes(link, path)]:
        others = f", with {len(missing) - 1} more" if missing[1:] else ""
        notes.append(f"the mesh '{missing[0]}' is missing{others}. Only pictures need meshes.")
    mimics = _mimics({name: elements[name] for name in joints}, notes)
    robot.set("name", robot.get("name") or "robot")
    xml = ElementTree.tostring(robot, encoding="unicode")
    return Urdf(path, joints, mimics, root, tree, xml, tuple(f"{path.name}: {n}" for n in notes))


def _by_name(robot: ElementTree.Element, tag: str) -> dict[str, ElementTree.Element]:
    names = [element.get("name", "") for element in robot.findall(tag)]
    for name, count in Counter(names).items():
        if not name or count > 1:
            raise InputError(f"two {tag}s are named '{name}'." if name else f"a {tag} has no name.")
    return dict(zip(names, robot.findall(tag), strict=True))


def _tree(
    links: dict[str, ElementTree.Element], joints: dict[str, ElementTree.Element]
) -> tuple[str, list[tuple[str, str, str]]]:
    """Return the root link, and each (joint, parent, child) with parents before children."""
    below: dict[str, list[tuple[str, str, str]]] = {name: [] for name in links}
    children: set[str] = set()
    for name, joint in joints.items():
        parent, child = (_link_of(joint, role, links) for role in ("parent", "child"))
        if child in children:
            raise InputError(f"link '{child}' is the child of two joints. A URDF has no loops.")
        children.add(child)
        below[parent].append((name, parent, child))
    roots = [name for name in links if name not in children]
    if len(roots) > 1:
        raise InputError(f"no joint holds link '{roots[1]}' to link '{roots[0]}'. Add one.")
    order = list(below[roots[0]]) if roots else []
    for _, _, child in order:  # the list grows as it is walked
        order += below[child]
    if looped := children - {child for _, _, child in order}:
        raise InputError(f"link '{min(looped)}' hangs from a loop. A URDF has no loops.")
    return roots[0], order


def _link_of(joint: ElementTree.Element, role: str, links: dict[str, ElementTree.Element]) -> str:
    name = "".join(element.get("link", "") for element in joint.findall(role)[:1])
    if name not in links:
        problem = f"joint '{joint.get('name')}' has the {role} '{name}', which is no link."
        raise InputError(f"{problem} {suggest(name, links)}")
    return name


def _mimics(joints: dict[str, ElementTree.Element], notes: list[str]) -> dict[str, Coupling]:
    written = {}
    for name, joint in joints.items():
        if (mimic := joint.find("mimic")) is None:
            continue
        if (leader := mimic.get("joint", "")) in joints:
            scale = numbers(joint, "mimic", "multiplier", 1) + numbers(joint, "mimic", "offset", 0)
            written[name] = Coupling(leader, *scale)
        else:
            notes.append(f"joint '{name}' mimics '{leader}', no movable joint, so it is left free.")
    mimics = {}
    for name, (leader, ratio, shift) in written.items():
        for _ in written:
            leader, more, further = written.get(leader, Coupling(leader))
            ratio, shift = ratio * more, shift + ratio * further
        if leader in written:
            raise InputError(f"joint '{name}' mimics a loop of joints. Leave one of them free.")
        mimics[name] = Coupling(leader, ratio, shift)
    return mimics
