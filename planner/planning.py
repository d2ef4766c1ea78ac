"""`plan`: check the request, find or interpolate a trajectory, and certify it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Matrix, Vector, finite_array
from intersample.core.errors import InputError, NoPlanError, suggest
from intersample.core.plan.plan import Certificate, Plan
from intersample.core.stl.formula import Formula
from intersample.core.stl.formula import horizon as formula_horizon
from intersample.core.stl.parser import parse_for
from intersample.core.system.plant import Limits, Plant
from intersample.core.system.regions import Regions, check_regions
from intersample.planner.attempts.given_inputs import interpolate
from intersample.planner.attempts.nominal import solve
from intersample.planner.certificate.certify import certify, quoted
from intersample.planner.encoding.logic import MAX_LINKS, too_large
from intersample.planner.encoding.problem import TOLERANCE
from intersample.planner.interpolation.model import Model, discretise
from intersample.planner.task.arguments import StateSpace, as_plant, number
from intersample.planner.task.deadline import Clock
from intersample.planner.task.grid import (
    TICKS,
    cells,
    empty_window,
    samples_needed,
    ticks,
    unrolled_size,
)
from intersample.planner.task.task import Task, scales

GUARANTEES = ("continuous", "samples")
MAX_INTERVALS = 10_000
MAX_VALUES = 500_000  # intervals times nodes times signals


def plan(
    plant: Plant | StateSpace,
    x0: ArrayLike,
    *,
    tau: float,
    spec: str | None = None,
    u_d: ArrayLike | None = None,
    limits: Limits | None = None,
    regions: Regions | None = None,
    degree: int | None = None,
    model: Model = "zoh",
    guarantee: str = "continuous",
    margin: float | None = None,
    time_limit: float = 60,
    horizon: float | None = None,
    start_from_zero_input: bool = False,
    end_at_rest: bool = False,
    feedback_reserve: float = 0,
    progress: Callable[[str], None] | None = None,
    states: Sequence[str] | None = None,
    inputs: Sequence[str] | None = None,
) -> Plan:
    """Return a certified plan that takes `plant` from `x0` through the STL formula `spec`.

    Args:
        plant: A `Plant`, or a continuous-time state-space object of python-control or SciPy.
        x0: The state at time 0.
        tau: Seconds between samples.
        spec: The formula. It may be left out if `u_d` is given.
        u_d: Your own input at each sample. It is interpolated and checked; nothing is solved.
        limits: `{signal: (low, high)}`, which hold at every instant.
        regions: Named regions that the spec may use.
        degree: Of the polynomials. The default is the least that works.
        model: "zoh", "min-norm", "free", or a pair `(A_d, B_d)`.
        guarantee: "continuous" for every instant, or "samples".
        margin: Take the least effort with this much robustness, not the most robustness.
        time_limit: Seconds for the search. The best plan so far is then finished and returned.
        horizon: Seconds to plan. The default is as long as the spec needs.
        start_from_zero_input: Make the input 0 at time 0.
        end_at_rest: Make the state's derivative 0 at the end.
        feedback_reserve: The share of each input limit to leave unused.
        progress: Called with a line of text at each stage, and each second of a long one.
        states: Names for the states of a state-space object.
        inputs: Names for its inputs.

    Raises:
        InputError: An argument is wrong, or the task is past a stated limit.
        NoPlanError: No plan was found. Its `cause` says why.
    """
    time_limit = number("[planner] time_limit", time_limit, above=0.0)
    clock = Clock.start(time_limit, progress)
    plant = as_plant(plant, states, inputs)
    start = plant.state_vector("[plant] x0", x0)
    if guarantee not in GUARANTEES:
        hint = suggest(str(guarantee), GUARANTEES)
        raise InputError(f"[planner] guarantee '{guarantee}' is unknown. {hint}")
    if spec is None and u_d is None:
        raise InputError("[task] needs a spec to plan for, or your own u_d.")
    formula = _formula(plant, spec, regions or {})
    report, interpolator = discretise(plant, tau, degree, model)
    if not report.interpolates:
        raise InputError(f"[planner] {report.reason}")
    tau, continuous = interpolator.basis.tau, guarantee == "continuous"
    sequence = None if u_d is None else _sequence(plant, u_d)
    intervals = _intervals(formula, tau, horizon, sequence, continuous)
    if (values := intervals * (report.degree + 1) * len(plant.signals)) > MAX_VALUES:
        raise InputError(
            f"[planner] the plan would hold {values:,} values (intervals x nodes x signals); the "
            f"limit is {MAX_VALUES:,}. Raise tau, or shorten the task."
        )
    task = Task(
        plant,
        start,
        interpolator,
        None if report.A_d is None or report.B_d is None else np.hstack([report.A_d, report.B_d]),
        intervals,
        formula,
        continuous,
        None if margin is None else number("[planner] margin", margin),
        *_usable_limits(plant, start, limits or {}, feedback_reserve),
        bool(start_from_zero_input),
        bool(end_at_rest),
        bool(feedback_reserve),
        limits or {},
    )
    if sequence is None:
        if formula is not None and unrolled_size(formula, tau) > MAX_LINKS:
            raise too_large()
        sizes = scales(task)
        solution = solve(task, sizes, clock, time_limit)
    else:
        solution = interpolate(task, sequence)

    clock.announce("Certifying")
    n = len(start)
    trajectory = solution.trajectory(task)
    certificate = certify(plant, formula, solution.samples, trajectory, guarantee)
    warnings = certificate.warnings + solution.warnings
    if sequence is None:
        _require_certified(certificate, task.margin or 0.0, 2 * TOLERANCE * sizes.robustness)
    elif task.margin and (robustness := certificate.robustness or 0.0) < task.margin and spec:
        warnings += (f"The robustness of u_d, {robustness:.4g}, is under the margin.",)
    try:
        return Plan(
            plant=plant,
            tau=tau,
            u_d=solution.samples[:, n:],
            x_d=solution.samples[:, :n],
            U=solution.nodes[..., n:],
            X=solution.nodes[..., :n],
            A_d=report.A_d,
            B_d=report.B_d,
            certificate=replace(certificate, optimal=solution.optimal, warnings=warnings),
            spec=spec,
            limits={name: (float(a), float(b)) for name, (a, b) in (limits or {}).items()},
            regions=dict(regions or {}),
        )
    except InputError as error:
        raise _inaccurate(str(error)) from None


def _formula(plant: Plant, spec: str | None, regions: Regions) -> Formula | None:
    check_regions(regions, plant)
    if spec is None:
        return None
    if not isinstance(spec, str):
        raise InputError('[task] spec must be text, such as "F[0,2](x >= 1)".')
    try:
        return parse_for(plant, spec, regions)
    except InputError as error:
        raise InputError(f"[task] {error}") from None


def _sequence(plant: Plant, u_d: ArrayLike) -> Matrix:
    sequence = finite_array("[task] u_d", u_d, 2)
    if len(sequence) < 2 or sequence.shape[1] != len(plant.inputs):
        raise InputError(
            f"[task] u_d is {len(sequence)} by {sequence.shape[1]}, but needs a row for each of "
            f"two or more samples, and a column for each input ({', '.join(plant.inputs)})."
        )
    return sequence


def _intervals(
    formula: Formula | None,
    tau: float,
    horizon: float | None,
    sequence: Matrix | None,
    continuous: bool,
) -> int:
    def covering(key: str, seconds: float) -> int:
        if not seconds / tau < MAX_INTERVALS + 0.5:
            raise InputError(
                f"{key} lasts {seconds:g} s, which is {seconds / tau:,.0f} intervals of "
                f"{tau:g} s; the limit is {MAX_INTERVALS:,}. Raise [planner] tau, or shorten it."
            )
        return max(1, cells(ticks(seconds, tau), TICKS))

    needed = 1 if formula is None else covering("[task] spec", formula_horizon(formula))
    if formula is not None and not continuous:
        needed = max(needed, samples_needed(formula, tau))
        if (part := empty_window(formula, tau)) is not None:
            raise InputError(
                f"[task] spec: the window of {quoted(part)} holds no sample at tau = {tau:g} s. "
                'Widen it, change [planner] tau, or use guarantee = "continuous".'
            )
    key, given = "[planner] horizon", needed
    if horizon is not None:
        given = covering(key, number(key, horizon, above=0.0))
    if sequence is not None:
        if horizon is not None and given != len(sequence) - 1:
            raise InputError(
                f"{key} is {horizon:g} s, but u_d lasts {(len(sequence) - 1) * tau:g} s. Remove it."
            )
        key, given = "[task] u_d", covering("[task] u_d", (len(sequence) - 1) * tau)
    if given < needed:
        raise InputError(
            f"{key} lasts {given * tau:g} s, but the spec needs {needed * tau:g} s "
            f"({needed + 1} samples). Lengthen it, or shorten the spec."
        )
    return given


def _usable_limits(
    plant: Plant, x0: Vector, limits: Limits, feedback_reserve: float
) -> tuple[Vector, Vector]:
    """Return the limits less the reserve, which moves those of an input towards its rest value."""
    low, high = plant.limit_vectors(limits)
    for i, name in enumerate(plant.states):
        if not low[i] <= x0[i] <= high[i]:
            raise InputError(
                f"[plant] x0 has {name} = {x0[i]:g}, outside [limits] {name} = "
                f"[{low[i]:g}, {high[i]:g}]. Change one of them."
            )
    reserve = number("[planner] feedback_reserve", feedback_reserve, below=1.0)
    for i in range(len(x0), len(low) if reserve else 0):
        one_sided = math.isfinite(high[i] - low[i]) and not low[i] < 0 < high[i]
        rest = (low[i] + high[i]) / 2 if one_sided else np.clip(0.0, low[i], high[i])
        low[i], high[i] = (rest + (end - rest) * (1 - reserve) for end in (low[i], high[i]))
    return low, high


def _require_certified(certificate: Certificate, margin: float, slack: float) -> None:
    robustness = certificate.robustness
    if robustness is not None and robustness < margin - slack - certificate.tolerance:
        raise _inaccurate(f"its robustness is {robustness:.3g}, where {margin:g} is needed.")


def _inaccurate(problem: str) -> NoPlanError:
    return NoPlanError(
        f"No plan is certified: the trajectory failed the final check: {problem} Rounding is the "
        "cause; try a [planner] tau nearer the plant's own time scale, or a lower degree.",
        "not-certified",
    )
