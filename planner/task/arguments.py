"""Checks on what callers pass to the planner, with the scenario's key in each message."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np

from intersample.core.arrays import Vector, finite_array
from intersample.core.errors import InputError
from intersample.core.system.plant import RESERVED_NAMES, Plant


class StateSpace(Protocol):
    """A continuous-time state-space object of python-control or SciPy."""

    @property
    def A(self) -> Any: ...

    @property
    def B(self) -> Any: ...


def as_plant(
    system: Plant | StateSpace,
    states: Sequence[str] | None,
    inputs: Sequence[str] | None,
    outputs: Sequence[str] | None = None,
    taken: Iterable[str] = (),
) -> Plant:
    """Return `system` as a plant, with the given names, or its own, or x1..., u1... and y1...

    An output that the caller did not name is left out if its name is `taken` already.
    """
    if isinstance(system, Plant):
        if states is None and inputs is None and outputs is None:
            return system
        rows = _named_rows(list(system.outputs.values()), outputs or list(system.outputs))
        states = states or system.states
        names = dict(zip((*system.states, *system.outputs), (*states, *rows), strict=False))
        measured = [names.get(name, name) for name in system.measured]
        return Plant(
            states,
            inputs or system.inputs,
            system.A,
            system.B,
            offset=system.offset,
            outputs=rows,
            measured=measured,
            arm=system.arm,
        )
    if not (hasattr(system, "A") and hasattr(system, "B")):
        raise InputError(
            f"the plant is a {type(system).__name__}, but must be a Plant or a state-space "
            "object with A and B. Convert a transfer function to state space first."
        )
    if getattr(system, "dt", None):
        raise InputError(
            "the plant is a discrete-time system. Pass the continuous-time one, and give its "
            "discrete model, if you have one, as model=(A_d, B_d)."
        )
    n, m = finite_array("[plant] B", system.B, 2).shape
    states = _labels(system, "state_labels", "x", n) if states is None else states
    inputs = _labels(system, "input_labels", "u", m) if inputs is None else inputs
    matrix = np.zeros((0, n + m))
    if (C := getattr(system, "C", None)) is not None and np.size(C):
        C, D = finite_array("[plant] C", np.atleast_2d(C), 2), getattr(system, "D", 0)
        D = finite_array("[plant] D", np.atleast_2d(D), 2) if np.any(D) else np.zeros((len(C), m))
        if C.shape[1] != n or D.shape != (len(C), m):
            raise InputError(
                f"[plant] C must have {n} columns, and D as many rows and {m} columns."
            )
        matrix = np.hstack([C, D])
    rows = _named_rows(list(matrix), outputs or _labels(system, "output_labels", "y", len(matrix)))
    if outputs is None:  # an output is often labelled as the state that it shows
        rows = {name: row for name, row in rows.items() if name not in (*states, *inputs, *taken)}
    return Plant(states, inputs, system.A, system.B, outputs=rows)


def _named_rows(rows: list[Vector], names: Sequence[str]) -> dict[str, Vector]:
    if len(set(names)) != len(rows) or len(names) != len(rows):
        raise InputError(f"outputs must be {len(rows)} different names, one for each output.")
    return dict(zip(names, rows, strict=True))


def _labels(system: StateSpace, attribute: str, letter: str, count: int) -> list[str]:
    labels = [str(label) for label in getattr(system, attribute, ())]
    usable = {label for label in labels if label.isidentifier()} - RESERVED_NAMES - {"t"}
    return labels if len(usable) == count else [f"{letter}{i + 1}" for i in range(count)]


def number(
    key: str, value: object, *, above: float | None = None, below: float = math.inf
) -> float:
    """Return a finite number that is more than `above`, or else at least 0, and under `below`."""
    wanted = "0 or more" if above is None else f"more than {above:g}"
    wanted += f" and less than {below:g}" if below < math.inf else ""
    if isinstance(value, Real) and not isinstance(value, bool):
        result = float(value)
        if (result >= 0 if above is None else result > above) and result < below:
            return result
    raise InputError(f"{key} is {value!r}, but must be a finite number, {wanted}.")


def whole_number(key: str, value: object, most: int) -> int:
    """Return an integer from 1 to `most`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and 1 <= int(value) <= most:
        return int(value)
    raise InputError(f"{key} is {value!r}, but must be a whole number from 1 to {most}.")
