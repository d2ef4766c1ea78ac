"""The continuous-time plant x' = A x + B u, with named signals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Matrix, Vector, finite_array
from intersample.core.errors import InputError, suggest

MAX_SIGNALS = 100
RESERVED_NAMES = frozenset({"abs", "always", "and", "eventually", "implies", "not", "or", "until"})

Limits = Mapping[str, tuple[float, float]]  # signal name to (low, high); an open end is infinite


@dataclass(frozen=True, eq=False, init=False)
class Plant:
    """A linear time-invariant plant. Its signals are the states followed by the inputs."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    A: Matrix
    B: Matrix

    def __init__(
        self, states: Sequence[str], inputs: Sequence[str], A: ArrayLike, B: ArrayLike
    ) -> None:
        object.__setattr__(self, "states", tuple(states))
        object.__setattr__(self, "inputs", tuple(inputs))
        object.__setattr__(self, "A", finite_array("[plant] A", A, 2))
        object.__setattr__(self, "B", finite_array("[plant] B", B, 2))
        self._check_names()
        for label, size, axis, kind, names in (
            ("A", self.A.shape[0], "rows", "states", self.states),
            ("A", self.A.shape[1], "columns", "states", self.states),
            ("B", self.B.shape[0], "rows", "states", self.states),
            ("B", self.B.shape[1], "columns", "inputs", self.inputs),
        ):
            if size != len(names):
                raise InputError(
                    f"[plant] {label} has {size} {axis}, but needs one for each of the "
                    f"{len(names)} {kind} ({', '.join(names)})."
                )

    def _check_names(self) -> None:
        if not self.states or not self.inputs:
            raise InputError("[plant] needs at least one name in states and one in inputs.")
        if len(self.signals) > MAX_SIGNALS:
            raise InputError(
                f"[plant] has {len(self.signals)} states and inputs; the limit is {MAX_SIGNALS}."
            )
        for name in self.signals:
            check_name("[plant]", name)
            if name == "t":
                raise InputError("[plant] the name 't' is kept for time. Choose another.")
            if self.signals.count(name) > 1:
                raise InputError(f"[plant] the name '{name}' is used twice. Rename one.")

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the states, then of the inputs."""
        return self.states + self.inputs

    def state_vector(self, label: str, value: object) -> Vector:
        """Return `value` as one finite number for each state."""
        vector = finite_array(label, value, 1)
        if len(vector) != len(self.states):
            raise InputError(
                f"{label} has {len(vector)} values, but there are {len(self.states)} states "
                f"({', '.join(self.states)})."
            )
        return vector

    def limit_vectors(self, limits: Limits) -> tuple[Vector, Vector]:
        """Return the lower and the upper limit of every signal; infinite where there is none."""
        return range_vectors("[limits]", limits, self.signals)


def check_name(label: str, name: object) -> None:
    """Refuse a name that a formula could not refer to."""
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(
            f"{label} {name!r} is not a name. Use letters, digits and _, starting with a letter."
        )
    if name in RESERVED_NAMES:
        raise InputError(f"{label} the name '{name}' is a word of STL. Choose another.")


def range_vectors(label: str, ranges: Limits, names: Sequence[str]) -> tuple[Vector, Vector]:
    """Spread `{name: (low, high)}` over `names`, with infinity for what it leaves open."""
    low, high = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    for name, ends in ranges.items():
        if name not in names:
            raise InputError(f"{label} unknown signal '{name}'. {suggest(name, names)}")
        try:
            first, last = (float(end) for end in ends)
        except (TypeError, ValueError):
            raise InputError(f"{label} {name} must be two numbers, [low, high].") from None
        if not first <= last or first == np.inf or last == -np.inf:
            raise InputError(
                f"{label} {name} is [{first:g}, {last:g}], which holds no value. Write [low, high]."
            )
        low[names.index(name)], high[names.index(name)] = first, last
    return low, high


def per_state(
    label: str, values: Mapping[str, float], states: Sequence[str], default: ArrayLike
) -> Vector:
    """Spread `{name: size}` over `states`, with `default` for those that it leaves out."""
    vector = np.array(np.broadcast_to(np.asarray(default, dtype=float), len(states)))
    for name, value in values.items():
        if name not in states:
            raise InputError(f"{label}: unknown name '{name}'. {suggest(name, states)}")
        if not value >= 0:
            raise InputError(f"{label}: {name} is {value}, but must be 0 or more.")
        vector[states.index(name)] = value
    return vector
