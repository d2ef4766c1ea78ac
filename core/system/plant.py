"""The continuous-time plant x' = A x + B u + offset, with named signals."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Array, Matrix, Vector, finite_array
from intersample.core.errors import InputError, suggest
from intersample.core.mechanism.arm import Arm, stem

MAX_SIGNALS = 100
RESERVED_NAMES = frozenset({"abs", "always", "and", "eventually", "implies", "not", "or", "until"})

Limits = Mapping[str, tuple[float, float]]  # signal name to (low, high); an open end is infinite


class _AllStates(tuple[str, ...]):
    """As `measured`, it goes on meaning all the states when `dataclasses.replace` changes them."""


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
    arm: Arm | None  # the mechanism, if the states are a URDF's joints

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
        arm: Arm | None = None,
    ) -> None:
        object.__setattr__(self, "arm", arm)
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
        if offset is None or (isinstance(offset, np.ndarray) and not offset.any()):
            offset = np.zeros(len(self.states))
        object.__setattr__(self, "offset", self.state_vector("[plant] offset", offset))
        rows = {name: self._output(name, row) for name, row in (outputs or {}).items()}
        object.__setattr__(self, "outputs", rows)
        if measured is None or isinstance(measured, _AllStates) or tuple(measured) == self.states:
            object.__setattr__(self, "measured", _AllStates(self.states))
        else:
            object.__setattr__(self, "measured", tuple(measured))
        self._check_measured()
        self._check_arm()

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

    def _check_arm(self) -> None:
        if (arm := self.arm) is None:
            return
        count = len(arm.joints)
        inputs = count if arm.actuated is None else len(arm.actuated)
        known = all(alias[0] in range(len(self.signals)) for alias in arm.aliases.values())
        if self.B.shape != (2 * count, inputs) or not known:
            raise InputError(f"[plant] its states and inputs do not fit the arm's {count} joints.")
        for name in arm.coordinates:
            if self.names.count(name) > 1:
                raise InputError(f"[points] would give '{name}', which is taken. Rename the point.")

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the states, then of the inputs."""
        return self.states + self.inputs

    @cached_property
    def derived(self) -> Mapping[str, Vector]:
        """The outputs, and in the same form the names that a URDF's joints give."""
        rows, unit = {}, np.eye(len(self.signals) + 1)
        for name, (index, ratio, shift) in self.arm.aliases.items() if self.arm else ():
            rows[name] = ratio * unit[int(index)] + shift * unit[-1]
        return {**rows, **self.outputs}

    @cached_property
    def nonlinear(self) -> tuple[str, ...]:
        """The coordinates of an arm's points, and then its joints' torques."""
        return (*self.arm.coordinates, *self.arm.torques) if self.arm else ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        """All that a spec, a limit or a region may name."""
        return (*self.signals, *self.derived, *self.nonlinear)

    @cached_property
    def observed(self) -> tuple[str, ...]:
        """What a formula is written over: the signals, the coordinates, and torques if asked."""
        if self.arm is None or self.arm.observes_torques:
            return self.signals + self.nonlinear
        return self.signals + self.arm.coordinates

    def observing(self, names: Iterable[str]) -> "Plant":
        """Return this plant, with its torques `observed` if `names` holds one of them."""
        if self.arm is None or set(self.nonlinear).difference(self.observed).isdisjoint(names):
            return self
        return replace(self, arm=replace(self.arm, observes_torques=True))

    def observe(self, signals: Array) -> Array:
        """Return the `observed` values along the last axis, from `signals` along that axis."""
        if self.arm is None or len(self.observed) == signals.shape[-1]:
            return signals
        return np.concatenate([signals, self.arm.values(signals, self.arm.observes_torques)], -1)

    def rows(self, names: Sequence[str]) -> Matrix:
        """Return, for each name but the `nonlinear`, its weights on the signals and a constant."""
        count = len(self.signals)
        known = {**dict(zip(self.signals, np.eye(count, count + 1), strict=True)), **self.derived}
        return np.array([known[name] for name in names]).reshape(len(names), count + 1)

    def values(self, names: Sequence[str], signals: Array) -> Array:
        """Return any of the `names` along the last axis, from `signals` along that axis."""
        found = np.empty((*signals.shape[:-1], len(names)))
        linear = {i: name for i, name in enumerate(names) if name not in self.nonlinear}
        for i, row in zip(linear, self.rows(list(linear.values())), strict=True):
            used = np.flatnonzero(row[:-1])  # an unknown signal spoils only what depends on it
            found[..., i] = signals[..., used] @ row[used] + row[-1]
        if self.arm and (others := [i for i in range(len(names)) if i not in linear]):
            further = self.arm.values(signals, not set(self.arm.torques).isdisjoint(names))
            found[..., others] = further[..., [self.nonlinear.index(names[i]) for i in others]]
        return found

    def signal_of(self, name: str) -> str:
        """Return the signal that a joint's name stands for, or else `name` itself."""
        index, *scale = self.arm.aliases.get(name, (0,)) if self.arm else (0,)
        return self.signals[int(index)] if scale == [1, 0] else name

    def label(self, name: str) -> str:
        """Return a name for people to read: "q2 (elbow)" for a numbered signal of a joint."""
        joint = self._joint_of.get(name, name)
        return f"{name} ({joint})" if name[-1:].isdigit() and name != stem(joint) else name

    @property
    def legend(self) -> str:
        """Which joint each position is: "q1 = shoulder, q2 = elbow". Empty if they are so named."""
        joints = (
            [(self.states[i], self._joint_of[self.states[i]]) for i in self.arm.positions]
            if self.arm
            else []
        )
        return ", ".join(f"{name} = {joint}" for name, joint in joints if name != stem(joint))

    @cached_property
    def _joint_of(self) -> dict[str, str]:
        if (arm := self.arm) is None:
            return {}
        count = len(arm.joints)
        owners = [*range(count), *range(count), *(arm.actuated or range(count))]
        indices = [*arm.positions, *arm.speeds, *range(2 * count, len(self.signals))]
        return {self.signals[i]: arm.joints[j].name for i, j in zip(indices, owners, strict=True)}

    @property
    def input_rates(self) -> tuple[Vector, Vector]:
        """The least and the most by which each input may change in a second: an arm's jerk."""
        if self.arm is None or self.arm.actuated is not None:
            return np.full(len(self.inputs), -np.inf), np.full(len(self.inputs), np.inf)
        low, high = np.array([(j.least_jerk, j.most_jerk) for j in self.arm.joints]).T
        return low, high

    def positions_and_speeds(self) -> tuple[list[int], list[int]]:
        """Return the states whose rate is just another state, and those other states."""
        positions: list[int] = []
        speeds: list[int] = []
        for index, row in enumerate(self.A):
            rate = int(row.argmax())
            plain = np.count_nonzero(row) == 1 and row[rate] == 1 and not self.B[index].any()
            if plain and rate != index and index not in speeds and rate not in positions + speeds:
                positions.append(index)
                speeds.append(rate)
        return positions, speeds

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
        if self.arm:
            values["arm"] = self.arm.to_json()
        return values

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Plant":
        """Undo `to_json`. Other keys are passed over."""
        optional = {key: values.get(key) for key in ("offset", "outputs", "measured")}
        optional["arm"] = Arm.from_json(values["arm"]) if "arm" in values else None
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
