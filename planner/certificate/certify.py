"""What is proved of a finished trajectory, and what its user should be told."""

import math

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Certificate
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.stl.formula import Formula, Within, clauses, predicates
from intersample.core.system.plant import Plant
from intersample.planner.certificate.robustness import ContinuousRobustness, at_samples
from intersample.planner.certificate.scores import ROUNDING, Errors, Leaf, leaves, no_errors

_MOST_WARNINGS = 10  # clauses named, of those that break
_ROUNDING = 1e-12  # relative; keeps a strict predicate true on the very edge of the tube


def quoted(clause: Formula, width: int = 120) -> str:
    """Return a clause in the user's words, for a message."""
    return f"'{clause.text}'" if len(clause.text) <= width else f"'{clause.text[:width]}...'"


def certify(
    plant: Plant,
    formula: Formula | None,
    samples: Matrix,
    trajectory: Piecewise,
    guarantee: str,
    errors: Errors = no_errors,
) -> Certificate:
    """Return the certificate of a trajectory, whoever made it.

    `samples` and `trajectory` hold what the plant observes. The trajectory may have intervals and
    a degree of its own, and stands for any motion within `errors` of it.
    """
    if formula is None:
        return Certificate(guarantee)
    dense = ContinuousRobustness(formula, trajectory, errors)
    low, high = dense.bounds(formula)
    tau = trajectory.duration / (len(samples) - 1)
    claimed = low if guarantee == "continuous" else at_samples(formula, samples, tau, errors)
    warnings: list[str] = []
    for clause in clauses(formula) if low <= 0 else ():
        if len(warnings) == _MOST_WARNINGS:
            break
        if dense.holds(clause, 2 * (high - low), -1.0):
            continue
        least, most = dense.bounds(clause)
        if most < 0:
            time = dense.failure_time(clause, most + 1e-3 * abs(most))
            unseen = at_samples(clause, samples, tau) >= 0
            warnings.append(
                f"The clause {quoted(clause)} breaks{' between samples' if unseen else ''} at "
                f"t = {time:.4g} s, where its robustness is {least:.4g}."
            )
        elif least <= 0:
            strict = any(predicate.strict for predicate in predicates(clause))
            warnings.append(
                f"The clause {quoted(clause)} has robustness 0, to within rounding: "
                + ("it is not proved, and " if strict else "")
                + "the least error can break it."
            )
    if claimed <= 0 < low:
        warnings.append(
            f"The spec holds in continuous time, but its robustness at samples is {claimed:.4g}."
        )
    tube = _tube(plant, formula, low if low > 0 else claimed)
    return Certificate(guarantee, claimed, low, high - low, tube, warnings=tuple(warnings))


def proves(
    certificate: Certificate, needed: float, formula: Formula | None, samples: Matrix, tau: float
) -> bool:
    """Return whether the robustness reaches `needed`, or falls short by rounding alone."""
    if formula is None or certificate.robustness is None:
        return True
    if certificate.guarantee == "continuous":
        return certificate.robustness + certificate.tolerance >= needed
    sizes = np.abs(samples).max(axis=0)

    def benefit(leaf: Leaf) -> tuple[float, Vector]:
        rows = np.abs(leaf.rows)[:, :-1] if isinstance(leaf, Within) else np.abs([leaf.weights])
        return math.inf, -ROUNDING * (rows @ sizes).sum(keepdims=True)

    slack = at_samples(formula, samples, tau, benefit) - at_samples(formula, samples, tau)
    return certificate.robustness + slack >= needed


def _tube(plant: Plant, formula: Formula, robustness: float) -> dict[str, float]:
    """Share each predicate's robustness equally among its signals, inputs included."""
    if robustness <= 0:
        return {}
    rows = [
        np.linalg.norm(leaf.rows, axis=0)[:-1] if isinstance(leaf, Within) else leaf.weights
        for leaf in leaves(formula)
    ]
    weights = np.abs(rows)
    demands = (weights * np.count_nonzero(weights, axis=1)[:, None]).max(axis=0)
    return {
        name: float(robustness * (1 - _ROUNDING) / demand)
        for name, demand in zip(plant.states, demands, strict=False)
        if demand > 0
    }
