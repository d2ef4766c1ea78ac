"""The solvers' variables: for each interval, coordinates in an orthonormal basis of its motions.

A motion is a polynomial that obeys the dynamics and the discrete model. Its length is the root mean
square of its signals, each over its typical size. So variables near 1 mean signals near their
sizes, and the reverse, however stiff, unstable or slow the plant is. The samples would not serve:
a stiff plant ties them so closely that a step in any one of them is a huge motion.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.system.hold import offset_step
from intersample.planner.encoding.rows import Rows
from intersample.planner.interpolation.interpolator import driven_trajectories
from intersample.planner.interpolation.model import held_step
from intersample.planner.interpolation.structure import Indices, Staircase, decoupled_groups
from intersample.planner.interpolation.unmoved import forced_flow
from intersample.planner.task.task import Task

_NULL = 1e-14  # a singular value of rows of size 1 that is only their rounding
_FAINT = 1e-11  # a condition that a motion of length 1 cannot miss by more is met already
_STILL = 1e-13  # of its size; a signal that moves by no more than this is all rounding
_DISTINCT = 1e-2  # of the largest singular value; above this, combining motions loses few digits


@dataclass(frozen=True)
class _Motions:
    """Those of one group of signals, measured from the task's origin and over their sizes."""

    signals: Indices
    basis: Array  # [node][signal][coordinate]
    centres: Array  # [interval][node][signal]; what the plant does with coordinates of 0
    moved: int  # how many dimensions of the signals the inputs move


class Coordinates:
    """An interval's node values are `basis @ variables[columns[k]] + centres[k]`."""

    def __init__(self, task: Task, sizes: Vector) -> None:
        self._task, self._sizes = task, sizes
        groups = [_motions(task, sizes, group) for group in task.interpolator.groups]
        self._groups = _modelled(task, sizes, groups)
        self._starts = np.cumsum([0, *(group.basis.shape[2] for group in self._groups)])
        nodes, self.width = task.interpolator.basis.degree + 1, int(self._starts[-1])
        self.basis = np.zeros((nodes, len(sizes), self.width))
        self.centres = np.tile(task.origin, (task.intervals, nodes, 1))
        for group, first in zip(self._groups, self._starts, strict=False):
            own = slice(first, first + group.basis.shape[2])
            self.basis[:, group.signals, own] = group.basis * sizes[group.signals, None]
            self.centres[..., group.signals] += group.centres * sizes[group.signals]
        self.columns: Indices = np.arange(task.intervals)[:, None] * self.width + np.arange(
            self.width
        )
        self.repeats = all(np.ptp(g.centres, axis=0).max() <= _FAINT for g in self._groups)

    @cached_property
    def equalities(self) -> tuple[Rows, Rows]:
        """The rows that join the intervals, and those of the start and the end."""
        task, n = self._task, len(self._task.x0)
        ends, joints, anchors = task.interpolator.basis.at([0.0, task.tau]), [], []
        for group, start in zip(self._groups, self._starts, strict=False):
            columns = self.columns[:, start : start + group.basis.shape[2]]
            first, last = np.tensordot(ends, group.basis, 1)
            since, until = (ends @ group.centres).transpose(1, 0, 2)
            pairs, gaps = np.hstack([columns[:-1], columns[1:]]), until[:-1] - since[1:]
            joints.append(_orthonormal(np.hstack([last, -first]), gaps, pairs, group.moved))
            given = (group.signals < n) | task.start_from_zero_input
            most = group.moved - int((~given).sum())
            anchors.append(_orthonormal(first[given], since[:1, given], columns[:1], most))
            if task.end_at_rest:
                rates, forcing = _rates(task, self._sizes, group.signals)
                size = np.abs(rates).max(axis=1, initial=_NULL)[:, None]
                speed = (until[-1:] @ rates.T + forcing) / size.T
                anchors.append(_orthonormal(rates / size @ last, speed, columns[-1:], len(rates)))
        return Rows.stack(joints), Rows.stack(anchors)

    def trajectory(self, variables: Vector) -> tuple[Matrix, Array]:
        """Return the samples and the node values."""
        task, n, basis = self._task, len(self._task.x0), self._task.interpolator.basis
        own = variables[self.columns]
        for group, part in zip(
            self._groups, np.split(own, self._starts[1:-1], axis=1), strict=True
        ):
            if not group.centres.any() and np.abs(part).max(initial=0.0) <= _FAINT:
                part[:] = 0.0  # a group that is asked nothing stays exactly at rest
        nodes = np.einsum("jsl,kl->kjs", self.basis, own) + self.centres
        still = np.abs(nodes - task.origin).max(axis=(0, 1)) <= _STILL * self._sizes
        nodes[..., still] = task.origin[still]
        ends = basis.at([0.0, task.tau]) @ nodes
        samples = np.vstack([ends[:, 0], ends[-1:, 1]])
        given = slice(None if task.start_from_zero_input else n)
        samples[0, given] = task.origin[given]
        # An input that comes out near zero still carries the rounding of the far larger states.
        missed = (np.stack([samples[:-1], samples[1:]], axis=1) - ends)[..., n:]
        nodes[..., n:] += np.column_stack([task.tau - basis.nodes, basis.nodes]) / task.tau @ missed
        return samples, nodes


def _rates(task: Task, sizes: Vector, signals: Indices) -> tuple[Matrix, Vector]:
    """Return the scaled states' change in an interval: for each signal, and at the origin."""
    states, plant = signals[signals < len(task.x0)], task.plant
    rates = np.hstack([plant.A, plant.B])[np.ix_(states, signals)] * sizes[signals]
    scale = task.tau / sizes[states]
    return rates * scale[:, None], task.drift[states] * scale


def _motions(task: Task, sizes: Vector, group: Staircase) -> _Motions:
    basis, signals, own = task.interpolator.basis, group.signals, sizes[group.signals]
    roots, count = np.sqrt(basis.weights / basis.tau), len(signals)
    rates, forcing = _rates(task, sizes, signals)
    slope = basis.differentiation * basis.tau * roots[:, None] / roots
    every, weights = np.eye(len(roots)), np.repeat(roots, count)[:, None]
    terms = np.tile(np.linalg.norm(slope, 2) + np.abs(rates).sum(axis=1), len(roots))[:, None]
    dynamics = (np.kron(slope, np.eye(len(rates), count)) - np.kron(every, rates)) / terms
    unmoved = np.linalg.qr((group.from_signals[group.unreached] * own).T)[0].T
    course = (_course(task, group) / own).reshape(task.intervals, -1).T * weights
    wanted = np.kron(roots, forcing)[:, None] / terms - dynamics @ course
    # What the course itself misses is beyond any input, so the inputs are not asked to mend it.
    aside = np.kron(every, unmoved[:, : len(rates)]) * terms.T
    wanted -= np.linalg.pinv(aside) @ (aside @ wanted)
    system = np.vstack([dynamics, np.kron(every, unmoved)])
    least, null = _solutions(system, np.pad(wanted, ((0, len(system) - len(wanted)), (0, 0))))
    known = driven_trajectories(group, basis, len(sizes))[:, signals] / own[:, None]
    members = _through(null, known.reshape(len(weights), -1) * weights)
    centres = course + least
    centres -= members @ (members.T @ centres)
    members = (members / weights).reshape(len(roots), count, -1)
    centres = (centres / weights).T.reshape(task.intervals, len(roots), count)
    # A signal that nothing moves must stay exactly as it is.
    members[:, np.abs(members).max(axis=(0, 2), initial=0.0) <= _FAINT] = 0.0
    centres[..., np.abs(centres).max(axis=(0, 1)) <= _NULL * np.abs(centres).max()] = 0.0
    return _Motions(signals, members, centres, count - len(unmoved))


def _course(task: Task, group: Staircase) -> Array:
    """Return the part of the signals that no input moves: [interval][node][signal]."""
    basis, forcing = task.interpolator.basis, group.forcing(task.drift, task.tau)
    series, step = forced_flow(group.drift, forcing[group.unreached], basis.degree)
    starts = np.zeros((task.intervals, len(step)))
    starts[0, -1] = 1.0
    for k in range(1, task.intervals if len(group.drift) else 0):
        starts[k] = step @ starts[k - 1]
    at_nodes = np.tensordot(np.linalg.inv(basis.to_chebyshev), series, 1)
    return np.asarray(np.inner(starts, group.to_signals[:, group.unreached] @ at_nodes))


def _through(null: Matrix, known: Matrix) -> Matrix:
    """Return an orthonormal basis of the null space that holds the `known` members exactly.

    Back substitution is exact for each member, but its members may be nearly dependent. The null
    space is never so, but is blurred where further polynomials almost obey the dynamics.
    """
    if not known.size:
        return known
    known = known / np.linalg.norm(known, axis=0)
    _, singular, right = np.linalg.svd(known, full_matrices=False)
    kept = singular > _DISTINCT * singular[0]
    exact = known @ (right[kept].T / singular[kept])
    others = np.linalg.svd(null - exact @ (exact.T @ null), full_matrices=False)[0]
    return np.hstack([exact, others[:, : max(null.shape[1] - exact.shape[1], 0)]])


def _modelled(task: Task, sizes: Vector, groups: list[_Motions]) -> list[_Motions]:
    """Keep the motions that end where the discrete model says. It may couple the groups."""
    if task.step is None:
        return groups
    plant, n, result = task.plant, len(task.x0), []
    links = np.abs(np.hstack([plant.A, plant.B])) + np.abs(task.step)
    # Written so that a start at rest leaves no rounding.
    own = (task.step - held_step(plant, task.tau)) @ task.origin
    drift = (own + offset_step(plant.A, task.drift, task.tau)) / sizes[:n]
    first, last = task.interpolator.basis.at([0.0, task.tau])
    for signals in decoupled_groups(links[:, :n], links[:, n:]):
        whole, states = _joined(signals, groups), signals[signals < n]
        step = task.step[np.ix_(states, signals)] * sizes[signals] / sizes[states, None]
        terms = 1 + np.abs(step).sum(axis=1, keepdims=True)
        miss = (np.kron(last, np.eye(*step.shape)) - np.kron(first, step)) / terms
        members = whole.basis.reshape(miss.shape[1], -1)
        wanted = drift[states, None] / terms - miss @ whole.centres.reshape(task.intervals, -1).T
        most = whole.moved - (len(signals) - len(states))
        least, null = _solutions(miss @ members, wanted, most, _FAINT)
        centres = whole.centres + (members @ least).T.reshape(whole.centres.shape)
        result.append(_Motions(signals, whole.basis @ null, centres, whole.moved))
    return result


def _joined(signals: Indices, groups: list[_Motions]) -> _Motions:
    parts = [group for group in groups if group.signals[0] in signals]
    places = [np.equal.outer(signals, part.signals).astype(float) for part in parts]
    pairs = list(zip(places, parts, strict=True))
    return _Motions(
        signals,
        np.concatenate([place @ part.basis for place, part in pairs], axis=2),
        np.sum([part.centres @ place.T for place, part in pairs], axis=0),
        sum(part.moved for part in parts),
    )


def _solutions(
    matrix: Matrix, wanted: Matrix, most: int | None = None, rounding: float = _NULL
) -> tuple[Matrix, Matrix]:
    """Return the least solution of `matrix @ x = wanted` for each column, and the null space."""
    left, singular, right = np.linalg.svd(matrix)
    rank = int((singular[:most] > rounding).sum())
    parts = left[:, :rank].T @ wanted
    parts[np.abs(parts) <= _NULL * np.abs(wanted).max(initial=0.0)] = 0.0
    return right[:rank].T @ (parts / singular[:rank, None]), right[rank:].T


def _orthonormal(block: Matrix, offsets: Matrix, columns: Indices, most: int) -> Rows:
    """Return `block @ variables + offsets = 0` as at most `most` orthonormal rows each time."""
    left, singular, right = np.linalg.svd(block, full_matrices=False)
    rank = int((singular[:most] > _FAINT).sum())
    parts = offsets @ left[:, :rank]
    parts[np.abs(parts) <= _NULL * np.abs(offsets).max(initial=0.0)] = 0.0
    return Rows.repeat(right[:rank], parts / singular[:rank], columns)
