"""Theorems 1 and 3: which discrete models a plant interpolates, and from what degree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Matrix, Vector, finite_array
from intersample.core.errors import InputError, suggest
from intersample.core.polynomials.basis import MAX_DEGREE, RadauBasis
from intersample.core.system.hold import zero_order_hold
from intersample.core.system.plant import Plant
from intersample.planner.interpolation import unmoved
from intersample.planner.interpolation.interpolator import Interpolator, interpolator
from intersample.planner.interpolation.structure import (
    Staircase,
    fastest_rate,
    natural_units,
    staircases,
)
from intersample.planner.task.arguments import StateSpace, as_plant, number, whole_number

Model = str | tuple[ArrayLike, ArrayLike]
MODELS = ("zoh", "min-norm", "free")
_MISMATCH = 1e-9  # relative; a model that is further from the plant's own drift is another model
_STILL = 1e-12  # of its terms; a derivative this small is their rounding


@dataclass(frozen=True, eq=False)
class ModelReport:
    """Whether a plant interpolates a discrete model with polynomials of one degree."""

    least_degree: int | None  # None if no degree works
    degree: int
    A_d: Matrix | None  # None for "free", and for "min-norm" where there is no solution
    B_d: Matrix | None
    interpolates: bool
    residual: float  # of the scaled equations; rounding alone where the plant interpolates
    reason: str
    unique: bool  # whether the samples fix X and U


def describe_model(
    plant: Plant | StateSpace,
    *,
    tau: float,
    degree: int | None = None,
    model: Model = "zoh",
    states: Sequence[str] | None = None,
    inputs: Sequence[str] | None = None,
) -> ModelReport:
    """Report the discrete model and the least degree. Only malformed arguments raise.

    `model` is "zoh", "min-norm", "free" or a pair `(A_d, B_d)`. `degree` defaults to the least
    that works. `states` and `inputs` name the signals of a state-space object.
    """
    return discretise(as_plant(plant, states, inputs), tau, degree, model)[0]


def discretise(
    plant: Plant, tau: float, degree: int | None, model: Model, x0: Vector | None = None
) -> tuple[ModelReport, Interpolator]:
    """Return the report, and the trajectories of one interval if it says that they exist.

    The verdict comes from the plant's structure, not from the size of a residual. A chain of v
    integrations has v + 1 conditions at each end of an interval, so it needs degree 2 v + 1; what
    no input moves needs a degree that follows it closely, unless it stands still from `x0`, and
    the model must agree with it.
    """
    tau = number("[planner] tau", tau, above=0.0)
    if degree is not None:
        degree = whole_number("[planner] degree", degree, MAX_DEGREE)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return _discretise(plant, tau, degree, model, x0)
    except (FloatingPointError, np.linalg.LinAlgError):
        raise InputError(
            f"[planner] tau = {tau:g} s and this plant's A and B overflow floating point. "
            "Choose a tau near the plant's own time scale."
        ) from None


def _discretise(
    plant: Plant, tau: float, degree: int | None, model: Model, x0: Vector | None
) -> tuple[ModelReport, Interpolator]:
    n = len(plant.states)
    step = _given_step(plant, tau, model)
    groups = staircases(plant.A, plant.B, tau)
    moving = [_moving_drift(plant, group, tau, x0) for group in groups]
    drifts = [unmoved.least_degree(drift) for drift in moving]
    needed = max(*(2 * group.index + 1 for group in groups), *(drift or 0 for drift in drifts))
    basis = RadauBasis(degree or min(needed, MAX_DEGREE), tau)
    mismatch = 0.0 if step is None else _mismatch(plant, groups, tau, step)
    least: int | None = None
    if None in drifts:
        rate = max(np.abs(np.linalg.eigvals(drift)).max(initial=0.0) for drift in moving) / tau
        reason = (
            f"No degree works at tau = {tau:g} s: the plant has a mode that no input moves, at "
            f"{rate:.3g} rad/s, which is too fast for polynomials to follow. Use tau = "
            f"{10 / rate:.1g} or less, or remove that state."
        )
    elif mismatch > _MISMATCH:
        reason = (
            "No degree works: A_d and B_d disagree with the plant on the part that no input "
            'moves. Use model = "zoh".'
        )
    elif needed > MAX_DEGREE:
        reason = f"This plant needs degree {needed}, and the limit is {MAX_DEGREE}."
    elif basis.degree < needed:
        least = needed
        reason = f"degree {degree} is too low for this plant; the least that works is {least}."
    else:
        least = needed
        reason = f"The plant interpolates this model from degree {least} up."
    works = least is not None and basis.degree >= least
    if works and isinstance(model, str) and model == "min-norm":
        nearest = interpolator(plant, groups, basis, None, least_norm=True)
        step = np.tensordot(basis.at(tau), nearest.base, 1)[:n, : len(plant.signals)]
    result = interpolator(plant, groups, basis, step)
    # Without a model, the question is whether samples can be joined, and any model shows that.
    joined = (
        result
        if step is not None
        else interpolator(plant, groups, basis, np.eye(n, len(plant.signals)))
    )
    residual = max(joined.residual, mismatch, *(unmoved.residual(d, basis.degree) for d in moving))
    A_d, B_d = (None, None) if step is None else (step[:, :n], step[:, n:])
    unique = works and not result.free.size
    return ModelReport(least, basis.degree, A_d, B_d, works, residual, reason, unique), result


def _moving_drift(plant: Plant, group: Staircase, tau: float, x0: Vector | None) -> Matrix:
    """Return the dynamics of what no input moves, with the offset as one more state."""
    if x0 is not None:
        speed = group.forcing(plant.A @ x0 + plant.offset, tau)[group.unreached]
        states = group.signals[group.signals < len(x0)]
        terms = (np.abs(plant.A) @ np.abs(x0) + np.abs(plant.offset))[states] * tau
        rounding = _STILL * np.abs(group.from_signals[group.unreached, : len(states)]) @ terms
        if (np.abs(speed) <= rounding).all():
            return np.zeros((0, 0))
    rates = np.pad(group.drift, (0, 1))
    rates[:-1, -1] = np.sign(group.forcing(plant.offset, tau)[group.unreached])
    return rates


def held_step(plant: Plant, tau: float) -> Matrix:
    """Return the zero-order hold's `[A_d, B_d]`, worked out in the plant's natural units."""
    units = natural_units(plant.A, plant.B, tau / max(1.0, tau * fastest_rate(plant.A)))
    return np.hstack(zero_order_hold(plant.A, plant.B, tau, units))


def _given_step(plant: Plant, tau: float, model: Model) -> Matrix | None:
    if isinstance(model, str):
        if model not in MODELS:
            raise InputError(f"[planner] model '{model}' is unknown. {suggest(model, MODELS)}")
        return held_step(plant, tau) if model == "zoh" else None
    if not isinstance(model, tuple | list) or len(model) != 2:
        raise InputError(f"[planner] model must be one of {', '.join(MODELS)}, or A_d and B_d.")
    matrices = []
    for name, value, like in (("A_d", model[0], plant.A), ("B_d", model[1], plant.B)):
        matrices.append(finite_array(f"[planner] model {name}", value, 2))
        if (shape := matrices[-1].shape) != like.shape:
            raise InputError(
                f"[planner] model {name} is {shape[0]} by {shape[1]}, but must be "
                f"{like.shape[0]} by {like.shape[1]}, like {name[0]}."
            )
    return np.hstack(matrices)


def _mismatch(plant: Plant, groups: list[Staircase], tau: float, step: Matrix) -> float:
    """Return how far `step` is from the plant's own motion where no input acts."""
    n, worst = len(plant.states), 0.0
    unreached = [group for group in groups if group.unreached.start < group.unreached.stop]
    if not unreached:
        return worst
    exact = held_step(plant, tau)
    units = np.zeros(len(plant.signals))
    for group in groups:
        units[group.signals] = np.abs(group.to_signals).max(axis=1)
    for group in unreached:
        states = group.signals[group.signals < n]
        rows = group.from_signals[group.unreached, : len(states)]
        size = (np.abs(rows) @ np.abs(exact[states]) * units).max()
        if size > 0:
            worst = max(worst, (np.abs(rows @ (step - exact)[states]) * units).max() / size)
    return float(worst)
