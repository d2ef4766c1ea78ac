"""The plane or the space that a task lives in, and its regions as shapes in it."""

from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.stl.parser import formula_of
from intersample.core.stl.roles import Role, role
from intersample.core.system.plant import Plant
from intersample.core.system.regions import Ball, Region

_RING, _RINGS = 48, 17  # points that stand for a circle, and circles that stand for a sphere
_LETTER = 0.016  # of the view's longer side: about the width of a letter
_SIDES = np.array([[0, 1], [0, -1], [1, 0], [-1, 0]])


class Shape(NamedTuple):
    """The part of a region that is in view, as the corners of a convex hull."""

    name: str
    role: Role
    corners: Matrix
    round: bool


def space_of(plan: Plan) -> tuple[str, ...]:
    """Return the two or three names that place the robot, or none if the task has no such space."""
    plant, found = plan.plant, Counter[tuple[str, ...]]()
    points = (
        [plant.arm.coordinates[3 * i :][:3] for i in range(len(plant.arm.points))]
        if plant.arm
        else []
    )
    for region in plan.regions.values():
        places = _places(plant, region)
        places = next((point for point in points if {*places} & {*point}), places)
        found[places] += len(places) in (2, 3)
    for places, count in found.most_common():
        if count:
            return next((more for more in +found if {*more} > {*places}), places)
    plain = tuple(name for name in "xyz" if name in (*plant.states, *plant.outputs))
    return points[0] if points else plain if plain[:2] == ("x", "y") else ()


def _places(plant: Plant, region: Region | Ball) -> tuple[str, ...]:
    """Return what a region bounds, but for the speeds of other states that it bounds."""
    bounded = set(region.over or plant.states)
    if isinstance(region, Region):
        bounded = {*np.array(region.over or plant.states)[region.A.any(axis=0)].tolist()}
    states = [i for i, name in enumerate(plant.states) if name in bounded]
    speeds = {plant.states[j] for j in states if any(plant.A[i, j] for i in states if i != j)}
    return tuple(name for name in plant.names if name in bounded - speeds)


def view_of(plan: Plan, axes: Sequence[str], paths: Matrix) -> Matrix:
    """Return `[low, high][axis]` of a box that holds the paths, the regions and nearby limits."""
    points = [paths]
    for region in plan.regions.values():
        if isinstance(region, Ball):
            center = dict(zip(region.over, region.center, strict=True))
            middle = np.array([center.get(name, np.nan) for name in axes])
            points.append(middle + np.array([[-region.radius], [region.radius]]))
        elif flat := _faces_in(plan.plant, region, axes):
            points.append(flat.vertices() if flat.ranges is None else np.array(flat.ranges))
    cloud = np.vstack(points)
    cloud[~np.isfinite(cloud)] = np.nan
    low, high = np.nanmin(cloud, axis=0), np.nanmax(cloud, axis=0)
    size = max(float((high - low).max()), 1e-6 * float(np.abs(high).max())) or 1.0
    floor, ceiling = np.transpose([plan.limits.get(name, (-np.inf, np.inf)) for name in axes])
    low = np.where(floor > low - size / 2, np.minimum(low, floor), low)
    high = np.where(ceiling < high + size / 2, np.maximum(high, ceiling), high)
    margin = np.maximum(0.04 * size, (0.4 * size - (high - low)) / 2)
    return np.array([low - margin, high + margin])


def roles_of(plan: Plan) -> dict[str, Role]:
    """Return what the plan's spec wants of each of its regions."""
    formula = formula_of(plan)
    return {name: role(formula, name) for name in plan.regions}


def shapes_in(plan: Plan, axes: Sequence[str], view: Matrix) -> list[Shape]:
    """Return the regions that bound any of `axes`. What they ask of other signals is not shown."""
    shapes, roles = [], roles_of(plan)
    for name, region in plan.regions.items():
        if isinstance(region, Ball):
            corners = _ball(region, axes, view)
        elif flat := _faces_in(plan.plant, region, axes):
            corners = np.array(list(product(*view.T)))
            for normal, offset in zip(flat.A, flat.b, strict=True):
                corners = _cut(corners, normal, offset)
        else:
            continue
        if len(corners):
            shapes.append(Shape(name, roles[name], hull(corners), isinstance(region, Ball)))
    return shapes


def hull(points: Matrix) -> Matrix:
    """Return the corners of the points' convex hull; in a plane, in order."""
    points = np.unique(points, axis=0)
    if len(points) <= points.shape[1] + 1 or points.shape[1] == 1:
        return points
    scaled = (points - points[0]) / np.maximum(np.ptp(points, axis=0), np.finfo(float).tiny)
    try:
        return np.asarray(points[ConvexHull(scaled).vertices])
    except QhullError:  # they are flat, until they are joggled
        return np.asarray(points[ConvexHull(scaled, qhull_options="QJ").vertices])


def _faces_in(plant: Plant, region: Region, axes: Sequence[str]) -> Region | None:
    """Return, over `axes`, those faces of a region that name nothing else."""
    over = region.over or plant.states
    picks = np.array([[name == axis for axis in axes] for name in over], dtype=float)
    inside = ~region.A[:, ~picks.any(axis=1)].any(axis=1)
    return Region(region.A[inside] @ picks, region.b[inside]) if inside.any() else None


def _cut(corners: Matrix, normal: Vector, offset: float) -> Matrix:
    """Return the corners of what is left of a hull where `normal @ x <= offset`."""
    beyond = corners @ normal - offset
    kept, lost = corners[beyond <= 0], corners[beyond > 0]
    if not len(kept) or not len(lost):
        return np.asarray(kept)
    depth = beyond[beyond <= 0, None]
    crossings = kept[:, None] + (depth / (depth - beyond[beyond > 0]))[..., None] * (
        lost - kept[:, None]
    )
    return hull(np.vstack([kept, *crossings]))


def _ball(ball: Ball, axes: Sequence[str], view: Matrix) -> Matrix:
    """Return points of a ball, drawn out across the view along each axis that it leaves free."""
    bound = [i for i, name in enumerate(axes) if name in ball.over]
    if not bound:
        return np.empty((0, len(axes)))
    turn, tilt = np.meshgrid(
        np.linspace(0, 2 * np.pi, _RING, endpoint=False),
        np.linspace(-np.pi / 2, np.pi / 2, _RINGS) if len(bound) == 3 else [0.0],
    )
    unit = np.c_[[np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)]]
    surface = ball.radius * unit.reshape(3, -1).T[:, : len(bound)].round(12)
    points = np.array(list(product(*view.T)))[:, None].repeat(len(surface), axis=1)
    points[..., bound] = surface + ball.center[[ball.over.index(axes[i]) for i in bound]]
    return np.asarray(points.reshape(-1, len(axes)))


def label_places(
    shapes: Sequence[Shape], view: Matrix, path: Matrix, letter: float = _LETTER
) -> list[tuple[Vector, int]]:
    """Return the centre and angle of each flat shape's name, clear of all else if it can be."""
    boxes = [np.array([s.corners.min(axis=0), s.corners.max(axis=0)]) for s in shapes]
    chosen: list[tuple[Vector, int]] = []
    written: list[Matrix] = []
    for shape, box in zip(shapes, boxes, strict=True):
        half = np.ptp(view, axis=0).max() * letter * np.array([len(shape.name) + 1, 3]) / 2
        centre, reach = box.mean(axis=0), np.ptp(box, axis=0) / 2
        inner = shape.corners.mean(axis=0)
        places = [(inner, a) for a, size in ((0, half), (90, half[::-1])) if (size <= reach).all()]
        places += [
            (centre + side * (reach - half), 0) for side in _SIDES[:2] if (2 * half < reach).all()
        ]
        places += [(centre + side * (reach + half), 0) for side in _SIDES]
        places.append((inner, 0 if reach[0] >= reach[1] else 90))
        others = [other for other in boxes if not _meet(other, centre[None].repeat(2, axis=0))]
        labels = [spot + np.outer([-0.9, 0.9], half[::-1] if a else half) for spot, a in places]
        clashes = [
            4 * ((label[0] < view[0]).any() or (label[1] > view[1]).any())
            + 4 * any(_meet(label, other) for other in written)
            + 2 * any(_meet(label, other) for other in others)
            + ((label[0] < path) & (path < label[1])).all(axis=1).any()
            for label in labels
        ]
        best = int(np.argmin(clashes))
        chosen.append(places[best])
        written.append(labels[best])
    return chosen


def _meet(box: Matrix, other: Matrix) -> bool:
    return bool(((box[0] <= other[1]) & (other[0] <= box[1])).all())
