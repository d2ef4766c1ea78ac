"""The tube: how far each sum of states, and each input, can be from its plan during each tick."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from intersample.core.arrays import Array, Matrix, Vector
from intersample.planner.certificate.closed_loop.between_ticks import between_ticks
from intersample.planner.certificate.closed_loop.covering import Covering, Grid
from intersample.planner.certificate.closed_loop.loop import WHOLE, Loop
from intersample.planner.certificate.closed_loop.motion import Motion
from intersample.planner.certificate.closed_loop.response import Survey

_ROUNDING = 1e-9  # of a bound; added for floating-point error


class Care(NamedTuple):
    """How finely the constant parameters are covered. The tube is sound at any setting."""

    enough: float  # of each bound: the grid is refined until the remainder is no more,
    work: float  # or until its robots, times the work for each, reach this
    pause: Callable[[], None] = lambda: None  # called now and then; it may raise to give up


USUAL, FINE = Care(0.1, 1.5e7), Care(0.005, 1.5e8)
_OVERHEAD = 3e4  # the work for a robot, beside its ticks times the square of its signals


@dataclass(frozen=True, eq=False)
class Tube:
    """Bounds that hold throughout each tick. They are infinite where nothing is proved."""

    along: Matrix  # [tick][direction], for `direction @ (state - planned)`
    feedback: Matrix  # [tick][input]: the distance of the command from the planned mean


def by_stretch(values: Array, period: float, step: float, count: int) -> Array:
    """Return the greatest of `values`, one each `period`, in `count` stretches of `step`."""
    edges = (np.arange(count + 1) * step / period + WHOLE).clip(max=len(values) - 1).astype(np.intp)
    return np.asarray(np.maximum(np.maximum.reduceat(values, edges[:-1]), values[edges[1:]]))


def bound(loop: Loop, motion: Motion, directions: Matrix, care: Care = USUAL) -> Tube:
    """Return the tube along `directions`, each of which has a weight for every state."""
    along, feedback = np.zeros((len(motion.means), len(directions))), np.zeros(motion.means.shape)
    with np.errstate(all="ignore"):
        for states, inputs, part in loop.parts():
            own, which, sizes = distinct(directions[:, states])
            found = _of_part(part, motion.part(states, inputs), own, care)
            if found is None:
                return Tube(along + np.inf, feedback + np.inf)
            feedback[:, inputs] = found.feedback
            along += found.along[:, which] * sizes
    return Tube(along * (1 + _ROUNDING), feedback * (1 + _ROUNDING))


def distinct(directions: Matrix) -> tuple[Matrix, list[int], Vector]:
    """Return the axes and the other distinct directions, and each given one's number and length."""
    known = {tuple(row): i for i, row in enumerate(np.eye(directions.shape[1]).tolist())}
    which, sizes = [], []
    for row in directions.tolist():
        size = max(row, key=abs, default=0.0)
        sizes.append(abs(size))
        which.append(known.setdefault(tuple(w / size for w in row), len(known)) if size else 0)
    return np.reshape(list(known), (len(known), directions.shape[1])), which, np.array(sizes)


def _of_part(loop: Loop, motion: Motion, directions: Matrix, care: Care) -> Tube | None:
    survey, grid, surveyed = Survey(loop, directions), Grid.corners(loop), None
    affordable = care.work / (_OVERHEAD + len(motion.means) * sum(loop.B.shape) ** 2)
    while grid != surveyed:
        response = survey.over(grid.robots(loop), motion, care.pause)
        if not all(np.isfinite(sizes).all() for sizes in vars(response).values()):
            return None
        covering, first, surveyed = Covering(loop, motion, response), surveyed is None, grid
        if first or not np.isfinite(covering.between_robots(grid)).all():
            grid = covering.refined(grid, care.enough, affordable)
        if not np.isfinite(remainder := covering.between_robots(grid)).all():
            return None
    worst, count = response.worst + remainder, len(directions)
    along = np.maximum(worst[:-1, :count], worst[1:, :count])
    along += between_ticks(loop, motion, covering, remainder) @ np.abs(directions).T
    # A tick may apply the feedback of any of the last few samples.
    fed = np.pad(worst[:-1, count : count + len(loop.K)], ((loop.waits, 0), (0, 0)))
    return Tube(along, sliding_window_view(fed, loop.waits + 1, axis=0).max(axis=2))
