"""[uncertainty] from a log: what it takes for the fitted linear plant to reproduce every sample."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from intersample.core.arrays import Matrix, Vector
from intersample.core.system.plant import Plant
from intersample.core.system.uncertainty import Uncertainty
from intersample.experiments.identification.fit.model import Model, growth_of
from intersample.experiments.identification.fit.predictor import Contact, Predictor
from intersample.experiments.identification.fit.samples import Log, Samples, readings, step_of
from intersample.experiments.identification.fit.search import Fit, contact_of

MARGIN = 1.25  # on each greatest value that was seen

_SIGMAS = 4.0  # standard errors in a bound
_LEAST_GAIN, _MOST_GAIN = 0.02, 0.9
_LEAST_NOISE = 1e-4  # of a sensor's spread, so that no filter takes a sensor for perfect
_LEAST_PUSH = 0.005  # of an input's peak, or of a state's rate
_START = 0.005  # of a state's range in the log, which is about what `home` reaches under friction
_WANDER = 0.025  # likewise, for an unstable plant
_START_NOISES = 2.0
_SLOW = 0.05  # of a speed's peak
_REFINEMENTS = 8
_NO_DELAY = 0.2  # of a period: a fit does not resolve less


@dataclass(frozen=True, eq=False)
class Unexplained:
    """The disturbance and the sensor errors with which the linear plant gives exactly the log."""

    x: Matrix
    pushes: Matrix  # on each of the structure's channels, dry friction included
    noise: list[tuple[Vector, Vector]]  # each sensor's own times, and its errors


def unexplained(model: Model, samples: Samples, log: Log) -> Unexplained:
    """Smooth the whole log with the fitted model."""
    contact = contact_of(model, samples)
    rubbing = np.linalg.lstsq(model.directions, model.rubbing * model["friction"])[0]
    predictor = Predictor(model, samples, contact)
    smoothed, signs = predictor.smoothed(), contact.signs(model, predictor.u)
    # Near rest, friction takes any value within its size. A guess at it would show as spikes.
    slow = np.abs(smoothed.x) < _SLOW * np.abs(smoothed.x).max(axis=1, keepdims=True)
    for _ in range(_REFINEMENTS if rubbing.any() else 0):
        signs = (signs - slow * (np.linalg.pinv(rubbing) @ smoothed.pushes)).clip(-1, 1)
        predictor = Predictor(model, samples, Contact(smoothed.x, signs, np.zeros_like(slow)))
        smoothed = predictor.smoothed()
    fitted = samples.y - predictor.unforced + predictor.C @ smoothed.x
    noise = [
        _off(samples, row, *readings(log.t, raw)) for row, raw in zip(fitted, log.y.T, strict=True)
    ]
    return Unexplained(smoothed.x, smoothed.pushes - rubbing @ signs, noise)


def _off(samples: Samples, fitted: Vector, t: Vector, raw: Vector) -> tuple[Vector, Vector]:
    """Compare with the readings as they came, since resampling smooths them."""
    times, errors = [], []
    for part in samples.stretches:
        grid = samples.t[part]
        inside = slice(*np.searchsorted(t, grid[[0, -1]]))
        times.append(t[inside])
        errors.append(raw[inside] - CubicSpline(grid, fitted[part])(t[inside]))
    return np.concatenate(times), np.concatenate(errors)


def bounds(fit: Fit, samples: Samples, log: Log, rest: Unexplained, link: float) -> Uncertainty:
    """Return the bounds. `link` is the seconds by which a run's own link delays its feedback."""
    model, plant = fit.model, fit.model.structure.guess
    channels, n = model.structure.channels, len(plant.states)
    steps = np.array([step_of(raw) for raw in log.y.T])
    seen = np.array([np.abs(errors).max(initial=0.0) for _, errors in rest.noise])
    noise = MARGIN * np.max([seen, steps / 2, _LEAST_NOISE * samples.spread], axis=0)
    rates = np.abs(model.terms[:, :-1] * np.vstack([rest.x, samples.u]).std(axis=1)).max(axis=1)
    least = _LEAST_PUSH * np.r_[rates, np.abs(samples.u).max(axis=1)][channels]
    pushes = MARGIN * np.maximum(np.abs(rest.pushes).max(axis=1), least)

    B, doubts = model.terms[:, n:-1], fit.errors[: model.terms.size].reshape(n, -1)[:, n:-1]
    gain = max(_LEAST_GAIN, _SIGMAS * (doubts[B != 0] / np.abs(B[B != 0])).max(initial=0.0))
    sensors = dict(zip(plant.measured, noise.tolist(), strict=True))
    start = _start(model.plant(), rest.x, sensors)
    delay, lag = (max(float(model[key][0]), 0.0) for key in ("delay", "lag"))
    delay *= delay > _NO_DELAY * samples.period
    return Uncertainty(
        gain=rounded_up(min(gain, _MOST_GAIN)),
        disturbance={
            plant.signals[c]: rounded_up(p) for c, p in zip(channels, pushes, strict=True)
        },
        noise={name: rounded_up(bound) for name, bound in sensors.items()},
        start=dict(zip(plant.states, map(rounded_up, start), strict=True)),
        delay=rounded_up(MARGIN * delay + link),
        # A late input is late for the plan as well as for feedback, and only `lag` covers that.
        lag=rounded_up(MARGIN * (lag + delay)),
    )


def _start(plant: Plant, x: Matrix, noise: dict[str, float]) -> Vector:
    """Return how near to x0 the robot can be brought. One that balances never stands still."""
    growth = growth_of(plant)
    start = _START_NOISES * np.array([noise.get(name, 0.0) for name in plant.states])
    positions, speeds = plant.positions_and_speeds()
    start[speeds] = np.maximum(start[speeds], growth * start[positions])
    return np.asarray(np.maximum(start, (_WANDER if growth else _START) * np.ptp(x, axis=1)))


def rounded_up(value: float) -> float:
    """Round up to two digits."""
    if not value > 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")
