"""The checks against the plan: `tube`, around its polynomials, and `theorem5`, its bound."""

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.bounds import region_bound
from intersample.core.system.regions import Region
from intersample.runtime.monitor.checks.episodes import (
    Found,
    Readings,
    Violation,
    Watch,
    scan_columns,
)
from intersample.runtime.monitor.settings import MonitorSettings

BAND_SHARE = 0.1  # of a bound: how far back inside a state must come for its episode to end
_ROUNDING = 1e-9  # of the state's size: the least allowance, as the bound is 0 at rest


class TubeCheck:
    """Compares each state's distance from its planned polynomial with its tolerance."""

    def __init__(self, plan: Plan, settings: MonitorSettings) -> None:
        self.tolerance = settings.tube(plan)
        noise = settings.noise_allowance(plan)
        self._band = np.clip(noise, BAND_SHARE * self.tolerance, self.tolerance / 2)
        wording = "{subject} is {value:.4g} from the plan; its tolerance is {bound:.4g}"
        self._watches = [Watch("tube", name, wording) for name in plan.plant.states]
        self.max_error = np.full(len(noise), np.nan)

    def samples(self, t: Vector, x: Matrix, planned: Matrix) -> tuple[Found, Matrix]:
        """Return the lines, and each state's margin: below 0 is a violation."""
        error = np.abs(x - planned)
        self.max_error = np.fmax(self.max_error, np.fmax.reduce(error, axis=0))
        excess = error - self.tolerance
        seen = Readings(t, error, self.tolerance, excess, self._band)
        return scan_columns(self._watches, seen), -excess

    def finish(self, t: float) -> list[Violation]:
        """Close the open episodes."""
        return [line for watch in self._watches for line in watch.finish(t)]


class Theorem5Check:
    """Compares the distance from both ends of the interval, and from regions, with Theorem 5."""

    def __init__(self, plan: Plan, settings: MonitorSettings) -> None:
        self._plan = plan
        self._regions = {name: plan.regions[name] for name in settings.regions}
        self._bounds = np.column_stack(
            [plan.theorem5, *(region_bounds(plan, region) for region in self._regions.values())]
        )
        self.allowance = max(
            float(np.linalg.norm(settings.noise_allowance(plan))),
            _ROUNDING * (1 + float(np.abs(plan.x_d).max())),
        )
        tail = f"; Theorem 5 allows {{bound:.4g}}, and noise {self.allowance:.2g} more"
        self._watches = [
            Watch("theorem5", "samples", "the state is {value:.4g} from a planned sample" + tail),
            *(
                Watch("theorem5", name, "the state is {value:.4g} from region {subject}" + tail)
                for name in self._regions
            ),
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
            distance[:, column] = np.where(np.isnan(distance[:, 0]), np.nan, region.distance(x))
        bound = self._bounds[interval]
        allowed = bound + self.allowance
        ratio = np.fmax(distance / allowed, -1.0)
        row, column = divmod(int(ratio.argmax()), len(self._watches))
        if ratio[row, column] > (self.nearest["ratio"] if self.nearest else -1.0):
            self.nearest = {
                "distance": float(distance[row, column]),
                "bound": float(bound[row, column]),
                "allowance": self.allowance,
                "ratio": float(ratio[row, column]),
                "t": float(t[row]),
            }
        excess = distance - allowed
        band = np.maximum(BAND_SHARE * bound, self.allowance / 2)
        found = scan_columns(self._watches, Readings(t, distance, bound, excess, band))
        return found, -excess.max(axis=1)

    def finish(self, t: float) -> list[Violation]:
        """Close the open episodes."""
        return [line for watch in self._watches for line in watch.finish(t)]


def distance_from_samples(plan: Plan, interval: NDArray[np.intp], x: Matrix) -> Vector:
    """Return each state's distance from the farther of its interval's two planned samples."""
    start, end = x - plan.x_d[interval], x - plan.x_d[interval + 1]
    return np.asarray(np.sqrt(np.maximum((start * start).sum(axis=1), (end * end).sum(axis=1))))


def region_bounds(plan: Plan, region: Region) -> Vector:
    """Return Theorem 5's bound on the distance from `region`, for each interval.

    A sample inside the region takes the region as its own (Example 1); any other is a point.
    """
    inside = region.distance(plan.x_d) <= _ROUNDING * (1 + np.abs(plan.x_d).max())
    own = [
        region if within else Region.point(x) for within, x in zip(inside, plan.x_d, strict=True)
    ]
    ends = zip(plan.theorem5.tolist(), own[:-1], own[1:], strict=True)
    return np.array([region_bound(term, start, end, region) for term, start, end in ends])
