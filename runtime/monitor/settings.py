"""The user's `[monitor]` section, and the defaults that follow from a plan."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.errors import InputError, suggest
from intersample.core.plan.plan import Plan
from intersample.core.system.plant import per_state

NOISE_SHARE = 1e-3  # of a state's planned range: about what a good loop tracks to
LEAST_NOISE = 1e-3  # in the state's own unit, for a state that is planned to stand still
TUBE_SHARE = 0.1  # of a state's planned range, where the certificate says nothing of it
LEAST_TUBE = 0.05  # in the state's own unit
TUBE_NOISES = 10  # a tube narrower than this many noise allowances would report the sensor
GAP_PERIODS = 5  # a few lost samples in a row are ordinary on a network
LEAST_GAP = 0.05  # seconds; any desktop stalls for a good part of this


@dataclass(frozen=True)
class MonitorSettings:
    """What the checks allow. Whatever is left out takes its default from the plan."""

    tolerance: Mapping[str, float] = field(default_factory=dict)  # the tube, by state
    noise: Mapping[str, float] = field(default_factory=dict)  # greatest sensor error, by state
    regions: Sequence[str] = ()  # of the plan, to check against Theorem 5
    max_gap: float | None = None  # seconds between samples
    on_violation: str | None = None  # "log" or "stop"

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
        if plan is None:
            if self.tolerance or self.noise or self.regions:
                raise InputError("[monitor] tolerance, noise and regions need a plan.")
            return
        per_state("[monitor] tolerance", self.tolerance, plan.plant.states, 0.0)
        per_state("[monitor] noise", self.noise, plan.plant.states, 0.0)
        self.check_regions(plan.regions)

    def check_regions(self, known: Collection[str]) -> None:
        """Raise `InputError` for a region that is not among the `known`."""
        for name in self.regions:
            if name not in known:
                hint = suggest(str(name), known)
                raise InputError(f"[monitor] regions: unknown region '{name}'. {hint}")

    def noise_allowance(self, plan: Plan) -> Vector:
        """Return the allowance for sensor noise on each state."""
        default = np.maximum(NOISE_SHARE * _planned_ranges(plan), LEAST_NOISE)
        return per_state("[monitor] noise", self.noise, plan.plant.states, default)

    def tube(self, plan: Plan) -> Vector:
        """Return each state's tolerance: the user's, else the certificate's, else a fallback."""
        fallback = np.maximum(
            np.maximum(TUBE_SHARE * _planned_ranges(plan), LEAST_TUBE),
            TUBE_NOISES * self.noise_allowance(plan),
        )
        certified = {name: size for name, size in plan.certificate.tube.items() if size > 0}
        sizes = {**certified, **self.tolerance}
        return per_state("[monitor] tolerance", sizes, plan.plant.states, fallback)

    def longest_gap(self, period: float) -> float:
        """Return the most seconds that may pass between samples that are due every `period`."""
        return max(GAP_PERIODS * period, LEAST_GAP) if self.max_gap is None else self.max_gap


def _planned_ranges(plan: Plan) -> Vector:
    return np.asarray(np.ptp(np.vstack([plan.x_d, *plan.X]), axis=0))


def _require_size(label: str, size: object, zero_allowed: bool) -> None:
    number = float(size) if isinstance(size, Real) and not isinstance(size, bool) else math.nan
    if not (0 < number < math.inf or (zero_allowed and number == 0)):
        least = "0 or more" if zero_allowed else "above 0"
        raise InputError(f"{label} is {size!r}, but must be a finite number, {least}.")
