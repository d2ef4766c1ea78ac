"""A scenario, loaded and checked: everything that a plan and a run are made from."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from intersample.core.arrays import Vector
from intersample.core.errors import InputError, NoPlanError
from intersample.core.mechanism.urdf import find_urdf
from intersample.core.plan.plan import Plan
from intersample.core.system.feedback.observability import require_observable
from intersample.core.system.plant import Limits, Plant
from intersample.core.system.regions import Ball, Region, Regions, check_fit
from intersample.core.system.uncertainty import Uncertainty
from intersample.launch.scenario.document import (
    Document,
    apply_overrides,
    find_scenario,
    read_document,
)
from intersample.launch.scenario.joints import jerk_names
from intersample.launch.scenario.plant_section import build_plant, build_region, by_name
from intersample.launch.scenario.sections import (
    FORMAT,
    DiscreteModel,
    PlannerSection,
    PointSection,
    Sections,
    TaskSection,
    read_sections,
)
from intersample.runtime.executor.settings import ExecutorSettings
from intersample.runtime.monitor.settings import MonitorSettings
from intersample.sim.rig import Rig
from intersample.sim.settings import LINEAR, TORQUE, SimSettings

if TYPE_CHECKING:
    from intersample.planner import ModelReport


@dataclass(frozen=True, eq=False)
class Scenario:
    """Made by `load_scenario`. docs/scenarios.md explains each section."""

    source: str  # how the user named it
    plant: Plant
    x0: Vector
    limits: Limits
    regions: Regions
    task: TaskSection
    planner: PlannerSection
    executor: ExecutorSettings
    monitor: MonitorSettings
    sim: SimSettings
    uncertainty: Uncertainty | None = None
    points: Mapping[str, PointSection] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what was mended in reading the URDF; a plan has them as warnings
    _uncoupled: "Callable[[], Scenario] | None" = None  # the same, with states for mimic joints

    def fitted_to(self, states: Callable[[], Sequence[str]]) -> "Scenario":
        """Return this scenario, with states for its mimic joints if a plan or a robot has them.

        `states` returns that one's, and is called only if there are such joints.
        """
        if self._uncoupled and (theirs := tuple(states())) != self.plant.measured:
            with suppress(InputError):
                if (other := self._uncoupled()).plant.measured == theirs:
                    return other
        return self

    def make_plan(self, progress: Callable[[str], None] | None = None) -> Plan:
        """Return the certified plan. `progress` is called with a line of text now and then."""
        from intersample.planner import plan

        with self.blamed():
            made = plan(
                self.plant,
                self.x0,
                **vars(self.task),
                limits=self.limits,
                regions=self.regions,
                progress=progress,
                uncertainty=self.uncertainty,
                rate=self.executor.rate,
                feedback=self.executor.feedback,
                weights=self.executor.weights,
                estimate_load=self.executor.estimate_load,
                **self._planner_arguments(),
            )
        if not self.notes:
            return made
        warnings = self.notes + made.certificate.warnings
        return replace(made, certificate=replace(made.certificate, warnings=warnings))

    def describe_model(self) -> "ModelReport":
        """Return the discrete model, and whether the plant interpolates it."""
        from intersample.planner import describe_model

        with self.blamed():
            given = self._planner_arguments()
            wanted = {key: given[key] for key in ("tau", "degree", "model") if key in given}
            return describe_model(self.plant, **wanted)

    def _planner_arguments(self) -> dict[str, Any]:
        given = {key: value for key, value in vars(self.planner).items() if value is not None}
        if "tau" not in given:
            raise InputError("[planner] lacks tau, the seconds between samples.")
        if np.isfinite(self.plant.input_rates).any():  # a step at time 0 would be infinite jerk
            given.setdefault("start_from_zero_input", True)
        if isinstance(model := self.planner.model, DiscreteModel):
            rows = [row if isinstance(row, list) else [row] for row in model.B_d]
            given["model"] = (model.A_d, rows)
        return given

    def rig(self) -> Rig:
        """Return the simulator's part."""
        return Rig(self.plant, self.x0, self.limits, self.sim, self.executor.rate)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put the scenario's name before the errors that it causes."""
        with _blame(self.source):
            yield

    def to_toml(self) -> str:
        """Return a file that loads as this scenario, with overrides and short forms spelled out."""
        document = _problem(self.plant, self.x0, self.limits, self.regions)
        if self.sim.robot != LINEAR:  # the URDF gives the arm again
            document["plant"].pop("arm", None)
            document["points"] = {name: asdict(point) for name, point in self.points.items()}
        for name in ("task", "planner", "executor", "monitor", "sim"):
            values = self.executor.to_json() if name == "executor" else asdict(getattr(self, name))
            document[name] = {k: v for k, v in values.items() if v not in (None, {}, (), [])}
        if self.sim.drive == TORQUE:
            del document["sim"]["drive"]
        document = {name: table for name, table in document.items() if table}
        if self.uncertainty is not None:
            document["uncertainty"] = asdict(self.uncertainty)
        return tomli_w.dumps(document)


def load_scenario(name: str | PathLike[str], overrides: Sequence[str] = ()) -> Scenario:
    """Load a file or a built-in. Each of `overrides` is `section.key=VALUE`, as for `--set`."""
    source = str(name)
    path = find_scenario(source)
    document = read_document(path, source)
    apply_overrides(document, overrides)
    return _build(source, document, path.resolve().parent)


def scenario_of(plan: Plan, overrides: Sequence[str] = ()) -> Scenario:
    """Return a scenario around a plan that came without one, with default settings."""
    document = _problem(plan.plant, plan.x_d[0], plan.limits, plan.regions)
    document["task"] = {"spec": plan.spec}
    document["planner"] = {"tau": plan.tau, "degree": plan.degree}
    if robust := plan.certificate.robust:
        document["executor"] = {"rate": robust.rate}
        document["uncertainty"] = asdict(robust.uncertainty)
    apply_overrides(document, overrides)
    return _build("plan", document, Path.cwd())


def monitor_settings(
    base: MonitorSettings, plan: Plan | None, overrides: Sequence[str]
) -> MonitorSettings:
    """Return `base` with overrides of [monitor] keys, for an audit."""
    document = {"monitor": asdict(base)}
    apply_overrides(document, overrides)
    if others := [name for name in document if name != "monitor"]:
        raise InputError(f"--set: an audit takes [monitor] keys only, not '{others[0]}'.")
    settings = read_sections("--set", document).monitor
    if plan is not None:
        settings = _monitor(settings, plan.plant)
    settings.check(plan)
    return settings


def _problem(plant: Plant, x0: Vector, limits: Limits, regions: Regions) -> Document:
    section = {**plant.to_json(), "x0": x0.tolist()}
    outputs = section.pop("outputs", {})
    jerks = zip(jerk_names(plant), *plant.input_rates, strict=False)
    limits = {**limits, **{name: (a, b) for name, a, b in jerks if np.isfinite([a, b]).any()}}
    return {
        "format": FORMAT,
        "plant": section,
        "outputs": {name: _sum_text(row, plant.signals) for name, row in outputs.items()},
        "limits": {name: list(map(float, ends)) for name, ends in limits.items()},
        "regions": {name: _region_table(region, plant) for name, region in regions.items()},
    }


def _sum_text(row: Sequence[float], signals: Sequence[str]) -> str:
    terms = [f"{weight!r}*{name}" for weight, name in zip(row, signals, strict=False) if weight]
    return " + ".join([*terms, repr(row[-1])] if row[-1] or not terms else terms)


def _region_table(region: Region | Ball, plant: Plant) -> Document:
    if isinstance(region, Region) and region.ranges is not None:
        ends = zip(region.over or plant.states, np.transpose(region.ranges).tolist(), strict=True)
        box = {name: pair for name, pair in ends if np.isfinite(pair).any()}
        # Scaled rows bound the same states, but with another robustness.
        if all(a <= b for a, b in box.values()) and np.isin(region.A, (-1, 0, 1)).all():
            return box
    return region.to_json()


@contextmanager
def _blame(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except NoPlanError as error:
        raise NoPlanError(f"{source}: {error}", error.cause) from None


def _build(source: str, document: Document, folder: Path) -> Scenario:
    """Couple the mimic joints, unless the scenario makes sense only with states for them."""
    sections = read_sections(source, document)
    with _blame(source):
        read = partial(_read, source, sections, _with_robot_found(sections.sim, folder))
        try:
            return read(coupled=True)
        except InputError as error:
            # Points and proofs are claims about the true mechanism, so they need its couplings.
            if sections.sim.robot != LINEAR and not (sections.points or sections.uncertainty):
                with suppress(InputError):
                    loose = read(coupled=False)
                    cure = f"To couple the mimic joints, mend this: {error}"
                    return replace(loose, notes=(*loose.notes, cure))
            raise


def _read(source: str, sections: Sections, sim: SimSettings, coupled: bool) -> Scenario:
    subject = build_plant(sections, sim, coupled)
    plant, uncoupled = subject.plant, None
    if subject.mimicking:
        uncoupled = partial(_read, source, sections, sim, coupled=False)
        _check_widths(sections, plant)
    sim = _spelled_out("sim", sim, plant, noise=plant.measured, resolution=plant.measured)
    sim.check(plant)
    if plant.measured != plant.states:
        require_observable(plant)
    tables = {"weights": plant.signals, "start_tolerance": plant.states}
    executor = _spelled_out("executor", sections.executor, plant, **tables)
    executor.check(plant)
    regions = {k: build_region(k, table, subject) for k, table in sections.regions.items()}
    check_fit(regions, plant)
    monitor = _monitor(sections.monitor, plant)
    monitor.check_regions(regions)
    formulas = " ".join([sections.task.spec or "", *monitor.watch.values()])
    spanned = [name for region in regions.values() for name in region.over or ()]
    plant = plant.observing([*re.findall(r"\w+", formulas), *spanned])
    monitor.check_watch(plant, regions)
    uncertainty: Any = sections.uncertainty
    if uncertainty is not None:
        uncertainty = _spelled_out("uncertainty", uncertainty, plant, **Uncertainty.tables(plant))
        uncertainty.check(plant)
    problem = (plant, subject.x0, subject.limits, regions, sections.task, sections.planner)
    settings = (executor, monitor, sim, uncertainty)
    return Scenario(source, *problem, *settings, sections.points, subject.notes, uncoupled)


def _check_widths(sections: Sections, plant: Plant) -> None:
    """The planner checks these too, but only once the mimic joints are settled."""
    A_d = sections.planner.model.A_d if isinstance(sections.planner.model, DiscreteModel) else None
    for label, rows, names in (
        ("[task] u_d", sections.task.u_d, plant.inputs),
        ("[planner] model: A_d", A_d, plant.states),
    ):
        if any(len(row) != len(names) for row in rows or ()):
            raise InputError(f"{label} needs a column for each of {', '.join(names)}.")


def _monitor(settings: MonitorSettings, plant: Plant) -> Any:
    sensed = list(dict.fromkeys(plant.states + plant.measured))
    return _spelled_out("monitor", settings, plant, tolerance=plant.states, noise=sensed)


def _with_robot_found(sim: SimSettings, folder: Path) -> SimSettings:
    """Make the path of a URDF beside the scenario absolute, so that it is found from anywhere."""
    if sim.robot == LINEAR:
        return sim
    path = find_urdf(sim.robot, folder)
    beside = path == (folder / sim.robot.replace("\\", "/")).resolve()
    return replace(sim, robot=str(path)) if beside else sim


def _spelled_out(section: str, settings: Any, plant: Plant, **names: Sequence[str]) -> Any:
    tables = {
        key: by_name(f"[{section}] {key}:", getattr(settings, key), plant, known)
        for key, known in names.items()
    }
    return replace(settings, **tables)
