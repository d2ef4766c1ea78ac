"""The robustness, at each sample, of the parts of a spec that one sample decides."""

import sys
from collections.abc import Sequence

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.stl.arithmetic import evaluate
from intersample.core.stl.formula import Predicate, Within
from intersample.core.stl.spec import Nonlinear, Spec, Truth, columns, nodes, operands

# A score of exactly 0 is nudged to the side that its comparison is on, so signs give the verdict.
NUDGE = sys.float_info.min
UNKNOWN = np.array([[-np.inf], [np.inf]])


class Scores:
    """Scores the atoms of one spec. `rows` maps the `id` of each to its row."""

    def __init__(self, spec: Spec) -> None:
        atoms = [node for node in nodes(spec) if not operands(node)]
        linear = [atom for atom in atoms if isinstance(atom, Predicate)]
        self._linear = _Linear(linear) if linear else None
        self._others = [atom for atom in atoms if not isinstance(atom, Predicate)]
        self.rows = {id(atom): row for row, atom in enumerate([*linear, *self._others])}
        self.undefined: dict[str, float] = {}  # when a part first had no value, on good data

    def of(self, t: Vector, signals: Matrix) -> Array:
        """Return `[atom][low, high][sample]`."""
        if self._linear and not self._others:
            return self._linear.of(t, signals)
        others = np.array([self._other(atom, t, signals) for atom in self._others])
        return np.concatenate([self._linear.of(t, signals), others]) if self._linear else others

    def _other(self, atom: Spec, t: Vector, signals: Matrix) -> Array:
        if isinstance(atom, Truth):
            return np.full((2, len(t)), np.inf if atom.value else -np.inf)
        if isinstance(atom, Within):
            ways = [_affine(row[:-1], np.full(len(t), row[-1]), signals) for row in atom.rows]
            depth = atom.radius - np.sqrt(sum(way * way for way in ways))
            return bounded(depth if atom.inside else -depth, strict=not atom.inside)
        assert isinstance(atom, Nonlinear)

        def value(part: Spec) -> Vector:
            assert isinstance(part, Predicate)
            return _affine(part.weights, part.offset + part.rate * t, signals)

        score = evaluate(atom.score, value)
        if atom.text not in self.undefined and (lacking := np.isnan(score)).any():
            lacking &= ~np.isnan(signals[:, sorted(columns(atom))]).any(axis=1)
            if lacking.any():
                self.undefined[atom.text] = float(t[lacking.argmax()])
        return bounded(score, atom.strict)


def bounded(score: Vector, strict: bool) -> Array:
    """Return `[low, high][sample]` for a score in which NaN is unknown."""
    nudged = np.where(score, score, -NUDGE if strict else NUDGE)
    return np.where(np.isnan(nudged), UNKNOWN, nudged)


def _affine(weights: Sequence[float], total: Vector, signals: Matrix) -> Vector:
    for column, weight in enumerate(weights):
        if weight:
            total = total + weight * signals[:, column]
    return total


class _Linear:
    """Predicates as sums of their own terms: no product of 0 and NaN, no rounding by block size."""

    def __init__(self, atoms: Sequence[Predicate]) -> None:
        weights = np.array([atom.weights for atom in atoms])
        used = weights != 0
        order = np.argsort(~used, axis=1, kind="stable")[:, : used.sum(axis=1).max()]
        factors = np.take_along_axis(weights, order, axis=1)
        places = np.where(factors != 0, order, order[:, :1])
        self._terms = list(zip(places.T.copy(), factors.T[:, :, None], strict=True))
        self._offsets = np.array([[atom.offset] for atom in atoms])
        rates = np.array([[atom.rate] for atom in atoms])
        self._rates = rates if rates.any() or not self._terms else None
        self._bare = np.flatnonzero(~used.any(axis=1)) if self._terms else ()
        self._nudges = np.array([[-NUDGE if atom.strict else NUDGE] for atom in atoms])

    def of(self, t: Vector, signals: Matrix) -> Array:
        total = fixed = self._offsets if self._rates is None else self._offsets + self._rates * t
        for places, factors in self._terms:
            total = total + signals.T.take(places, axis=0) * factors
        if len(self._bare):  # these depend on no signal, so none can make them unknown
            total[self._bare] = fixed[self._bare]
        scores = np.where(total, total, self._nudges)[:, None]
        return np.where(np.isfinite(scores), scores, UNKNOWN)
