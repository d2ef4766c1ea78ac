"""`plan`: check the request, find or interpolate a trajectory, and certify it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Matrix
from intersample.core.errors import InputError, NoPlanError, suggest
from intersample.core.plan.plan import Certificate, Plan
from intersample.core.stl.formula import horizon as formula_horizon
from intersample.core.system.plant import Limits, Plant
from intersample.core.system.regions import Regions
from intersample.core.system.uncertainty import Uncertainty
from intersample.planner.attempts.arm.planning import plan_arm
from intersample.planner.attempts.given_inputs import interpolate
from intersample.planner.attempts.nominal import Solution, solve
from intersample.planner.attempts.robust.proving import prove
from intersample.planner.attempts.robust.request import Request
from intersample.planner.certificate.approximation import approximation_errors, disobedient
from intersample.planner.certificate.certify import certify, proves
from intersample.planner.certificate.scores import no_errors
from intersample.planner.diagnosis.causes import advice
from intersample.planner.encoding.formula.logic import MAX_LINKS, too_large
from intersample.planner.interpolation.model import Model, discretise
from intersample.planner.task.arguments import StateSpace, as_plant, number
from intersample.planner.task.deadline import Clock
from intersample.planner.task.grid import unrolled_size
from intersample.planner.task.request import (
    count_intervals,
    observing,
    read_inputs,
    read_spec,
    require_room,
    usable_limits,
)
from intersample.planner.task.task import Task, scales
from intersample.planner.tolerances import GAP, TOLERANCE

GUARANTEES = ("continuous", "samples")
_FELL_BACK = (
    'The default model, "zoh", gave no plan, so this one uses "free", which ties the samples to no '
    'discrete model. Write [planner] model = "free" to go straight to it.'
)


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
    model: Model | None = None,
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
    outputs: Sequence[str] | None = None,
    uncertainty: Uncertainty | None = None,
    rate: float = 1000.0,
    feedback: str | ArrayLike = "lqr",
    weights: Mapping[str, float] | None = None,
    estimate_load: bool = False,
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
        model: "zoh", "min-norm", "free", or a pair `(A_d, B_d)`. The default is "zoh", and then
            "free" if that has no plan.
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
        outputs: Names for the rows of its C and D, which a spec, a limit or a region may use.
        uncertainty: Bounds on how the robot differs from the plant. The task is then proved for
            every such robot, under feedback, as `certificate.robust`.
        rate: Of the feedback that is proved, in Hz.
        feedback: "lqr" to have the proved gain chosen, "none", or your own matrix K.
        weights: For that LQR, by signal.
        estimate_load: Whether the executor will estimate a steady load.

    Raises:
        InputError: An argument is wrong, or the task is past a stated limit.
        NoPlanError: No plan was found. Its `cause` says why.
    """
    time_limit = number("[planner] time_limit", time_limit, above=0.0)
    clock = Clock.start(time_limit, progress)
    plant = observing(as_plant(plant, states, inputs, outputs, regions or ()), spec, regions or {})
    start = plant.state_vector("[plant] x0", x0)
    if guarantee not in GUARANTEES:
        hint = suggest(str(guarantee), GUARANTEES)
        raise InputError(f"[planner] guarantee '{guarantee}' is unknown. {hint}")
    if spec is None and u_d is None:
        raise InputError("[task] needs a spec to plan for, or your own u_d.")
    tau, continuous = number("[planner] tau", tau, above=0.0), guarantee == "continuous"
    sequence = None if u_d is None else read_inputs(plant, u_d)
    lasts = None if sequence is None else (len(sequence) - 1) * tau
    lasts = lasts if horizon is None else number("[planner] horizon", horizon, above=0.0)
    stated = read_spec(plant, spec, regions or {}, lasts)
    intervals = count_intervals(stated, tau, horizon, sequence, continuous)
    needs = None if stated is None else formula_horizon(stated)
    rounded = not math.isclose(lasts or needs or 0.0, intervals * tau)
    formula = read_spec(plant, spec, regions or {}, intervals * tau) if rounded else stated
    if sequence is None and formula is not None and unrolled_size(formula, tau) > MAX_LINKS:
        raise too_large()
    low, high = usable_limits(plant, start, limits or {}, feedback_reserve)
    margin = None if margin is None else number("[planner] margin", margin)

    def using(model: Model, *, last_resort: bool = True) -> Plan:
        try:
            report, interpolator = discretise(plant, tau, degree, model, start)
        except InputError as error:  # the hold of a very unstable plant overflows
            raise error if last_resort else NoPlanError(str(error), "not-certified") from None
        if not report.interpolates:
            raise InputError(f"[planner] {report.reason}")
        step = (
            None
            if report.A_d is None or report.B_d is None
            else np.hstack([report.A_d, report.B_d])
        )
        task = Task(
            plant,
            start,
            interpolator,
            step,
            intervals,
            formula,
            continuous,
            margin,
            low,
            high,
            bool(start_from_zero_input),
            bool(end_at_rest),
            float(feedback_reserve),
            limits or {},
            stated=None if stated == formula else stated,
            lasts=lasts or needs,
            needs=needs,
            last_resort=last_resort,
        )
        require_room(task, solved=sequence is None)
        request = None
        if uncertainty is not None:
            request = Request.checked(task, uncertainty, rate, feedback, weights, estimate_load)
        linear = partial(
            _certified, sequence=sequence, request=request, clock=clock, time_limit=time_limit
        )
        if plant.arm is None:
            solution, certificate = linear(task)
        else:
            solution, certificate = plan_arm(
                task, clock, linear, given=sequence is not None, request=request
            )
        return _assembled(task, solution, certificate, spec, regions or {})

    if model is not None or sequence is not None:
        return using("zoh" if model is None else model)
    try:
        return using("zoh", last_resort=False)
    except NoPlanError as error:
        if error.cause != "not-certified":
            raise
    made = using("free")
    warnings = (_FELL_BACK, *made.certificate.warnings)
    return replace(made, certificate=replace(made.certificate, warnings=warnings))


def _certified(
    task: Task, sequence: Matrix | None, request: Request | None, clock: Clock, time_limit: float
) -> tuple[Solution, Certificate]:
    """Return a trajectory and its certificate. One that was solved for must prove the task."""
    if sequence is None:
        solution = solve(task, scales(task), clock, time_limit)
    else:
        solution = interpolate(task, sequence)
    robust = None
    if request is not None:
        solution, robust = prove(task, request, solution, clock, solved=sequence is None)
    clock.announce("Certifying")
    guarantee = GUARANTEES[not task.continuous]
    plant, trajectory = task.plant, solution.trajectory(task)
    if states := disobedient(plant, trajectory, scales(task).signals):
        raise _failed(task, f"it does not obey the plant's equation for {', '.join(states)}.")
    inexact = any(group.drift.any() for group in task.interpolator.groups)
    errors = approximation_errors(plant, trajectory) if inexact else no_errors
    certificate = certify(plant, task.formula, solution.samples, trajectory, guarantee, errors)
    warnings, robustness = certificate.warnings + solution.warnings, certificate.robustness
    needed = 0.0 if solution.stuck else task.margin or 0.0
    if robustness is not None and sequence is None:
        # A margin may be the very best there is, which the solvers reach only to their tolerance.
        least = needed - min(2 * TOLERANCE * scales(task).robustness, GAP * needed)
        if not proves(certificate, least, task.formula, solution.samples, task.tau):
            raise _failed(task, f"its robustness is {robustness:.3g}, where {needed:g} is needed.")
    elif robustness is not None and robustness < needed > 0:
        warnings += (f"The robustness of u_d, {robustness:.4g}, is under the margin.",)
    return solution, replace(
        certificate, optimal=solution.optimal, warnings=warnings, robust=robust
    )


def _assembled(
    task: Task, solution: Solution, certificate: Certificate, spec: str | None, regions: Regions
) -> Plan:
    n = len(task.x0)
    try:
        return Plan(
            plant=task.plant,
            tau=task.tau,
            u_d=solution.samples[:, n:],
            x_d=solution.samples[:, :n],
            U=solution.nodes[..., n:],
            X=solution.nodes[..., :n],
            A_d=None if task.step is None else task.step[:, :n],
            B_d=None if task.step is None else task.step[:, n:],
            certificate=certificate,
            spec=spec,
            limits={name: (float(a), float(b)) for name, (a, b) in task.limits.items()},
            regions=dict(regions),
        )
    except InputError as error:
        raise _failed(task, str(error)) from None


def _failed(task: Task, problem: str) -> NoPlanError:
    return NoPlanError(
        f"No plan is certified: the best trajectory failed the final check: {problem} "
        f"{advice(task)}.",
        "not-certified",
    )
