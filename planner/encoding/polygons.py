"""Round regions as polygons and polyhedra, whose faces are linear predicates."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import combinations, product

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.stl.formula import And, Formula, Or, Predicate, Release, Until, Within
from intersample.planner.certificate.scores import Leaf, leaves, no_errors
from intersample.planner.task.task import Task

# Faces, by dimension. Those of a region to keep out of are choices, and so cost more.
_INSIDE, _OUTSIDE = {2: 32, 3: 96}, {2: 16, 3: 32}


def with_polygons(task: Task, fineness: int = 1, *, necessary: bool = False) -> Task:
    """Return the task with faces that never score more than its round regions; or never less."""
    if task.formula is None or not any(isinstance(x, Within) for x in leaves(task.formula)):
        return task
    sources: dict[tuple[float, ...], Within] = {}
    start = task.plant.observe(task.origin)

    def polygon(leaf: Leaf) -> Formula:
        if isinstance(leaf, Predicate):
            return leaf
        faces = _faces(leaf, start, fineness, necessary)
        sources.update(dict.fromkeys((face.weights for face in faces), leaf))
        return (And if leaf.inside else Or)(faces, text=leaf.text)

    def errors(leaf: Leaf) -> tuple[float, Vector]:
        return task.errors(sources.get(leaf.weights, leaf) if isinstance(leaf, Predicate) else leaf)

    formula = with_leaves(task.formula, polygon)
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
    # A start near the surface loses nothing if a corner, or for the outside a face, is turned to it.
    way = rows @ np.append(start, 1.0)
    if (distance := np.linalg.norm(way)) > 0 and (leaf.inside or distance < stretch * leaf.radius * 1.1):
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
        normals = np.vstack([axes, np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])])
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
