"""A plan or a discrete model, as a few readable lines."""

from typing import TYPE_CHECKING

import numpy as np

from intersample.core.plan.plan import Plan
from intersample.launch.terminal.lines.layout import Lines, largest
from intersample.launch.terminal.lines.proof import proof_lines

if TYPE_CHECKING:
    from intersample.planner import ModelReport


def peaks(plan: Plan) -> dict[str, float]:
    """Return each input's greatest magnitude."""
    first = len(plan.plant.states)
    ends = (plan.trajectory.extremes(first + i) for i in range(len(plan.plant.inputs)))
    return {name: max(map(abs, pair)) for name, pair in zip(plan.plant.inputs, ends, strict=True)}


def _rounded(bound: float, tolerance: float) -> str:
    return "0" if bound <= 0 <= bound + tolerance else f"{bound:.4g}"


def plan_lines(plan: Plan) -> Lines:
    """Describe a plan and its certificate."""
    proof, lines = plan.certificate, []
    if proof.robustness is not None:
        where = "every instant" if proof.guarantee == "continuous" else "the samples"
        lines.append(("Robustness", f"{_rounded(proof.robustness, proof.tolerance)} at {where}"))
    if proof.guarantee != "continuous" and proof.continuous_robustness is not None:
        lines.append(
            ("", f"{_rounded(proof.continuous_robustness, proof.tolerance)} at every instant")
        )
    lines += proof_lines(plan)
    shape = f"{len(plan.X)} intervals of {plan.tau:g} s, degree {plan.degree}"
    bounds = f"at most {plan.theorem5.max():.4g}; the exact excursion is {plan.exact.max():.4g}"
    lines.append(("Plan", shape))
    if plan.plant.legend:
        lines.append(("Joints", plan.plant.legend))
    return [*lines, ("Peak input", largest(peaks(plan))), ("Theorem 5", bounds)]


def model_lines(report: "ModelReport") -> Lines:
    """Describe a discrete model."""
    verdict = "yes" if report.interpolates else "no"
    lines = [
        ("Least degree", str(report.least_degree or "none works")),
        ("Interpolates", f"{verdict}, at degree {report.degree} (residual {report.residual:.1e})"),
        ("", report.reason),
    ]
    if report.interpolates:
        lines.append(("X and U", "unique" if report.unique else "not unique"))
    for name, matrix in (("A_d", report.A_d), ("B_d", report.B_d)):
        if matrix is not None:
            rows = np.array2string(matrix, precision=10, separator=", ", max_line_width=400)
            lines.append((name, rows))
    return lines
