"""A formula's leaves as the solvers take them: linear, and of comparable steepness."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import combinations, product

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.stl.formula import And, Formula, Or, Predicate, Release, Until, Within
from intersample.planner.certificate.scores import Leaf, no_errors
from intersample.planner.task.task import Scales, Task
from intersample.planner.tolerances import STEEPEST, TOLERANCE

# Faces, by dimension. Those of a region to keep out of are choices, and so cost more.
_INSIDE, _OUTSIDE = {2: 32, 3: 96}, {2: 16, 3: 32}


def solvable(
    task: Task, scales: Scales, level: float, fineness: int = 1, *, necessary: bool = False
) -> Task:
    """Return the task with leaves that reach `level` only if its own do; or whenever they do.

    A round region becomes a polygon. A predicate whose score dwarfs the robustness, as it may in
    other units, is flattened about `level`, or the solvers' tolerance on it would do so too.
    """
    if task.formula is None:
        return task
    sources: dict[tuple[float, ...], tuple[Leaf, float]] = {}
    start = task.plant.observe(task.origin)

    def flattened(face: Predicate, source: Leaf) -> Predicate:
        size = np.abs(face.weights[: len(task.low)]) @ scales.signals / scales.robustness
        if (share := STEEPEST / max(float(size), STEEPEST / 2)) < 1 - TOLERANCE:
            weights = tuple(share * weight for weight in face.weights)
            offset = share * (face.offset - level) + level
            face = replace(face, weights=weights, offset=offset, rate=share * face.rate)
        if face is not source:
            sources[face.weights] = source, min(share, 1.0)
        return face

    def change(leaf: Leaf) -> Formula:
        if isinstance(leaf, Predicate):
            return flattened(leaf, leaf)
        faces = tuple(flattened(face, leaf) for face in _faces(leaf, start, fineness, necessary))
        return (And if leaf.inside else Or)(faces, text=leaf.text)

    def errors(leaf: Leaf) -> tuple[float, Vector]:
        source, share = sources.get(getattr(leaf, "weights", ()), (leaf, 1.0))
        step, lost = task.errors(source)
        return step, share * lost

    formula = with_leaves(task.formula, change)
    return replace(task, formula=formula, errors=no_errors if task.errors is no_errors else errors)


def with_leaves(formula: Formula, change: Callable[[Leaf], Formula]) -> Formula:
    """Return the formula with each leaf changed."""
    match formula:
        case Predicate() | Within():
            return change(formula)
        case And() | Or():
            return replace(formula, parts=tuple(with_leaves(p, change) for p in formula.parts))
        case Until() | Release():
            left, right = with_leaves(formula.left, change), with_leaves(formula.right, change)
            return replace(formula, left=left, right=right)
        case _:
            return replace(formula, body=with_leaves(formula.body, change))


def _faces(leaf: Within, start: Vector, fineness: int, necessary: bool) -> tuple[Predicate, ...]:
    rows = np.array(leaf.rows)
    count = (_INSIDE if leaf.inside else _OUTSIDE).get(len(rows), 0) * fineness
    normals, stretch, corner = _directions(len(rows), count)
    # A start near the surface loses nothing if a corner is turned to it; or a face, from outside.
    way = rows @ np.append(start, 1.0)
    if (distance := np.linalg.norm(way)) > 0 and (
        leaf.inside or distance < stretch * leaf.radius * 1.1
    ):
        mirror = (corner if leaf.inside else normals[0]) - way / distance
        if mirror @ mirror > np.finfo(float).eps:
            normals = normals - 2 * np.outer(normals @ mirror, mirror) / (mirror @ mirror)
    sign = -1.0 if leaf.inside else 1.0
    faces = sign * (stretch if leaf.inside != necessary else 1.0) * normals @ rows + 0.0
    return tuple(
        Predicate(tuple(weights), offset - sign * leaf.radius, not leaf.inside, text=leaf.text)
        for *weights, offset in faces.tolist()
    )


@cache
def _directions(dimension: int, count: int) -> tuple[Matrix, float, Vector]:
    """Return unit normals; the most that |p| exceeds the greatest `normal @ p` by, as a factor;
    and a direction in which it does."""
    if dimension == 2:
        angles = np.arange(2 * count) * np.pi / count
        circle = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
        return circle[::2], float(1 / np.cos(np.pi / count)), circle[1]
    axes = np.vstack([np.eye(dimension), -np.eye(dimension)])
    if dimension == 3:
        from scipy.spatial import ConvexHull

        height = 1 - (2 * np.arange(count) + 1) / count
        turn, ring = np.arange(count) * np.pi * (3 - np.sqrt(5)), np.sqrt(1 - height**2)
        normals = np.vstack(
            [axes, np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])]
        )
        facets = ConvexHull(normals).equations
        nearest = facets[facets[:, -1].argmax()]
        return normals, float(-1 / nearest[-1]), nearest[:-1]
    pairs = product(combinations(np.eye(dimension), 2), (1, -1), (1, -1))
    normals = np.vstack([axes, *((s * a + t * b) / np.sqrt(2) for (a, b), s, t in pairs)])
    # The polytope's furthest corners have all their entries equal, or all but one.
    corners = np.full((2, dimension), [[np.sqrt(0.5)], [np.sqrt(2) - 1]])
    corners[1, 0] = 1.0
    corner = max(corners, key=lambda point: float(point @ point))
    return normals, float(np.linalg.norm(corner)), corner / np.linalg.norm(corner)
