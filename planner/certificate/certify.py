"""What is proved of a finished trajectory, and what its user should be told."""

import numpy as np

from intersample.core.arrays import Matrix
from intersample.core.plan.plan import Certificate
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.stl.formula import Formula, clauses, predicates
from intersample.core.system.plant import Plant
from intersample.planner.certificate.robustness import ContinuousRobustness, at_samples

_MOST_WARNINGS = 10  # clauses named, of those that break
_ROUNDING = 1e-12  # relative; keeps a strict predicate true on the very edge of the tube


def quoted(clause: Formula, width: int = 120) -> str:
    """Return a clause in the user's words, for a message."""
    return f"'{clause.text}'" if len(clause.text) <= width else f"'{clause.text[:width]}...'"


def certify(
    plant: Plant, formula: Formula | None, samples: Matrix, trajectory: Piecewise, guarantee: str
) -> Certificate:
    """Return the certificate of a trajectory, whoever made it."""
    if formula is None:
        return Certificate(guarantee)
    dense = ContinuousRobustness(formula, trajectory)
    low, high = dense.bounds(formula)
    claimed = low if guarantee == "continuous" else at_samples(formula, samples, trajectory.tau)
    warnings: list[str] = []
    for clause in clauses(formula) if low <= 0 else ():
        if len(warnings) == _MOST_WARNINGS:
            break
        if dense.holds(clause, 2 * (high - low)):
            continue
        least, most = dense.bounds(clause)
        if most < 0:
            time = dense.failure_time(clause, most + 1e-3 * abs(most))
            unseen = at_samples(clause, samples, trajectory.tau) >= 0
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


def _tube(plant: Plant, formula: Formula, robustness: float) -> dict[str, float]:
    """Share each predicate's robustness equally among its signals, inputs included."""
    if robustness <= 0:
        return {}
    weights = np.abs([predicate.weights for predicate in predicates(formula)])
    demands = (weights * np.count_nonzero(weights, axis=1)[:, None]).max(axis=0)
    return {
        name: float(robustness * (1 - _ROUNDING) / demand)
        for name, demand in zip(plant.states, demands, strict=False)
        if demand > 0
    }
