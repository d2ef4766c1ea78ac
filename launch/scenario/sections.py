"""The sections and keys that a scenario may have, and the types of their values."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config

from intersample.core.errors import InputError, suggest
from intersample.core.files import check_format
from intersample.core.system.uncertainty import Uncertainty
from intersample.runtime.executor.settings import ExecutorSettings
from intersample.runtime.monitor.settings import MonitorSettings
from intersample.sim.settings import Push, SimSettings

FORMAT = 1

Rows = list[list[float]]
RegionValue = list[float] | Rows | list[str] | dict[str, float] | float


@dataclass(frozen=True)
class PlantSection:
    """Without A and B, the plant is a double integrator for each joint of the URDF."""

    states: list[str] | None = None
    inputs: list[str] | None = None
    A: Rows | None = None
    B: Rows | None = None
    x0: list[float] | None = None
    offset: list[float] | None = None
    measured: list[str] | None = None
    arm: dict[str, Any] | None = None  # written for a plan that was run without its URDF


@dataclass(frozen=True)
class PointSection:
    """A place on one of a URDF's links, in that link's frame."""

    link: str
    offset: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])


@dataclass(frozen=True)
class TaskSection:
    """A formula to plan for, the user's own inputs, or both."""

    spec: str | None = None
    u_d: Rows | None = None


@dataclass(frozen=True)
class DiscreteModel:
    """The user's own matrices."""

    A_d: Rows
    B_d: Rows | list[float]


@dataclass(frozen=True)
class PlannerSection:
    """Arguments of `intersample.planner.plan`, which has the defaults of those left out."""

    tau: float | None = None
    degree: int | None = None
    model: str | DiscreteModel | None = None
    guarantee: str | None = None
    margin: float | None = None
    time_limit: float | None = None
    horizon: float | None = None
    start_from_zero_input: bool | None = None
    end_at_rest: bool | None = None
    feedback_reserve: float | None = None


@with_config(ConfigDict(strict=True, extra="forbid"))
@dataclass(frozen=True)
class Sections:
    """A whole scenario, with types checked and nothing else."""

    format: int = FORMAT
    plant: PlantSection = field(default_factory=PlantSection)
    outputs: dict[str, str] = field(default_factory=dict)
    points: dict[str, PointSection] = field(default_factory=dict)
    limits: dict[str, list[float]] = field(default_factory=dict)
    regions: dict[str, dict[str, RegionValue]] = field(default_factory=dict)
    task: TaskSection = field(default_factory=TaskSection)
    planner: PlannerSection = field(default_factory=PlannerSection)
    uncertainty: Uncertainty | None = None
    executor: ExecutorSettings = field(default_factory=ExecutorSettings)
    monitor: MonitorSettings = field(default_factory=MonitorSettings)
    sim: SimSettings = field(default_factory=SimSettings)


_TABLES = {
    "plant": PlantSection,
    "task": TaskSection,
    "planner": PlannerSection,
    "uncertainty": Uncertainty,
    "executor": ExecutorSettings,
    "monitor": MonitorSettings,
    "sim": SimSettings,
}
_INNER_TABLES = {"model": DiscreteModel, "pushes": Push}
_WANTED = {
    "float": "a plain number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotes",
    "list": "a list in [ ]",
}


def read_sections(source: str, document: Mapping[str, Any]) -> Sections:
    """Check a parsed TOML document. An error names the first key that is wrong."""
    check_format(source, document.get("format", FORMAT), FORMAT)
    try:
        # As JSON, because only there does strict checking let a table stand for a dataclass.
        return TypeAdapter(Sections).validate_json(json.dumps(document, default=_plain))
    except ValidationError as error:
        problems = error.errors()
    same_key = [p for p in problems if p["loc"][:2] == problems[0]["loc"][:2]]
    # A value that may have several types fails once for each. The deepest try is the one meant.
    worst = max(same_key, key=lambda p: (len(p["loc"]), p["type"] != "missing"))
    raise InputError(f"{source}: {_explain(worst['type'], worst['loc'], worst['input'])}")


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _explain(kind: str, place: tuple[int | str, ...], given: object) -> str:
    if not place:
        return "its values are nested too deeply."
    section, name = str(place[0]), str(place[-1])
    label = f"[{section}] {place[1]}" if len(place) > 1 else f"[{section}]"
    if kind in ("unexpected_keyword_argument", "extra_forbidden"):
        return _unknown(place)
    if kind == "missing":
        return f"{label} lacks the key '{name}'."
    wanted = _WANTED.get(kind.partition("_")[0], "a table")
    shown = json.dumps(given, ensure_ascii=False, default=str)
    shown = shown if len(shown) <= 40 else shown[:37] + "..."
    return f"{label} has {shown} where {wanted} belongs."


def _unknown(place: tuple[int | str, ...]) -> str:
    section, key = str(place[0]), str(place[-1])
    if len(place) > 2:
        known = _keys(PointSection if section == "points" else _INNER_TABLES[str(place[1])])
        return f"[{section}] {place[1]}: unknown key '{key}'. {suggest(key, known)}"
    homes = [name for name, table in _TABLES.items() if key in _keys(table)]
    known = _keys(Sections if len(place) == 1 else _TABLES[section])
    cure = f"It belongs under [{homes[0]}]." if homes else suggest(key, known)
    if len(place) == 1:
        return f"unknown section or key '{key}'. {cure}"
    return f"[{section}] unknown key '{key}'. {cure}"


def _keys(table: type) -> list[str]:
    return [entry.name for entry in fields(table)]
