"""Least prediction error over some of a model's parameters, and how well that pins them down."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.experiments.identification.fit.model import Mask, Model
from intersample.experiments.identification.fit.predictor import Contact, Predictor
from intersample.experiments.identification.fit.samples import Samples

_NUDGE = 1e-4  # of a parameter's unit, for its derivative
_MOST_STEPS, _MOST_SCANS = 40, 3
_SHIFTS = (-12, -8, -5, -2.5, 2.5, 5, 8)  # of the logarithm of a deviation
_SETTLED = 0.3  # a gain in log-likelihood that is not worth another step
_WIDEST_STEP = 2.0  # units
_OUTLIER = 3.0  # deviations, past which an error counts for less
_FINEST, _ROUNDING = 1e-5, 1e-8  # of a sensor's spread: the finest error that is believed
_COLLINEAR = 1e-4  # a direction whose effect cancels down to this share has none
_BLOCKS = 24  # whose scores are compared, since real errors are not independent


@dataclass(frozen=True, eq=False)
class Problem:
    """The samples, and what stays the same during one descent."""

    samples: Samples
    contact: Contact | None
    units: Vector  # a change in each parameter that is large, but not absurd
    least: Vector
    most: Vector

    def errors(self, model: Model) -> Matrix:
        """Return each sample less its prediction. A model that overflows has infinite errors."""
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
            errors: Matrix = Predictor(model, self.samples, self.contact).errors
            if np.isfinite((errors**2).sum()):
                return errors
        return np.inf + self.samples.y

    def cost(self, model: Model) -> float:
        """Return the negative log-likelihood of one sample, less a constant."""
        return float(np.log(self._deviations(self.errors(model), _ROUNDING)).sum())

    def _deviations(self, errors: Matrix, floor: float) -> Vector:
        return np.asarray(np.sqrt((errors**2).mean(axis=1) + (floor * self.samples.spread) ** 2))

    def weigher(self, model: Model) -> Callable[[Model], Vector]:
        """Return a function for a model's errors, weighted as those of this `model` call for."""
        errors = self.errors(model)
        own, believed = self._deviations(errors, _ROUNDING), self._deviations(errors, _FINEST)
        weights = 1 / np.sqrt(1 + (errors / own[:, None] / _OUTLIER) ** 2)
        weights /= believed[:, None] * (own / believed).max()
        return lambda other: (weights * self.errors(other)).T.ravel()

    def slopes(self, model: Model, free: Mask, exact: bool = False) -> tuple[Vector, Matrix]:
        """Return the weighted errors, and a row of their derivatives, in units, for each `free`."""
        weighed = self.weigher(model)
        here, rows = weighed(model), []
        for index in np.flatnonzero(free).tolist():
            value, nudge = model.values[index], _NUDGE * self.units[index]
            ahead = weighed(model.changed(index, value + nudge))
            central = exact and value - nudge >= self.least[index]
            behind = weighed(model.changed(index, value - nudge)) if central else here
            with np.errstate(invalid="ignore"):  # a filter that diverges has infinite errors
                rows.append((ahead - behind) / (2 * _NUDGE if central else _NUDGE))
        return here, np.nan_to_num(np.array(rows).reshape(-1, len(here)), posinf=0.0, neginf=0.0)

    def descend(self, model: Model, free: Mask, steps: int = _MOST_STEPS) -> Model:
        """Take Gauss-Newton steps within a trust region."""
        radius = _WIDEST_STEP
        for _ in range(steps):
            errors, slopes = self.slopes(model, free)
            weighed, pull, values = self.weigher(model), -slopes @ errors, model.values[free]
            stuck = np.where(pull < 0, values <= self.least[free], values >= self.most[free])
            slopes[stuck], pull[stuck] = 0.0, 0.0
            information = slopes @ slopes.T
            while True:
                step = _step_within(information, pull, radius)
                moved = (values + step * self.units[free]).clip(self.least[free], self.most[free])
                trial = model.changed(free, moved)
                gained = (errors @ errors - (weighed(trial) ** 2).sum()) / 2
                promised = step @ pull - step @ information @ step / 2
                if gained > 0.1 * promised or not promised > _SETTLED:
                    break
                radius = np.abs(step).max() / 4
            model = trial if gained > 0 else model
            if not gained > _SETTLED:
                break
            radius = min(2 * radius, _WIDEST_STEP) if gained > 0.5 * promised else radius
        return model

    def settle(self, model: Model, free: Mask) -> Model:
        """Descend, and again if a scan finds better noises: each has a plateau at either end."""
        structure = model.structure
        noises = np.eye(len(free))[structure.noises]
        ways = [structure.vector(pushes=1.0), *(noises if len(noises) > 1 else ())]
        for _ in range(_MOST_SCANS):
            model = self.descend(model, free)
            least = before = self.cost(model)
            for way in ways:
                for values in model.values + np.outer(_SHIFTS, way):
                    other = Model(structure, values.clip(self.least, self.most))
                    if (cost := self.cost(other)) < least - 1 / len(self.samples.t):
                        model, least = other, cost
            if least == before:
                break
        return model


def _step_within(information: Matrix, pull: Vector, radius: float) -> Vector:
    """Damp the step until it fits. What the data cannot see is then left as it is."""
    base = information + np.diag(_COLLINEAR**2 * np.diag(information))
    damping = 0.1
    while True:
        step = np.linalg.solve(base + damping * np.eye(len(pull)), pull)
        if not np.abs(step).max(initial=0.0) > radius:
            return np.asarray(step)
        damping *= 3


def regression(errors: Vector, slopes: Matrix) -> tuple[Vector, Vector]:
    """Return the Gauss-Newton step, and each parameter's standard error, in units.

    The error is the larger of the textbook one and the one that the blocks' disagreement shows.
    It is huge for a parameter that has no effect, or one that others can stand in for.
    """
    lengths = np.fmax(np.linalg.norm(slopes, axis=1), 1e-6)
    scaled = slopes / lengths[:, None]
    sizes, directions = np.linalg.eigh(scaled @ scaled.T)
    seen = sizes > _COLLINEAR**2
    inverse = directions[:, seen] / sizes[seen] @ directions[:, seen].T
    step = -inverse @ (scaled @ errors)
    starts = np.linspace(0, len(errors), _BLOCKS, endpoint=False).astype(int)
    scores = inverse @ np.add.reduceat(scaled * (errors + step @ scaled), starts, axis=1)
    variance = np.maximum(np.diag(inverse), (scores**2).sum(axis=1))
    unseen = np.linalg.norm(directions[:, ~seen], axis=1) > 0.02
    return step / lengths, np.where(unseen, np.inf, np.sqrt(variance) / lengths)
