"""The checks against the plan: `tube`, around its polynomials, and `theorem5`, its bound."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.bounds import region_bound
from intersample.core.stl.formula import Predicate, Within
from intersample.core.stl.spec import Nonlinear, Spec, columns, nodes
from intersample.core.system.regions import Ball, Region
from intersample.runtime.monitor.checks.episodes import (
    Found,
    Readings,
    Violation,
    Watch,
    scan_columns,
)
from intersample.runtime.monitor.settings import proved_error, sensitivity

BAND_SHARE = 0.1  # of a bound: how far back inside a state must come for its episode to end
_ROUNDING = 1e-9  # of the state's size: the least allowance, as the bound is 0 at rest
_NEGLIGIBLE = 1e-2  # of the allowance: a bound below this is the solver's rounding


class TubeCheck:
    """Compares each state's distance from its planned polynomial with its tolerance."""

    def __init__(self, plan: Plan, tolerance: Vector, noise: Vector) -> None:
        self._plan, self.tolerance = plan, tolerance
        self._band = np.clip(noise, BAND_SHARE * self.tolerance, self.tolerance / 2)
        wording = "{subject} is {value:.4g} from the plan; its tolerance is {bound:.4g}"
        self._watches = [
            Watch("tube", name, wording, plan.plant.label) for name in plan.plant.states
        ]
        self.max_error = np.full(len(noise), np.nan)

    def samples(self, t: Vector, x: Matrix, planned: Matrix) -> tuple[Found, Matrix]:
        """Return the lines, and each state's margin: below 0 is a violation."""
        error = np.abs(x - planned)
        self.max_error = np.fmax(self.max_error, np.fmax.reduce(error, axis=0))
        excess = error - self.tolerance
        seen = Readings(t, error, self.tolerance, excess, self._band)
        return scan_columns(self._watches, seen), -excess

    def describe(self, spec: Spec | None) -> dict[str, Any]:
        """Return the summary's `tube`, which says whether staying inside implies `spec`."""
        plant, certificate = self._plan.plant, self._plan.certificate
        tolerance = dict(zip(plant.states, self.tolerance.tolist(), strict=True))
        # [signal][observed value]: whether the value is unknown when the signal is.
        blind = np.where(np.eye(len(plant.signals)), np.nan, self._plan.trajectory.at(0.0))
        depends = np.isnan(plant.observe(blind))
        if plant.arm:  # a joint does not move a point on its own axis
            count = len(plant.signals)
            depends[:, count:] &= plant.arm.sensitivity(count).T[:, : len(depends.T) - count] > 0
        wider = np.array([size > certificate.tube.get(k, 0.0) for k, size in tolerance.items()])
        uncovered, covered = [], spec is not None
        for leaf in nodes(spec) if spec else ():
            if not isinstance(leaf, Predicate | Within | Nonlinear):
                continue
            signals = np.asarray(depends[:, sorted(columns(leaf))].any(axis=1))
            uncovered += [leaf.text] * bool(signals[len(wider) :].any())
            covered &= not (signals[: len(wider)] & wider).any()
        # A plan that is certified at its samples alone may itself break the spec between them.
        proved = (certificate.continuous_robustness or 0.0) > 0
        return {
            "tolerance": tolerance,
            "implies_spec": proved and covered and not uncovered,
            "uncovered": list(dict.fromkeys(uncovered)),
        }

    def finish(self, t: float) -> list[Violation]:
        """Close the open episodes."""
        return [line for watch in self._watches for line in watch.finish(t)]


class Theorem5Check:
    """Compares the distance from both ends of the interval, and from regions, with Theorem 5."""

    def __init__(self, plan: Plan, regions: Sequence[str], noise: Vector) -> None:
        self._plan = plan
        self._regions = {name: plan.regions[name] for name in regions}
        self._bounds = np.column_stack(
            [plan.theorem5, *(region_bounds(plan, region) for region in self._regions.values())]
        )
        # The theorem is about the plan. A robot that keeps to a proof may be that much further.
        allowance = max(
            float(np.linalg.norm(noise + proved_error(plan))),
            _ROUNDING * (1 + float(np.abs(plan.x_d).max())),
        )
        stretches = [_stretch(plan, region) for region in self._regions.values()]
        self._allowance = allowance * np.array([1.0, *stretches])
        cause = "noise and the proved error" if plan.certificate.robust else "noise"
        places = {"a planned sample": "samples", **{f"region {k}": k for k in self._regions}}
        self._watches = [
            Watch("theorem5", subject, partial(_wording, place, cause, more))
            for (place, subject), more in zip(places.items(), self._allowance, strict=True)
        ]
        self.unbounded = [
            name
            for name, bounds in zip(self._regions, self._bounds.T[1:], strict=True)
            if np.isinf(bounds).any()
        ]
        self.nearest: dict[str, float] | None = None  # the closest that the state came to a bound

    def samples(self, t: Vector, x: Matrix) -> tuple[Found, Vector]:
        """Return the lines, and the least margin at each sample: below 0 is a violation."""
        interval = self._plan.trajectory.interval(t)
        distance = np.empty((len(t), len(self._watches)))
        distance[:, 0] = distance_from_samples(self._plan, interval, x)
        for column, region in enumerate(self._regions.values(), 1):
            away = region.distance(_spanned(self._plan, region, x))
            distance[:, column] = np.where(np.isnan(distance[:, 0]), np.nan, away)
        bound = self._bounds[interval]
        allowed = bound + self._allowance
        ratio = np.fmax(distance / allowed, -1.0)
        row, column = divmod(int(ratio.argmax()), len(self._watches))
        if ratio[row, column] > (self.nearest["ratio"] if self.nearest else -1.0):
            self.nearest = {
                "distance": float(distance[row, column]),
                "bound": float(bound[row, column]),
                "allowance": float(self._allowance[column]),
                "ratio": float(ratio[row, column]),
                "t": float(t[row]),
            }
        excess = distance - allowed
        band = np.maximum(BAND_SHARE * bound, self._allowance / 2)
        found = scan_columns(self._watches, Readings(t, distance, bound, excess, band))
        return found, -excess.max(axis=1)

    def finish(self, t: float) -> list[Violation]:
        """Close the open episodes."""
        return [line for watch in self._watches for line in watch.finish(t)]


def _wording(place: str, cause: str, more: float, subject: str, value: float, bound: float) -> str:
    allows = "0, as the plan is still" if bound < _NEGLIGIBLE * more else f"{bound:.4g}"
    seen = f"the state is {value:.4g} from {place}"
    return f"{seen}; Theorem 5 allows {allows}, and {cause} may add {more:.2g}"


def distance_from_samples(plan: Plan, interval: NDArray[np.intp], x: Matrix) -> Vector:
    """Return each state's distance from the farther of its interval's two planned samples."""
    start, end = x - plan.x_d[interval], x - plan.x_d[interval + 1]
    return np.asarray(np.sqrt(np.maximum((start * start).sum(axis=1), (end * end).sum(axis=1))))


def region_bounds(plan: Plan, region: Region | Ball) -> Vector:
    """Return Theorem 5's bound on the distance from `region`, for each interval.

    A sample inside the region takes the region as its own (Example 1); any other is a point.
    """
    if isinstance(region, Ball) or region.over is not None:
        away = region.distance(_spanned(plan, region, plan.x_d))
        return np.asarray(_stretch(plan, region) * plan.theorem5 + np.minimum(away[:-1], away[1:]))
    inside = region.distance(plan.x_d) <= _ROUNDING * (1 + np.abs(plan.x_d).max())
    own = [
        region if within else Region.point(x) for within, x in zip(inside, plan.x_d, strict=True)
    ]
    ends = zip(plan.theorem5.tolist(), own[:-1], own[1:], strict=True)
    return np.array([region_bound(term, start, end, region) for term, start, end in ends])


def _spanned(plan: Plan, region: Region | Ball, x: Matrix) -> Matrix:
    """Return the states in the region's own coordinates."""
    if region.over is None:
        return x
    return plan.plant.values(region.over, np.pad(x, ((0, 0), (0, len(plan.plant.inputs)))))


def _stretch(plan: Plan, region: Region | Ball) -> float:
    """Return how far the region's coordinates move when the state moves by 1."""
    return 1.0 if region.over is None else float(np.linalg.norm(sensitivity(plan, region.over), 2))
