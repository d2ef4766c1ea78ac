"""The certificate of a formula over an arm's points and torques, and the check of their limits."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import CONSISTENCY, Certificate
from intersample.core.polynomials.piecewise import Piecewise, turning_points, values_at
from intersample.core.stl.formula import Formula, Within
from intersample.core.system.plant import Limits, Plant
from intersample.planner.certificate.arm.enclosure import Enclosure, enclose
from intersample.planner.certificate.certify import certify
from intersample.planner.certificate.scores import Errors, Leaf, leaves, no_errors


@dataclass(frozen=True)
class Breach:
    """The worst moment at which a limit is not proved to hold."""

    name: str
    time: float
    value: float
    limit: float
    share: float  # by which it is exceeded, of the signal's size

    def describe(self, plant: Plant) -> str:
        """Return a clause that names the joint or the point, and the time."""
        assert plant.arm is not None
        when = f"at t = {self.time:.3g} s"
        if self.name not in plant.arm.torques:
            return f"{self.name} is {self.value:.4g} {when}, past its limit of {self.limit:g}"
        joint = plant.arm.joints[list(plant.arm.torques).index(self.name)]
        slides = next(body.sliding for body in plant.arm.bodies if body.name == joint.name)
        unit = "N" if slides else "N m"
        friction = f" ({joint.friction:g} of it for friction)" if joint.friction else ""
        return (
            f"joint '{joint.name}' needs {self.value:.4g} {unit}{friction} {when}, past its limit "
            f"of {self.limit:g} {unit}"
        )


def nonlinear_limits(plant: Plant, limits: Limits) -> dict[str, tuple[float, float]]:
    """Return the limits on points and torques: the user's, within the URDF's."""
    found = plant.arm.efforts if plant.arm else {}
    for name in filter(limits.__contains__, plant.nonlinear):
        low, high = found.get(name, (-math.inf, math.inf))
        found[name] = max(low, limits[name][0]), min(high, limits[name][1])
    return found


def breaches(plant: Plant, trajectory: Piecewise, limits: Limits) -> list[Breach]:
    """Return the `nonlinear_limits` and jerk limits that may break at some instant, worst first."""
    assert plant.arm is not None
    arm, limits, found = plant.arm, nonlinear_limits(plant, limits), []
    torques, names = not set(arm.torques).isdisjoint(limits), plant.signals + plant.nonlinear
    for tight in (False, True) if limits else ():  # most plans are far from their limits
        enclosure = enclose(arm, trajectory, torques, tight)
        places = ((name, names.index(name)) for name in limits)
        found = [b for name, i in places for b in _beyond(name, enclosure, i, limits[name])]
        if not found:
            break
    if np.isfinite(rates := np.transpose(plant.input_rates)).any():
        inputs = trajectory.coefficients[..., len(plant.states) :]
        slopes = chebyshev.chebder(inputs, scl=2 / trajectory.tau, axis=1).astype(float)
        jerks = Enclosure(Piecewise(trajectory.tau, slopes), np.zeros(len(rates)))
        for i, joint in enumerate(arm.joints):
            found += _beyond(f"the jerk of joint '{joint.name}'", jerks, i, tuple(rates[i]))
    return sorted(found, key=lambda breach: -breach.share)


def _beyond(name: str, enclosure: Enclosure, index: int, ends: tuple[float, float]) -> list[Breach]:
    series, error = enclosure.curves.coefficients[..., index], enclosure.errors[index]
    if not math.isfinite(error):
        return [Breach(name, 0.0, math.inf, ends[1], math.inf)]
    spread, found = np.abs(series[:, 1:]).sum(axis=1) + error, []
    size = max([np.abs(series[:, 0]).max(), *(abs(end) for end in ends if math.isfinite(end))]) or 1
    for sign, end in zip((-1.0, 1.0), ends, strict=True):
        if not len(near := np.flatnonzero(sign * series[:, 0] + spread > sign * end)):
            continue
        points = turning_points(series[near])
        values = sign * values_at(series[near, None], points) + error
        piece, point = np.unravel_index(values.argmax(), values.shape)
        if (share := (values.max() - sign * end) / size) > CONSISTENCY:
            time = (near[piece] + (points[piece, point] + 1) / 2) * enclosure.curves.tau
            found.append(Breach(name, float(time), sign * float(values.max()), end, float(share)))
    return found


def certify_arm(
    plant: Plant,
    formula: Formula | None,
    samples: Matrix,
    trajectory: Piecewise,
    guarantee: str,
    errors: Errors = no_errors,
) -> Certificate:
    """Return `certify`'s result for the true kinematics and dynamics along the plant's signals."""
    if formula is None or plant.arm is None:
        return certify(plant, formula, samples, trajectory, guarantee, errors)
    enclosure = enclose(plant.arm, trajectory, plant.arm.observes_torques)

    def remainder(leaf: Leaf) -> float:
        return float(np.linalg.norm(magnitudes(leaf) @ enclosure.errors))

    def both(leaf: Leaf) -> tuple[float, Vector]:
        step, given = errors(leaf)
        return step, given + remainder(leaf)

    made = certify(plant, formula, plant.observe(samples), enclosure.curves, guarantee, both)
    low = made.continuous_robustness or 0.0
    tube = _tube(plant, formula, low if low > 0 else made.robustness or 0.0)
    slack = 2 * max(map(remainder, leaves(formula)))
    return replace(made, tolerance=made.tolerance + slack, tube=tube)


def magnitudes(leaf: Leaf) -> Matrix:
    """Return the sizes of a leaf's weights: one row, or one for each axis of a round region."""
    return np.abs(np.array(leaf.rows)[:, :-1] if isinstance(leaf, Within) else [leaf.weights])


def _tube(plant: Plant, formula: Formula, robustness: float) -> dict[str, float]:
    """Allow each leaf's signals equal errors, which together move it by the robustness at most."""
    assert plant.arm is not None
    count, demands = len(plant.signals), np.zeros(len(plant.signals))
    levers = plant.arm.sensitivity(count)
    for leaf in leaves(formula):
        own, further = np.split(np.linalg.norm(magnitudes(leaf), axis=0), [count])
        effects = own + further[further > 0] @ levers[np.flatnonzero(further)]
        demands = np.maximum(demands, np.where(effects > 0, effects.sum(), 0.0))
    if robustness <= 0 or not np.isfinite(demands).all():
        return {}
    pairs = zip(plant.states, demands.tolist(), strict=False)
    return {name: robustness * (1 - 1e-12) / demand for name, demand in pairs if demand > 0}
