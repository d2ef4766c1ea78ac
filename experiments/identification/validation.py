"""Predicting samples that were not fitted, from their input alone, a window at a time."""

from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Array, Matrix
from intersample.experiments.identification.fit.model import Model
from intersample.experiments.identification.fit.predictor import Predictor
from intersample.experiments.identification.fit.samples import Samples
from intersample.experiments.identification.fit.search import contact_of

_WINDOWS = 8
_SHORTEST = 4  # samples in a window
_SETTLING = 20  # samples that the filter is given before the first window
_GROWTH = 1.0  # time constants of an unstable plant in a window; any error grows after that
_ABOVE_NOISE = 3.0  # a sensor that moves by less than this many times its noise gets no score


@dataclass(frozen=True, eq=False)
class Validation:
    """Arrays are [sensor][window][sample]. Each window starts from the filter's state."""

    t: Matrix
    measured: Array
    predicted: Array  # with the dry friction
    linear: Array  # by the plant alone
    scores: dict[str, float | None]  # the share of each sensor's motion that was predicted

    @property
    def horizon(self) -> float:
        """The seconds that a window looks ahead."""
        return float(self.t[0, -1] - self.t[0, 0])


def validate(model: Model, samples: Samples) -> Validation:
    """Score the model: 1 - rms(error) / rms(motion since the window began)."""
    predictor = Predictor(model, samples, contact_of(model, samples))
    growth = max(np.linalg.eigvals(model.terms[:, : len(model.terms)]).real.max(), 1e-12)
    longest = max(part.stop - part.start for part in samples.stretches)
    length = min(
        (len(samples.t) - _SETTLING) / _WINDOWS, longest / 2, _GROWTH / growth / samples.period
    )
    length = max(int(length), _SHORTEST)
    settled = min(length // 2, _SETTLING)
    starts = [
        k for p in samples.stretches for k in range(p.start + settled, p.stop - length + 1, length)
    ]
    at = np.add.outer(starts, np.arange(length))
    measured, direct = samples.y[:, at], (samples.y - predictor.unforced)[:, at]
    grips = predictor.held @ (model.rubbing * model["friction"])
    predicted, linear = (direct + _run(predictor, at, each) for each in (grips, 0 * grips))
    error, motion = (
        np.sqrt(((measured - other) ** 2).mean(axis=(1, 2)))
        for other in (predicted, measured[:, :, :1])
    )
    noise = np.minimum(predictor.errors.std(axis=1), np.diff(measured, 2).std(axis=(1, 2)) / 2)
    scores = {
        name: float(1 - error[i] / motion[i]) if motion[i] > _ABOVE_NOISE * noise[i] else None
        for i, name in enumerate(model.structure.guess.measured)
    }
    return Validation(samples.t[at], measured, predicted, linear, scores)


def _run(predictor: Predictor, at: Array, grips: Matrix) -> Array:
    """Step all the windows together. Friction takes what stops its state, up to its size."""
    x, path = predictor.x[:, at[:, 0].astype(int)], []
    rubbing = np.flatnonzero(np.diag(grips) > 0)
    for column in at.T.astype(int):
        path.append(predictor.C @ x)
        x = predictor.A @ x + predictor.forced[:, column]
        for i in rubbing:
            x = x - np.outer(grips[:, i], (x[i] / grips[i, i]).clip(-1, 1))
    return np.stack(path, axis=-1)
