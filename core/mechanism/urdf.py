"""Finding a URDF file, and reading its joints without loading PyBullet."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

from intersample.core.errors import InputError, suggest
from intersample.core.files import read_text

BUILT_IN = Path(__file__).with_name("robots")
MAX_BYTES = 16 * 2**20

_DRIVABLE = ("revolute", "continuous", "prismatic")


@dataclass(frozen=True)
class Joint:
    """A joint with one degree of freedom. A limit that the file leaves out is infinite."""

    name: str
    low: float
    high: float
    speed: float
    effort: float
    damping: float

    @property
    def parked(self) -> float:
        """The position at which the joint is locked if it is not driven."""
        return min(max(0.0, self.low), self.high)


@dataclass(frozen=True)
class Urdf:
    """A robot's file, and its movable joints in the order written."""

    path: Path
    joints: dict[str, Joint]
    xml: str  # in UTF-8, with every mesh at its absolute path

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
    """Read a URDF file, and check that its meshes are there."""
    # The text is already decoded, so a declared encoding no longer applies.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path, MAX_BYTES))
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not well-formed XML: {error}.") from None
    if root.tag != "robot" or any("xacro}" in element.tag for element in root.iter()):
        raise InputError(f"{path}: not a plain URDF file. Expand a xacro file with `xacro` first.")
    for mesh in root.findall("link/*/geometry/mesh"):
        mesh.set("filename", str(_find_mesh(path, mesh.get("filename", ""))))
    joints = {}
    for element in root.findall("joint"):
        name, kind = element.get("name", ""), element.get("type")
        if kind in _DRIVABLE:
            joints[name] = _joint(path, element)
        elif kind != "fixed":
            raise InputError(
                f"{path}: joint '{name}' is {kind}. Use fixed, {', '.join(_DRIVABLE)} joints only."
            )
    if not joints:
        raise InputError(f"{path}: it has no movable joint.")
    return Urdf(path, joints, ElementTree.tostring(root, encoding="unicode"))


def _joint(path: Path, element: ElementTree.Element) -> Joint:
    def number(tag: str, key: str, default: float) -> float:
        child = element.find(tag)
        text = None if child is None else child.get(key)
        try:
            value = default if text is None else float(text)
        except ValueError:
            value = math.nan
        if math.isnan(value):
            raise InputError(
                f"{path}: joint '{element.get('name')}' has {key}='{text}', no number."
            )
        return value

    low, high = number("limit", "lower", -math.inf), number("limit", "upper", math.inf)
    if element.get("type") == "continuous" or low >= high:
        low, high = -math.inf, math.inf
    # Exporters write 0 for a speed or an effort that they do not know.
    speed, effort = (abs(number("limit", key, 0.0)) or math.inf for key in ("velocity", "effort"))
    damping = number("dynamics", "damping", 0.0)
    return Joint(element.get("name", ""), low, high, speed, effort, damping)


def _find_mesh(urdf: Path, written: str) -> Path:
    name = re.sub(r"^(package|model|file)://", "", written.replace("\\", "/"))
    # A ROS package's name stands for some folder above the file, whatever that is called here.
    for relative in (name, name.partition("/")[2]) if "://" in written else (name,):
        for folder in urdf.resolve().parents:
            if relative and (folder / relative).is_file():
                return folder / relative
    raise InputError(f"{urdf}: the mesh '{written}' is missing. Put it at {urdf.parent / name}.")
