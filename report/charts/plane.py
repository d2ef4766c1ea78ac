"""The path among the regions, for a task that lives in the plane of two states."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.system.regions import Region
from intersample.report.charts.decimation import drawable, kept
from intersample.report.charts.requirements import role
from intersample.report.charts.style import BAD, BOUND, CAUTION, GOOD, MEASURED, MUTED, PLANNED
from intersample.report.charts.time_series import DASHES
from intersample.report.evidence import Evidence

Pair = tuple[int, int]
_LOOKS = {
    "reach": (GOOD, "to reach"),
    "avoid": (BAD, "to stay out of"),
    "wait": (BOUND, "to stay out of at first"),
    "other": (MUTED, "other region"),
}
_MOST_DOTS = 120  # planned samples
_MOST_LABELS = 40
_LETTER = 0.016  # of the view's longer side: about the width of a letter
_SIDES = np.array([[0, 1], [0, -1], [1, 0], [-1, 0]])


def plane_of(plan: Plan) -> Pair | None:
    """Return the two states that most regions bound, or else x and y, or else None."""
    A, states = plan.plant.A, plan.plant.states
    pairs: Counter[Pair] = Counter()
    for region in plan.regions.values():
        bounded = np.flatnonzero(region.A.any(axis=0))
        # A state that is the rate of another bounded one is a speed, not a place.
        places = [int(j) for j in bounded if not any(A[i, j] for i in bounded if i != j)]
        if len(places) == 2:
            pairs[places[0], places[1]] += 1
    if pairs:
        return pairs.most_common(1)[0][0]
    return (states.index("x"), states.index("y")) if {"x", "y"} <= {*states} else None


def extent(run: Evidence, pair: Pair) -> Matrix:
    """Return `[low, high][axis]` of a view that holds both paths, the regions and the limits."""
    plan, columns = run.plan, list(pair)
    points = [run.planned[1][:, columns], _path(run.measured[1], pair)]
    for region in filter(None, (_flattened(region, pair) for region in plan.regions.values())):
        points.append(region.vertices() if region.ranges is None else np.array(region.ranges))
    cloud = np.vstack(points)
    cloud[~np.isfinite(cloud)] = np.nan
    low, high = np.nanmin(cloud, axis=0), np.nanmax(cloud, axis=0)
    size = max(float((high - low).max()), 1e-6 * float(np.abs(high).max())) or 1.0
    floor, ceiling = (ends[columns] for ends in plan.plant.limit_vectors(plan.limits))
    low = np.where(floor > low - size / 2, np.minimum(low, floor), low)
    high = np.where(ceiling < high + size / 2, np.maximum(high, ceiling), high)
    margin = np.maximum(0.04 * size, (0.4 * size - (high - low)) / 2)
    return np.array([low - margin, high + margin])


def draw_plane(axes: Axes, run: Evidence, pair: Pair) -> None:
    """Draw the regions, the planned and the measured path, and where each episode began."""
    plan, view = run.plan, extent(run, pair)
    flats = {name: flat for name, r in plan.regions.items() if (flat := _flattened(r, pair))}
    planned = _path(run.planned[1], pair)
    for name, flat in flats.items():
        if len(corners := _clipped(flat, view)):
            colour = _LOOKS[role(run.formula, name)][0]
            axes.add_patch(Polygon(corners, fc=(colour, 0.15), ec=(colour, 0.7), lw=0.9))
            if len(flats) <= _MOST_LABELS:
                others = [other for other in flats.values() if other is not flat]
                (x, y), angle = _label_place(name, corners, view, planned, others)
                label = axes.text(x, y, name, color=colour, ha="center", va="center", zorder=5)
                label.set(
                    rotation=angle, bbox={"fc": "white", "ec": "none", "alpha": 0.6, "pad": 1}
                )
    for index, line in zip(pair, (axes.axvline, axes.axhline), strict=True):
        for limit in filter(np.isfinite, plan.limits.get(plan.plant.states[index], ())):
            line(limit, color=CAUTION, lw=1.0, ls=DASHES)
    t, measured = run.measured
    axes.plot(*_path(measured, pair).T, color=MEASURED, lw=2.2, solid_capstyle="round")
    style = DASHES if run.summary else "-"
    axes.plot(*planned.T, color=PLANNED, lw=0.9 if run.summary else 1.5, ls=style)
    if len(plan.x_d) <= _MOST_DOTS:
        axes.plot(*plan.x_d[:, list(pair)].T, "o", ms=3, color=PLANNED)
    axes.plot(*plan.x_d[0, list(pair)], "o", ms=8, mfc="white", mec=PLANNED, mew=1.6)
    if run.episodes and len(t):
        at = np.minimum(t.searchsorted([episode.start for episode in run.episodes]), len(t) - 1)
        axes.plot(*drawable(measured[at][:, list(pair)]).T, "v", ms=7, color=BAD, mec="white")
    axes.set(xlim=view[:, 0], ylim=view[:, 1], aspect="equal")


def region_key(run: Evidence) -> list[tuple[str, str]]:
    """Return the colour and the meaning of each kind of region that the plan has."""
    roles = {role(run.formula, name) for name in run.plan.regions}
    return [look for name, look in _LOOKS.items() if name in roles]


def _path(signals: Matrix, pair: Pair) -> Matrix:
    indices = np.union1d(*(kept(signals[:, column]) for column in pair))
    return drawable(signals[indices][:, list(pair)])


def _flattened(region: Region, pair: Pair) -> Region | None:
    """Return the faces of a region that lie in the plane, if it has any."""
    inside = ~np.delete(region.A, pair, axis=1).any(axis=1)
    return Region(region.A[inside][:, list(pair)], region.b[inside]) if inside.any() else None


def _clipped(region: Region, view: Matrix) -> Matrix:
    """Return the corners of the part of a region that is in view, by cutting the view down."""
    (left, bottom), (right, top) = view
    corners = list(np.array([[left, bottom], [right, bottom], [right, top], [left, top]]))
    for normal, offset in zip(region.A, region.b, strict=True):
        remaining: list[Vector] = []
        for here, there in zip(corners, corners[1:] + corners[:1], strict=True):
            out_here, out_there = normal @ here - offset, normal @ there - offset
            if out_here <= 0:
                remaining.append(here)
            if (out_here <= 0) != (out_there <= 0):
                remaining.append(here + (there - here) * out_here / (out_here - out_there))
        corners = remaining
    return np.array(corners)


def _label_place(
    name: str, corners: Matrix, view: Matrix, path: Matrix, others: list[Region]
) -> tuple[Vector, int]:
    """Return the centre and angle of a region's name: inside or beside it, clear of all else."""
    half = np.ptp(view, axis=0).max() * np.array([_LETTER * len(name) + _LETTER, 3 * _LETTER]) / 2
    centre, reach = corners.mean(axis=0), np.ptp(corners, axis=0) / 2
    places = [(centre, a) for a, size in ((0, half), (90, half[::-1])) if (size <= reach).all()]
    places += [(centre + side * (reach + half), 0) for side in _SIDES]
    places.append((centre, 0 if reach[0] >= reach[1] else 90))

    def clashes(place: tuple[Vector, int]) -> int:
        spot, size = place[0], half[::-1] if place[1] else half
        hidden = (spot - size < view[0]).any() or (spot + size > view[1]).any()
        spots = spot + 0.9 * size * np.vstack([_SIDES, [0, 0]])
        astray = any(other.distance(spots).min() == 0 < other.distance(centre) for other in others)
        return int(2 * hidden + 2 * astray + (np.abs(path - spot) < size).all(axis=1).any())

    return min(places, key=clashes)
