"""The user's `[monitor]` section, and the defaults that follow from a plan."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError, suggest
from intersample.core.plan.plan import Plan
from intersample.core.stl.parser import parse_spec
from intersample.core.stl.spec import Spec
from intersample.core.system.plant import Plant, per_state, range_vectors
from intersample.core.system.regions import Regions
from intersample.core.system.sizes import default_tolerance, planned_sizes

NOISE_SHARE = 1e-3  # of a state's size: about what a good loop tracks to
LEAST_NOISE = 1e-3  # in the state's own unit, for a state that is planned to stand still
SWAMPING = 0.01  # of a limit's size: the most by which default noise may widen it
ESTIMATE_SWAMPING = 0.1  # likewise, for the error of a state that is estimated
TUBE_SHARE = 0.1  # of a state's size, where the certificate says nothing of it
LEAST_TUBE = 0.05  # in the state's own unit
TUBE_NOISES = 10  # a tube narrower than this many noise allowances would report the sensor
GAP_PERIODS = 5  # a few lost samples in a row are ordinary on a network
LEAST_GAP = 0.05  # seconds; any desktop stalls for a good part of this

_STILL = 1e-12  # a size below this is the rounding of a plan that stands still
_NUDGE = 1e-6  # of a state's size, to find a slope by
_MOST_POINTS = 200  # of a plan, at which slopes are taken


@dataclass(frozen=True)
class MonitorSettings:
    """What the checks allow. Whatever is left out takes its default from the plan."""

    tolerance: Mapping[str, float] = field(default_factory=dict)  # the tube, by state
    noise: Mapping[str, float] = field(default_factory=dict)  # greatest error of each sensor
    regions: Sequence[str] = ()  # of the plan, to check against Theorem 5
    max_gap: float | None = None  # seconds between samples
    on_violation: str | None = None  # "log" or "stop"
    watch: Mapping[str, str] = field(default_factory=dict)  # further formulas, by name
    stop_on_theorem5: bool = False  # whether that stops a run by itself, inside the tube

    def to_json(self) -> dict[str, Any]:
        """Return plain values. What is newer than recordings of format 1 is there only if set."""
        newer = ("watch", "stop_on_theorem5")
        return {key: value for key, value in asdict(self).items() if value or key not in newer}

    def check(self, plan: Plan | None) -> None:
        """Raise `InputError` for a bad value, or a name that the plan lacks."""
        for key, sizes in (("tolerance", self.tolerance), ("noise", self.noise)):
            if not isinstance(sizes, Mapping):
                raise InputError(f"[monitor] {key} must be a table, as in {{ x = 0.05 }}.")
            for name, size in sizes.items():
                _require_size(f"[monitor] {key}: {name}", size, zero_allowed=key == "noise")
        if self.max_gap is not None:
            _require_size("[monitor] max_gap", self.max_gap, zero_allowed=False)
        if self.on_violation not in (None, "log", "stop"):
            raise InputError(
                f'[monitor] on_violation is {self.on_violation!r}, but must be "log" or "stop".'
            )
        if isinstance(self.regions, str):
            raise InputError(f'[monitor] regions must be a list, as in ["{self.regions}"].')
        texts = self.watch.values() if isinstance(self.watch, Mapping) else [None]
        if not all(isinstance(text, str) for text in texts):
            raise InputError('[monitor.watch] must name formulas, as in slow = "always(v <= 2)".')
        if plan is None:
            if self.tolerance or self.noise or self.regions:
                raise InputError("[monitor] tolerance, noise and regions need a plan.")
            return
        per_state("[monitor] tolerance", self.tolerance, plan.plant.states, 0.0)
        per_state("[monitor] noise", self.noise, (*plan.plant.states, *plan.plant.measured), 0.0)
        self.check_regions(plan.regions)
        blind = np.r_[plan.x_d[0], np.full(len(plan.plant.inputs), np.nan)]
        for name in self.regions:
            if np.isnan(plan.plant.values(plan.regions[name].over or (), blind)).any():
                raise InputError(
                    f"[monitor] regions: {name} depends on an input, and Theorem 5 is about states."
                )

    def check_regions(self, known: Collection[str]) -> None:
        """Raise `InputError` for a region that is not among the `known`."""
        for name in self.regions:
            if name not in known:
                hint = suggest(str(name), known)
                raise InputError(f"[monitor] regions: unknown region '{name}'. {hint}")

    def check_watch(self, plant: Plant, regions: Regions) -> None:
        """Raise `InputError` for a watched formula that does not parse."""
        self.watched(lambda text: parse_spec(text, plant.observed, regions, plant.derived))

    def watched(self, parse: Callable[[str], Spec]) -> dict[str, Spec]:
        """Return each watched formula, as `parse` reads it."""
        formulas = {}
        for name, text in self.watch.items():
            try:
                formulas[name] = parse(text)
            except InputError as error:
                cause = str(error).removeprefix("spec")
                raise InputError(f"[monitor.watch] {name}{cause}") from None
        return formulas

    def noise_allowance(self, plan: Plan, estimation: Vector | None = None) -> Vector:
        """Return the allowance for error in each state, given the error of their `estimation`."""
        plant, robust = plan.plant, plan.certificate.robust
        default = _within_limits(plan, default_tolerance(plan, NOISE_SHARE, LEAST_NOISE), SWAMPING)
        if estimation is not None and estimation.any():
            default = np.maximum(default, _within_limits(plan, estimation, ESTIMATE_SWAMPING))
        proved = robust.uncertainty.noise if robust else {}
        default = np.maximum(default, [proved.get(name, 0.0) for name in plant.states])
        stated = np.array([self.noise.get(name, np.nan) for name in plant.states], dtype=float)
        return np.where(np.isnan(stated), default, stated)

    def tube(self, plan: Plan, estimation: Vector | None = None) -> Vector:
        """Return each state's tolerance: the user's, else the certificate's, else a fallback."""
        states, noise = plan.plant.states, self.noise_allowance(plan)
        fallback = np.maximum(default_tolerance(plan, TUBE_SHARE, LEAST_TUBE), TUBE_NOISES * noise)
        certified = {name: size for name, size in plan.certificate.tube.items() if size > 0}
        default = per_state("the certificate's tube", certified, states, fallback)
        if plan.certificate.robust:  # a robot that keeps to the proof is not at fault
            default = np.maximum(default, proved_error(plan) + noise)
        if estimation is not None:  # nor is one whose estimate strays
            default = default + estimation
        return per_state("[monitor] tolerance", self.tolerance, states, default)

    def longest_gap(self, period: float) -> float:
        """Return the most seconds that may pass between samples that are due every `period`."""
        return max(GAP_PERIODS * period, LEAST_GAP) if self.max_gap is None else self.max_gap


def proved_error(plan: Plan) -> Vector:
    """Return each state's greatest proved distance from the plan; 0 if there is no such proof."""
    robust = plan.certificate.robust
    return per_state("error", robust.error if robust else {}, plan.plant.states, 0.0)


def limits_of(plan: Plan) -> tuple[list[str], Vector, Vector, Vector]:
    """Return the names that are limited, their lower and upper limits, and each limit's size."""
    low, high = range_vectors("[limits]", plan.limits, plan.plant.names)
    kept = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    names, low, high = [plan.plant.names[index] for index in kept], low[kept], high[kept]
    ends = np.abs([low, high])
    size = np.minimum(np.where(np.isfinite(ends), ends, 0).max(axis=0), high - low)
    if (bare := (size == 0) & (high > low)).any():  # as in x >= 0, so the motion gives the scale
        size = np.where(bare, np.abs(plan.plant.values(names, _points(plan))).max(axis=0), size)
    return names, low, high, size


def _within_limits(plan: Plan, allowance: Vector, share: float) -> Vector:
    """Shrink the states' `allowance` until it widens no limit by more than `share` of its size."""
    names, _, _, sizes = limits_of(plan)
    for slopes, size in zip(sensitivity(plan, names), sizes, strict=True):
        if _STILL < share * size < (widening := slopes @ allowance):
            allowance = np.where(slopes > 0, allowance * share * size / widening, allowance)
    return allowance


def _points(plan: Plan) -> Matrix:
    return plan.trajectory.at(np.linspace(0, plan.duration, _MOST_POINTS))


def sensitivity(plan: Plan, names: Sequence[str]) -> Matrix:
    """Return `[name][state]`: the size of each slope, at its steepest along the plan."""
    plant, n = plan.plant, len(plan.plant.states)
    curved = [at for at, name in enumerate(names) if name in plant.nonlinear]
    slopes = np.abs(plant.rows([plant.states[0] if k in plant.nonlinear else k for k in names]))
    if plant.arm and curved:
        points, steps = _points(plan), _NUDGE * planned_sizes(plan)[:n]
        nudges = np.eye(n + 1, len(plant.signals)) * np.r_[steps, 0.0][:, None]
        torques = not set(names).isdisjoint(plant.arm.torques)
        values = plant.arm.values(points + nudges[:, None], torques, friction=False)  # it jumps
        steepest = np.abs(values[:-1] - values[-1]).max(axis=1).T / steps
        slopes[curved, :n] = steepest[[plant.nonlinear.index(names[at]) for at in curved]]
    return slopes[:, :n]


def _require_size(label: str, size: object, zero_allowed: bool) -> None:
    number = float(size) if isinstance(size, Real) and not isinstance(size, bool) else math.nan
    if not (0 < number < math.inf or (zero_allowed and number == 0)):
        least = "0 or more" if zero_allowed else "above 0"
        raise InputError(f"{label} is {size!r}, but must be a finite number, {least}.")
