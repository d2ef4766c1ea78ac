"""The sizes of the numbers in a task, before there is a plan to measure them on.

They need only be right to a factor of a hundred or so: they set the solvers' units, and no more.
"""

from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.system.plant import Plant
from intersample.planner.interpolation.structure import decoupled_groups, natural_units, response

_WIDEST = 30.0  # limits further than this factor from what is asked say nothing of the motion
_ON_EDGE = 1e-4  # of a predicate's offset; a start this near its edge is there but for sensor noise


@dataclass(frozen=True)
class Scales:
    """Typical sizes, which make the solvers' tolerances mean the same in any units."""

    signals: Vector  # how far each signal may move
    robustness: float


def typical_sizes(
    plant: Plant,
    x0: Vector,
    tests: Matrix,
    limits: Matrix,
    margin: float | None,
    seconds: float,
    jump: Vector,
) -> Scales:
    """Return the sizes of a motion that takes about `seconds`.

    Each row of `tests` is a predicate's weights and constant. `jump` is a move that must be made.
    """
    n, origin = len(x0), np.pad(x0, (0, len(plant.inputs)))
    room = np.maximum(limits[1] - origin, origin - limits[0])
    room[room <= 0] = np.inf
    drift = response(plant.A, (plant.A @ x0 + plant.offset)[:, None], seconds)[:, 0]
    forced = np.concatenate(
        [np.maximum(drift, np.abs(jump)), np.maximum(*limits * [[1], [-1]])[n:]]
    )
    units = _proportions(plant, room[n:], seconds)
    tests = tests[tests[:, :-1].any(axis=1)]
    asked, allowed, stated = _demands(tests, origin, units, margin or 0.0)
    asked, allowed = np.maximum(asked, forced), np.minimum(allowed, room)
    sizes = np.zeros(len(units))
    for group in decoupled_groups(plant.A, plant.B):
        if not (moved := group[units[group] > 0]).size:
            continue
        need = (asked[moved] / units[moved]).max()
        most, clear, limit = (
            (part[moved] / units[moved]).min() for part in (allowed, stated, room)
        )
        # A measured start leaves tiny gaps and drifts, which say nothing of the motion either.
        if clear < np.inf:
            need = max(need, min(clear, limit) / _WIDEST)
        elif margin is None and limit < np.inf:
            need = max(need, limit / _WIDEST**2)
        if need > 0:
            size = need * np.sqrt(np.clip(most / need, 1.0, _WIDEST) if most < np.inf else 1.0)
        else:
            size = most if most < np.inf else 1 / units[moved].min()
        sizes[moved] = np.minimum(size * units[moved], room[moved])
    # What no input moves is sized by its own course.
    sizes[:n] = np.where(sizes[:n] > 0, sizes[:n], np.maximum(drift, np.abs(x0)))
    if not sizes.all():
        natural = natural_units(plant.A, plant.B, seconds)
        sizes = np.where(sizes > 0, sizes, natural * ((sizes / natural).max() or 1.0))
    weights, scores = np.abs(tests[:, :-1]), np.abs(tests @ np.append(origin, 1.0))
    ranges = weights @ (sizes * (units > 0))
    ranges = np.where(ranges > 0, ranges, np.maximum(weights @ sizes, scores))
    return Scales(sizes, float(min(ranges, default=1.0)))


def _proportions(plant: Plant, room: Vector, seconds: float) -> Vector:
    """Return how far the signals move together: 0 for a state that no input leads to."""
    gains = response(plant.A, plant.B, seconds)
    limited = np.isfinite(room)
    inputs = np.where(limited, room, 1.0)
    # An input with no limit is given the size at which it does as much as the others.
    for known in (limited, np.ones(len(room), bool)):
        states = gains[:, known] @ inputs[known]
        effect = (gains[states > 0] / states[states > 0, None]).max(axis=0, initial=0.0)
        inputs = np.where(limited | (effect == 0), inputs, 1 / np.where(effect > 0, effect, 1.0))
    return np.concatenate([gains @ inputs, inputs])


def _demands(tests: Matrix, origin: Vector, units: Vector, margin: float) -> Matrix:
    """Return for each signal how far the tests make it move, let it move, and speak of."""
    tests = tests[np.abs(tests[:, :-1]) @ units > 0]
    weights, offsets = np.abs(tests[:, :-1]), tests[:, -1:]
    scores = offsets + tests[:, :-1] @ origin[:, None]
    moves = np.where(weights > 0, units / (weights @ units)[:, None], np.nan)  # for a unit of score
    clear = (np.abs(scores) > _ON_EDGE * np.abs(offsets)) & (offsets != 0)
    allowed = np.where(scores > margin, scores - margin, np.nan)
    return np.array(
        [
            np.fmax.reduce(np.maximum(margin - scores, margin) * moves, initial=0.0),
            np.fmin.reduce(allowed * moves, initial=np.inf),
            np.fmin.reduce(np.where(clear, np.abs(scores), np.nan) * moves, initial=np.inf),
        ]
    )
