"""Points, boxes, polytopes and balls, and the distances that Theorem 5 uses."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Array, Matrix, Vector, finite_array
from intersample.core.errors import InputError, suggest
from intersample.core.system.plant import Limits, Plant, check_name, range_vectors

MAX_FACE_SETS = 50_000  # distances to a polytope try every set of faces that can meet
_ON_FACE = 1e-9  # relative slack with which a computed point still counts as inside


@dataclass(frozen=True, eq=False, init=False)
class Region:
    """The states x with `A @ x <= b`. It may be unbounded.

    With `over`, the columns of A stand for those signals or outputs, and not for the states.
    """

    A: Matrix
    b: Vector
    over: tuple[str, ...] | None

    def __init__(self, A: ArrayLike, b: ArrayLike, over: Sequence[str] | None = None) -> None:
        object.__setattr__(self, "over", None if over is None else tuple(over))
        object.__setattr__(self, "A", finite_array("A", A, 2))
        object.__setattr__(self, "b", finite_array("b", b, 1))
        if len(self.A) != len(self.b):
            raise InputError(f"A has {len(self.A)} rows, but b has {len(self.b)} values.")
        if not len(self.b):
            raise InputError("it bounds nothing. Give at least one finite bound.")
        if not self.A.any(axis=1).all():
            raise InputError("a row of A is all zeros. Remove it.")
        if over is not None and len(over) != self.A.shape[1]:
            raise InputError(f"A needs a column for each of {', '.join(map(str, over))}.")

    def to_json(self) -> dict[str, Any]:
        """Return the plain values that `region_from_json` reads."""
        faces = {"A": self.A.tolist(), "b": self.b.tolist()}
        return faces if self.over is None else {**faces, "over": list(self.over)}

    @classmethod
    def box(cls, states: Sequence[str], ranges: Limits) -> "Region":
        """Return the box that bounds some of the `states` by name, and leaves the rest free."""
        return cls._between(*range_vectors("the box:", ranges, states))

    @classmethod
    def point(cls, state: ArrayLike) -> "Region":
        """Return the region that holds one state."""
        vector = finite_array("the point", state, 1)
        return cls._between(vector, vector)

    @classmethod
    def _between(cls, low: Vector, high: Vector) -> "Region":
        faces = np.vstack([np.eye(len(low)), 0.0 - np.eye(len(low))])
        offsets = np.concatenate([high, 0.0 - low])
        return cls(faces[np.isfinite(offsets)], offsets[np.isfinite(offsets)])

    @cached_property
    def ranges(self) -> tuple[Vector, Vector] | None:
        """The lower and the upper corner if the region is a box, and otherwise None."""
        if (np.count_nonzero(self.A, axis=1) != 1).any():
            return None
        ends = self.b[:, None] / np.where(self.A == 0, 1.0, self.A)
        low = np.where(self.A < 0, ends, -np.inf).max(axis=0)
        return low, np.where(self.A > 0, ends, np.inf).min(axis=0)

    def distance(self, states: ArrayLike) -> Array:
        """Return the Euclidean distance from each state (the last axis) to the region."""
        points = np.asarray(states, dtype=float)
        if self.ranges is not None and (self.ranges[0] <= self.ranges[1]).all():
            return np.asarray(np.linalg.norm(points - np.clip(points, *self.ranges), axis=-1))
        # The nearest point is the projection onto the intersection of some of the faces.
        best = np.where(self._holds(points), 0.0, np.inf)
        for rows, inverse in self._projections:
            step = (self.b[rows] - points @ self.A[rows].T) @ inverse.T
            length = np.linalg.norm(step, axis=-1)
            landed = self._holds(points + step, length[..., None])
            best = np.where(landed, np.minimum(best, length), best)
        return best

    def _holds(self, points: Array, travelled: Array | float = 0.0) -> Array:
        """A point that was moved carries the rounding of its move, however small it now is."""
        size = np.linalg.norm(points, axis=-1, keepdims=True) + travelled
        slack = _ON_FACE * (size * np.linalg.norm(self.A, axis=1) + np.abs(self.b).max())
        return np.asarray((points @ self.A.T <= self.b + slack).all(axis=-1))

    @cached_property
    def _rank(self) -> int:
        return int(np.linalg.matrix_rank(self.A))

    def _face_sets(self, size: int) -> Iterator[list[int]]:
        count = sum(math.comb(len(self.b), k + 1) for k in range(self._rank))
        if count > MAX_FACE_SETS:
            raise InputError(
                f"a polytope with {len(self.b)} faces in {self._rank} dimensions has {count} sets "
                f"of faces to try; the limit for distances is {MAX_FACE_SETS}. Use fewer faces."
            )
        for rows in map(list, combinations(range(len(self.b)), size)):
            if not rows or np.linalg.matrix_rank(self.A[rows]) == size:
                yield rows

    @cached_property
    def _projections(self) -> list[tuple[list[int], Array]]:
        sets = (rows for size in range(self._rank) for rows in self._face_sets(size + 1))
        return [(rows, np.asarray(np.linalg.pinv(self.A[rows]))) for rows in sets]

    def vertices(self) -> Matrix:
        """Return a point of each smallest face: the corners, if the region has any."""
        if self.ranges is None:
            full = [(rows, inv) for rows, inv in self._projections if len(rows) == self._rank]
            points = np.array([inverse @ self.b[rows] for rows, inverse in full])
            return np.asarray(points[self._holds(points).astype(bool)])
        ends = [
            sorted({end for end in pair if np.isfinite(end)}) or [0.0]
            for pair in zip(*self.ranges, strict=True)
        ]
        if math.prod(map(len, ends)) > MAX_FACE_SETS:
            raise InputError(f"the box has more corners than the limit of {MAX_FACE_SETS}.")
        return np.array(list(product(*ends)))

    def rays(self) -> Matrix:
        """Return unit directions that generate all those in which the region is unbounded."""
        if self.ranges is not None:
            candidates = np.eye(self.A.shape[1])
        else:
            lines = np.linalg.svd(self.A)[2][self._rank :]
            edges = (np.vstack([self.A[rows], lines]) for rows in self._face_sets(self._rank - 1))
            candidates = np.vstack([lines, *(np.linalg.svd(edge)[2][-1:] for edge in edges)])
        both = np.vstack([candidates, -candidates])
        return np.asarray(both[_recedes(self, both).astype(bool)])


@dataclass(frozen=True, eq=False, init=False)
class Ball:
    """A round region: all within `radius` of `center`, which names the signals that it spans."""

    over: tuple[str, ...]
    center: Vector
    radius: float

    def __init__(self, center: Mapping[str, float], radius: float) -> None:
        if not isinstance(center, Mapping) or not center:
            raise InputError("center must name its signals, as in { x = 1, y = 1 }.")
        object.__setattr__(self, "over", tuple(center))
        object.__setattr__(self, "center", finite_array("center", list(center.values()), 1))
        object.__setattr__(self, "radius", float(finite_array("radius", radius, 0)))
        if self.radius <= 0:
            raise InputError(f"radius is {self.radius:g}, but must be above 0.")

    def distance(self, points: ArrayLike) -> Array:
        """Return the distance to the ball from each point, whose last axis follows `over`."""
        gaps = np.linalg.norm(np.asarray(points, dtype=float) - self.center, axis=-1)
        return np.asarray(np.maximum(gaps - self.radius, 0.0))

    def to_json(self) -> dict[str, Any]:
        """Return the plain values that `region_from_json` reads."""
        center = dict(zip(self.over, self.center.tolist(), strict=True))
        return {"center": center, "radius": self.radius}


Regions = Mapping[str, Region | Ball]


def region_from_json(values: Mapping[str, Any]) -> Region | Ball:
    """Undo either kind of region's `to_json`."""
    if "radius" in values:
        return Ball(values["center"], values["radius"])
    return Region(values["A"], values["b"], values.get("over"))


def check_regions(regions: Regions, plant: Plant) -> None:
    """Refuse a region that a formula could not name, or that does not fit the plant."""
    for name in regions:
        check_name("[regions]", name)
        if name in plant.names:
            raise InputError(f"[regions] '{name}' is also the name of a signal. Rename one.")
    check_fit(regions, plant)


def check_fit(regions: Regions, plant: Plant) -> None:
    """Refuse a region that does not fit the plant."""
    for name, region in regions.items():
        if not isinstance(region, Region | Ball) or (
            isinstance(region, Region) and region.A.shape[1] != len(region.over or plant.states)
        ):
            raise InputError(
                f"[regions] {name} must be a Region of the {len(plant.states)} states "
                f"({', '.join(plant.states)})."
            )
        for signal in region.over or ():
            if signal not in plant.names:
                hint = suggest(str(signal), plant.names)
                raise InputError(f"[regions] {name}: unknown signal '{signal}'. {hint}")


def _recedes(region: Region, directions: Matrix) -> Array:
    slack = _ON_FACE * np.linalg.norm(region.A, axis=1)
    return np.asarray((directions @ region.A.T <= slack).all(axis=1))


def hausdorff(first: Region, second: Region) -> float:
    """Return the Hausdorff distance; infinite where one region runs off without the other."""
    return max(_farthest(first, second), _farthest(second, first))


def _farthest(source: Region, target: Region) -> float:
    """Return the supremum, over `source`, of the distance to `target`."""
    if not _recedes(target, source.rays()).all():
        return math.inf
    if source.ranges is not None and target.ranges is not None:
        with np.errstate(invalid="ignore"):  # inf - inf where both are open, which fmax skips
            gaps = np.fmax(target.ranges[0] - source.ranges[0], source.ranges[1] - target.ranges[1])
        return float(np.linalg.norm(np.fmax(gaps, 0.0)))
    # Distance is convex, and does not grow along a direction that both regions share.
    return float(target.distance(source.vertices()).max(initial=0.0))
