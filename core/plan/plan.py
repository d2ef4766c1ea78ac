"""A plan: the polynomials to execute, what they were planned for, and what was proved of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.plan.robust import RobustCertificate
from intersample.core.polynomials.basis import RadauBasis
from intersample.core.polynomials.bounds import exact_excursions, theorem5_terms
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.system.hold import offset_step
from intersample.core.system.plant import Limits, Plant
from intersample.core.system.regions import Regions, check_fit

CONSISTENCY = 1e-7  # of a signal's size over the plan: far above rounding, far below any edit
_ROUNDING = 1e-13  # of the largest signal, for signals that are zero but for rounding


@dataclass(frozen=True)
class Certificate:
    """What was proved of a plan, apart from the solver. With no spec the robustness is None."""

    guarantee: str  # "continuous" or "samples"
    robustness: float | None = None  # a lower bound, in the sense of `guarantee`
    continuous_robustness: float | None = None  # a lower bound over every instant
    tolerance: float = 0.0  # the true continuous robustness is at most this much higher
    tube: Mapping[str, float] = field(default_factory=dict)  # errors that keep the spec true
    optimal: bool = True  # False if the time limit ended the search
    warnings: tuple[str, ...] = ()
    robust: RobustCertificate | None = None  # with [uncertainty]

    def to_json(self) -> dict[str, Any]:
        """Return the plain values that `from_json` reads."""
        values = {key: value for key, value in vars(self).items() if key != "robust"}
        return values if self.robust is None else {**values, "robust": self.robust.to_json()}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Certificate":
        """Undo `to_json`."""
        robust = RobustCertificate.from_json(values["robust"]) if "robust" in values else None
        return cls(**{**values, "warnings": tuple(values["warnings"]), "robust": robust})


@dataclass(frozen=True, eq=False)
class Plan:
    """A trajectory of the plant that is one polynomial on each interval of `tau` seconds.

    Constructing one checks it against its own dynamics, model and limits.
    """

    plant: Plant
    tau: float
    u_d: Matrix  # [sample][input]; there is one sample more than there are intervals
    x_d: Matrix  # [sample][state]
    U: Array  # [interval][node][input], node 0 included
    X: Array  # [interval][node][state]
    A_d: Matrix | None  # None for the "free" model
    B_d: Matrix | None
    certificate: Certificate
    spec: str | None = None
    limits: Limits = field(default_factory=dict)
    regions: Regions = field(default_factory=dict)
    sizes: Mapping[str, float] = field(default_factory=dict)  # by signal, if a larger task's apply

    def __post_init__(self) -> None:
        self._check_shapes()
        self._check_dynamics()
        self._check_limits()

    @property
    def degree(self) -> int:
        """The degree N of the polynomials."""
        return int(self.X.shape[1]) - 1

    @property
    def duration(self) -> float:
        """The length of the plan, in seconds."""
        return len(self.X) * self.tau

    @cached_property
    def theorem5(self) -> Vector:
        """For each interval, Theorem 5's bound on the distance from either end sample."""
        return theorem5_terms(self.plant, self._basis, self.X, self.U)

    @cached_property
    def exact(self) -> Vector:
        """For each interval, the greatest distance that the state reaches from either sample."""
        return exact_excursions(Piecewise(self.tau, self._basis.to_chebyshev @ self.X))

    def state(self, times: ArrayLike) -> Array:
        """Return the planned state at `times` seconds, along a new last axis."""
        return self.trajectory.at(times)[..., : len(self.plant.states)]

    def input(self, times: ArrayLike) -> Array:
        """Return the planned input at `times` seconds, along a new last axis."""
        return self.trajectory.at(times)[..., len(self.plant.states) :]

    @cached_property
    def trajectory(self) -> Piecewise:
        """Every signal, states and then inputs, as a piecewise polynomial."""
        return Piecewise(self.tau, self._basis.to_chebyshev @ np.concatenate([self.X, self.U], 2))

    @cached_property
    def _basis(self) -> RadauBasis:
        return RadauBasis(self.degree, self.tau)

    @cached_property
    def _sizes(self) -> Vector:
        """Each signal's greatest magnitude, with a floor that rounding cannot reach."""
        sizes = np.abs(np.concatenate([self.X, self.U], 2)).max(axis=(0, 1))
        return np.asarray(sizes + sizes.max() * _ROUNDING / CONSISTENCY)

    def _check_shapes(self) -> None:
        n, m = self.plant.B.shape
        if self.X.ndim != 3 or not len(self.X):
            raise InputError("X must hold at least one interval.")
        if (self.A_d is None) != (self.B_d is None):
            raise InputError("A_d and B_d must be given together.")
        intervals, nodes = self.X.shape[:2]
        for name, array, shape in (
            ("X", self.X, (intervals, nodes, n)),
            ("U", self.U, (intervals, nodes, m)),
            ("x_d", self.x_d, (intervals + 1, n)),
            ("u_d", self.u_d, (intervals + 1, m)),
            ("A_d", self.A_d, (n, n)),
            ("B_d", self.B_d, (n, m)),
        ):
            if array is not None and array.shape != shape:
                raise InputError(f"{name} has shape {array.shape}, where {shape} is needed.")
        check_fit(self.regions, self.plant)

    def _check_dynamics(self) -> None:
        A, B, basis = self.plant.A, self.plant.B, self._basis
        x_size, u_size = np.split(self._sizes, [len(A)])
        ends = basis.at([0.0, self.tau])
        for name, values, samples, size in (
            ("X does not meet x_d", self.X, self.x_d, x_size),
            ("U does not meet u_d", self.U, self.u_d, u_size),
        ):
            _require_small(name, ends @ values - np.stack([samples[:-1], samples[1:]], 1), size)
        _require_small(
            "X and U do not obey x' = A x + B u",
            basis.differentiation @ self.X - self.plant.derivative(self.X, self.U),
            x_size * self.degree / self.tau + np.abs(A) @ x_size + np.abs(B) @ u_size,
        )
        if self.A_d is not None and self.B_d is not None:
            pushed = offset_step(A, self.plant.offset, self.tau)
            _require_small(
                "x_d does not follow A_d and B_d",
                self.x_d[1:] - self.x_d[:-1] @ self.A_d.T - self.u_d[:-1] @ self.B_d.T - pushed,
                x_size + np.abs(self.A_d) @ x_size + np.abs(self.B_d) @ u_size,
            )

    def _check_limits(self) -> None:
        self.plant.limit_vectors(self.limits)
        for name, (low, high) in self.limits.items():
            if name in self.plant.nonlinear:
                continue  # the planner bounds these, and the digest vouches for that
            (row,) = self.plant.rows([name])
            least, most = self.trajectory.combined(row[:-1], row[-1]).extremes(0)
            slack = CONSISTENCY * np.abs(row[:-1]) @ self._sizes
            if least < low - slack or most > high + slack:
                raise InputError(
                    f"{name} runs from {least:.6g} to {most:.6g}, outside its limits "
                    f"[{low:g}, {high:g}]."
                )


def _require_small(claim: str, residual: Array, size: Vector) -> None:
    wrong = ~(np.abs(residual) <= CONSISTENCY * size)
    if wrong.any():
        raise InputError(f"{claim} in interval {np.argwhere(wrong)[0, 0]}.")
