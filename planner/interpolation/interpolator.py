"""Theorem 2: every polynomial trajectory of one interval, as a linear map that is built once.

The paper's equations are solved in two steps. Back substitution up the staircase gives the
polynomials that obey the dynamics, and only the conditions at the two ends are factorised. This
keeps its accuracy where the paper's single matrix, with its powers of tau, does not.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.polynomials.basis import RadauBasis
from intersample.core.system.hold import offset_step
from intersample.core.system.plant import Plant
from intersample.planner.interpolation.structure import RANK_TOLERANCE, Staircase
from intersample.planner.interpolation.unmoved import derivative, forced_flow


@dataclass(frozen=True)
class Interpolator:
    """Node values `base @ (x_k, u_k, u_k+1, 1) + free @ w`, where `w` is anything."""

    basis: RadauBasis
    base: Array  # [node][signal][given]; where the model leaves a choice, the least Theorem 5 bound
    free: Array  # [node][signal][freedom]
    residual: float  # the share of the end conditions that is not met
    groups: list[Staircase]


def interpolator(
    plant: Plant,
    groups: list[Staircase],
    basis: RadauBasis,
    step: Matrix | None,
    *,
    least_norm: bool = False,
) -> Interpolator:
    """Return the trajectories that end at `step @ (x_k, u_k)`, or anywhere if `step` is None.

    The plant's offset adds its own effect to the step.
    With no step, `base` has the least input, or with `least_norm` it is Theorem 3's solution of
    least norm.
    """
    n, m = plant.B.shape
    start, end = np.eye(n + m, n + 2 * m + 1), np.eye(n + m, n + 2 * m + 1, k=m)
    pushed = offset_step(plant.A, plant.offset, basis.tau)
    end[:n] = 0.0 if step is None else np.column_stack([step, np.zeros((n, m)), pushed])
    base = np.zeros((basis.degree + 1, *start.shape))
    free, residual = [], 0.0
    for group in groups:
        forcing = group.forcing(plant.offset, basis.tau)
        own, spare, missed = _fit(group, forcing, basis, start, end, reach_end=step is not None)
        moving, idle = _split_idle(group, spare)
        own, moving, idle = (_signals(group, basis, part, n + m) for part in (own, moving, idle))
        effort = np.kron(np.diag(np.sqrt(basis.weights)), np.eye(n + m)[n:])
        if least_norm:
            landing = np.kron(basis.at([basis.tau]), np.eye(n + m)[:n])
            norm = np.vstack([np.eye(landing.shape[1])[n + m :], landing])
            own = _least(own, np.concatenate([moving, idle], axis=2), norm)
        elif step is None:
            own = _least(_least(own, moving, effort), idle, effort)
        elif spare.size:
            speed = np.kron(np.diag(np.sqrt(basis.weights))[1:], np.hstack([plant.A, plant.B]))
            own = _least(_least(own, moving, speed), idle, effort)
        base += own
        free += [moving, idle]
        residual = max(residual, missed)
    return Interpolator(basis, base, np.concatenate(free, axis=2), residual, groups)


def driven_trajectories(group: Staircase, basis: RadauBasis, signals: int) -> Array:
    """Return a basis, [node][signal][member], of the polynomials that the inputs can make."""
    series, _ = _trajectories(group, np.zeros(len(group.signals)), basis.degree)
    return _signals(group, basis, series[..., len(group.drift) :], signals)


def _trajectories(group: Staircase, forcing: Vector, degree: int) -> tuple[Array, Array]:
    """Return a basis, [order][coordinate][member], of the polynomials that obey the dynamics.

    The second result is one polynomial that obeys them with `forcing` added.
    """
    size, unreached, forced = len(group.signals), group.unreached, len(group.drift)
    series = np.zeros((degree + 1, size, forced + 1))
    series[:, unreached] = forced_flow(group.drift, forcing[unreached], degree)[0]
    driven, slope = slice(0, 0), derivative(degree)
    for block in reversed(group.blocks):
        link = group.rates[driven, block]
        left, singular, right = np.linalg.svd(link)
        needed = np.tensordot(slope, series[:, driven], 1) - group.rates[driven] @ series
        needed[0, :, forced] -= forcing[driven]
        series[:, block] = right[: len(link)].T / singular @ left.T @ needed
        loose = np.zeros((size, len(right) - len(link)))
        loose[block] = right[len(link) :].T
        added = np.kron(np.eye(degree + 1), loose).reshape(degree + 1, size, -1)
        series, driven = np.concatenate([series, added], axis=2), block
    members = np.delete(series, forced, axis=2)
    return members / np.abs(members).max(axis=(0, 1)), series[..., forced]


def _fit(
    group: Staircase,
    forcing: Vector,
    basis: RadauBasis,
    start: Matrix,
    end: Matrix,
    *,
    reach_end: bool,
) -> tuple[Array, Array, float]:
    """Return series that meet the end conditions, those that leave them alone, and the miss."""
    series, forced = _trajectories(group, forcing, basis.degree)
    ends = chebyshev.chebvander([-1.0, 1.0], basis.degree)
    first, last = np.tensordot(ends, series, 1)
    bound = group.blocks[-1 if reach_end else 0].stop
    conditions = np.vstack([first, last[:bound]])
    wanted = np.vstack(
        [group.from_signals @ start[group.signals], group.from_signals[:bound] @ end[group.signals]]
    )
    wanted[:, -1] -= (ends @ forced).ravel()[: len(wanted)]
    sizes = np.abs(conditions).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1.0
    conditions, wanted = conditions / sizes, wanted / sizes
    left, singular, right = np.linalg.svd(conditions)
    rank = int((singular > singular[0] * np.finfo(float).eps * len(singular)).sum())
    inverse = right[:rank].T / singular[:rank] @ left[:, :rank].T
    solution, spare = np.zeros((len(right), wanted.shape[1])), right[rank:].T
    for _ in range(3):  # refinement leaves each condition with only its own rounding
        solution = solution + inverse @ (wanted - conditions @ solution)
        spare = spare - inverse @ (conditions @ spare)
    scale = np.maximum(np.abs(wanted).max(axis=0), np.finfo(float).tiny)
    missed = float((np.abs(wanted - conditions @ solution) / scale).max())
    fitted = series @ solution
    fitted[..., -1] += forced
    return fitted, series @ spare, missed


def _split_idle(group: Staircase, spare: Array) -> tuple[Array, Array]:
    """Part the freedom that moves the state from that of redundant inputs, which does not."""
    if not spare.size:
        return spare, spare
    orders, _, count = spare.shape
    spare = spare @ np.linalg.inv(np.linalg.qr(spare.reshape(-1, count), mode="r"))
    inputs = group.blocks[0]
    rank = group.blocks[1].stop - inputs.stop if group.index else 0
    idle = (inputs.stop - rank) * (orders - 2)
    if not idle:
        return spare, spare[:, :, :0]
    push = group.rates[:, inputs] @ spare[:, inputs]
    right = np.linalg.svd(push.reshape(-1, count))[2]
    return spare @ right[: count - idle].T, spare @ right[count - idle :].T


def _signals(group: Staircase, basis: RadauBasis, series: Array, signals: int) -> Array:
    """Return series in the group's coordinates as node values of all the plant's signals."""
    values = np.zeros((basis.degree + 1, signals, series.shape[2]))
    at_nodes = chebyshev.chebvander(2 * basis.nodes / basis.tau - 1, basis.degree)
    values[:, group.signals] = group.to_signals @ np.tensordot(at_nodes, series, 1)
    return values


def _least(base: Array, free: Array, measure: Matrix) -> Array:
    """Add to `base` the freedom that makes `measure @ values` least."""
    if not free.size:
        return base
    cost, change = (measure @ part.reshape(-1, part.shape[2]) for part in (base, free))
    return np.asarray(base - free @ np.linalg.lstsq(change, cost, rcond=RANK_TOLERANCE)[0])
