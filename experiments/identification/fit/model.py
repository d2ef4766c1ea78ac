"""What is fitted, as one vector, and which of its entries the scenario leaves open.

    x' = A x + B u + offset - friction * sign(speed) + disturbance,      y = C x + noise

The input acts after a delay and a first-order lag.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError, suggest
from intersample.core.system.plant import Plant

Mask = NDArray[np.bool_]

OFFSET = "offset"

_UNSTABLE = 0.05  # 1/s


@dataclass(frozen=True, eq=False)
class Structure:
    """The first guess, and where each parameter lies in a model's vector."""

    guess: Plant
    open: Mask  # [state][state, input or offset]: the terms that may change

    @classmethod
    def of(cls, guess: Plant, keep: Sequence[str] = ()) -> "Structure":
        """Keep rows such as x' = v, and each `STATE` or `STATE:SIGNAL` of `keep`."""
        terms = terms_of(guess)
        open_terms = np.ones(terms.shape, dtype=bool)
        open_terms[_definitions(guess)] = False
        columns = (*guess.signals, OFFSET)
        for entry in keep:
            state, _, signal = (part.strip() for part in entry.partition(":"))
            for name, known in ((state, guess.states), (signal or OFFSET, columns)):
                if name not in known:
                    raise InputError(f"--keep {entry}: '{name}' is unknown. {suggest(name, known)}")
            which = columns.index(signal) if signal else slice(None)
            open_terms[guess.states.index(state), which] = False
        return cls(guess, open_terms)

    @cached_property
    def channels(self) -> list[int]:
        """The signals that a disturbance is put on: the inputs, then states that they leave out."""
        (n, m), B = self.guess.B.shape, self.guess.B
        directions = np.hstack(
            [np.eye(n), B / np.fmax(np.abs(B).max(axis=1, keepdims=True), 1e-300)]
        )
        chosen: list[int] = []
        for signal in (*range(n, n + m), *np.flatnonzero(~_definitions(self.guess))[::-1].tolist()):
            if np.linalg.matrix_rank(directions[:, [*chosen, signal]]) > len(chosen):
                chosen.append(signal)
        return chosen or [n - 1]

    @cached_property
    def places(self) -> dict[str, slice]:
        """The part of the vector that holds each kind of parameter."""
        sizes = {"terms": self.open.size, "friction": len(self.open), "delay": 1, "lag": 1}
        sizes |= {"pushes": len(self.channels), "noise": len(self.guess.measured)}
        ends = np.cumsum([0, *sizes.values()]).tolist()
        return dict(zip(sizes, map(slice, ends[:-1], ends[1:]), strict=True))

    def vector(self, **parts: object) -> Vector:
        """Return a vector that is zero but for the given parts."""
        values = np.zeros(self.places["noise"].stop)
        for name, part in parts.items():
            values[self.places[name]] = np.ravel(np.asarray(part))
        return values

    def mask(self, **parts: object) -> Mask:
        """Return a mask that is false but for the given parts."""
        return np.asarray(self.vector(**parts) != 0)

    @property
    def noises(self) -> Mask:
        """The disturbances and the sensor noises, but for one: only their ratios have an effect."""
        return self.mask(pushes=True, noise=np.arange(len(self.guess.measured)) > 0)

    def drive(self, state: int) -> int | None:
        """Return the input that acts most on a state's rate. Its friction acts as that does."""
        row = np.abs(self.guess.B[state])
        return int(row.argmax()) if row.any() else None

    def label(self, index: int) -> str:
        """Name a term, as in `A[v, x]`."""
        plant, (row, at) = self.guess, divmod(index, self.open.shape[1])
        if at == len(plant.signals):
            return f"{OFFSET}[{plant.states[row]}]"
        return f"{'A' if at < len(plant.states) else 'B'}[{plant.states[row]}, {plant.signals[at]}]"


@dataclass(frozen=True, eq=False)
class Model:
    """A value for every parameter. Those of `pushes` and `noise` are logarithms of deviations."""

    structure: Structure
    values: Vector

    def __getitem__(self, name: str) -> Vector:
        return self.values[self.structure.places[name]]

    def changed(self, where: str | int | Mask, to: Vector | float) -> "Model":
        """Return a copy with other values in some places."""
        values = self.values.copy()
        values[self.structure.places[where] if isinstance(where, str) else where] = to
        return replace(self, values=values)

    @property
    def terms(self) -> Matrix:
        """A, B and the offset, side by side."""
        return self["terms"].reshape(self.structure.open.shape)

    @property
    def directions(self) -> Matrix:
        """What a unit of each channel's disturbance adds to x'."""
        n = len(self.terms)
        return np.hstack([np.eye(n), self.terms[:, n:-1]])[:, self.structure.channels]

    @property
    def pushes(self) -> Vector:
        """Each disturbance's deviation. Its effect does not shrink with B, which may cross 0."""
        guess = self.structure.guess
        given = np.hstack([np.eye(len(guess.A)), guess.B])[:, self.structure.channels]
        ratios = np.abs(self.directions / np.where(given == 0, np.inf, given)).max(axis=0)
        return np.asarray(np.exp(self["pushes"]) / np.fmax(ratios, 1e-100))

    @property
    def rubbing(self) -> Matrix:
        """Column i is what a unit of friction takes from x', while state i is positive."""
        n = len(self.terms)
        columns = np.eye(n)
        for state in range(n):
            if (drive := self.structure.drive(state)) is not None:
                columns[:, state] = self.terms[:, n + drive] * np.sign(self.terms[state, n + drive])
        return columns

    def plant(self) -> Plant:
        """Return the linear part."""
        n = len(self.terms)
        A, B, offset = self.terms[:, :n], self.terms[:, n:-1], self.terms[:, -1]
        return replace(self.structure.guess, A=A, B=B, offset=offset)


def growth_of(plant: Plant) -> float:
    """Return the rate, in 1/s, at which a plant falls over without feedback; 0 if it does not."""
    rate = float(np.linalg.eigvals(plant.A).real.max())
    return rate if rate > _UNSTABLE else 0.0


def terms_of(plant: Plant) -> Matrix:
    """Return A, B and the offset, side by side."""
    return np.column_stack([plant.A, plant.B, plant.offset])


def _definitions(plant: Plant) -> Mask:
    """Tell which rows only add or subtract other states: those are definitions, not physics."""
    sums = np.isin(plant.A, (-1, 0, 1)).all(axis=1) & (np.diag(plant.A) == 0)
    return np.asarray(sums & ~plant.B.any(axis=1) & (plant.offset == 0))
