"""The continuous-time plant x' = A x + B u + offset, with named signals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Array, Matrix, Vector, finite_array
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
    offset: Vector  # a constant term of x', such as gravity
    outputs: Mapping[str, Vector]  # for each, a weight on every signal and then a constant
    measured: tuple[str, ...]  # the states or outputs that the robot reports, in its order

    def __init__(
        self,
        states: Sequence[str],
        inputs: Sequence[str],
        A: ArrayLike,
        B: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        outputs: Mapping[str, ArrayLike] | None = None,
        measured: Sequence[str] | None = None,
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
        offset = np.zeros(len(self.states)) if offset is None else offset
        object.__setattr__(self, "offset", self.state_vector("[plant] offset", offset))
        rows = {name: self._output(name, row) for name, row in (outputs or {}).items()}
        object.__setattr__(self, "outputs", rows)
        object.__setattr__(self, "measured", self.states if measured is None else tuple(measured))
        self._check_measured()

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

    def _output(self, name: str, weights: ArrayLike) -> Vector:
        check_name("[outputs]", name)
        if name in (*self.signals, "t"):
            raise InputError(f"[outputs] the name '{name}' is already taken. Choose another.")
        row = finite_array(f"[outputs] {name}", weights, 1)
        if len(row) - len(self.signals) not in (0, 1):
            raise InputError(
                f"[outputs] {name} needs a weight for each of {', '.join(self.signals)}, and may "
                "end with a constant."
            )
        return row if len(row) > len(self.signals) else np.append(row, 0.0)

    def _check_measured(self) -> None:
        known = (*self.states, *self.outputs)
        if not self.measured:
            raise InputError("[plant] measured is empty. Name what the robot reports.")
        for name in self.measured:
            if name not in known:
                hint = suggest(str(name), known)
                raise InputError(f"[plant] measured: '{name}' is no state or output. {hint}")
            if self.measured.count(name) > 1:
                raise InputError(f"[plant] measured names '{name}' twice.")

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the states, then of the inputs."""
        return self.states + self.inputs

    @property
    def observed(self) -> tuple[str, ...]:
        """What a formula is written over: the signals, then what follows from them nonlinearly."""
        return self.signals

    def observe(self, signals: Array) -> Array:
        """Return the `observed` values along the last axis, from `signals` along that axis."""
        return signals

    @property
    def names(self) -> tuple[str, ...]:
        """All that a spec, a limit or a region may name: the signals, then the outputs."""
        return (*self.signals, *self.outputs)

    def rows(self, names: Sequence[str]) -> Matrix:
        """Return, for each signal or output, a weight on every signal and then a constant."""
        count = len(self.signals)
        known = {**dict(zip(self.signals, np.eye(count, count + 1), strict=True)), **self.outputs}
        return np.array([known[name] for name in names]).reshape(len(names), count + 1)

    def values(self, names: Sequence[str], signals: Array) -> Array:
        """Return the named values along the last axis, from `signals` along that axis."""
        found = np.empty((*signals.shape[:-1], len(names)))
        for i, row in enumerate(self.rows(names)):
            used = np.flatnonzero(row[:-1])  # an unknown signal spoils only what depends on it
            found[..., i] = signals[..., used] @ row[used] + row[-1]
        return found

    def derivative(self, x: Array, u: Array) -> Array:
        """Return x' for states and inputs along the last axis."""
        return np.asarray(x @ self.A.T + u @ self.B.T + self.offset)

    def to_json(self) -> dict[str, Any]:
        """Return the plain values that `from_json` reads. Defaults are left out."""
        values: dict[str, Any] = {"states": list(self.states), "inputs": list(self.inputs)}
        values |= {"A": self.A.tolist(), "B": self.B.tolist()}
        if self.offset.any():
            values["offset"] = self.offset.tolist()
        if self.outputs:
            values["outputs"] = {name: row.tolist() for name, row in self.outputs.items()}
        if self.measured != self.states:
            values["measured"] = list(self.measured)
        return values

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Plant":
        """Undo `to_json`. Other keys are passed over."""
        optional = {key: values.get(key) for key in ("offset", "outputs", "measured")}
        return cls(values["states"], values["inputs"], values["A"], values["B"], **optional)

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
        """Return the lower and the upper limit of every signal; infinite where there is none.

        Limits on the other `names` are checked, but are not in the result.
        """
        low, high = range_vectors("[limits]", limits, self.names)
        return low[: len(self.signals)], high[: len(self.signals)]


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
