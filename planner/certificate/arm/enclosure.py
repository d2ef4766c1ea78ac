"""An arm's points and torques along a plan: polynomials, and how far the truth is from them."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from intersample.core.arrays import Array, Vector
from intersample.core.mechanism.arm import Arm, smooth_torques
from intersample.core.polynomials.piecewise import Piecewise
from intersample.planner.certificate.arm.models import EPSILON, Model, trig

_ORDERS = 12  # of a model, unless the plan's polynomials have more
_SWING = 1.0  # rad; all the joints together turn at most this far from a piece's mean, at first
_MOST_PIECES = 2**17
_MOST_SPLITS = 256  # of an interval
_BATCH = 512  # pieces at once
_TIGHT_POINT, _TIGHT_TORQUE = 1e-8, 1e-4  # remainders, of the largest coordinate or torque


@dataclass(frozen=True)
class Enclosure:
    """At every instant, each true value is within its `errors` of `curves`."""

    curves: Piecewise  # the signals, the coordinates, and the torques if they were asked for
    errors: Vector


def enclose(arm: Arm, trajectory: Piecewise, torques: bool, tight: bool = True) -> Enclosure:
    """Return the enclosure, on pieces that are halved until it is `tight`. It is sound on any."""
    intervals, _, signals = trajectory.coefficients.shape
    swings = np.abs(trajectory.coefficients[:, 1:, arm.positions]).sum(axis=1)
    swing = sum(abs(b.ratio) * swings[:, b.driver] * (not b.sliding) for b in arm.bodies)
    most = max(1, min(_MOST_SPLITS, _MOST_PIECES // intervals))
    splits, first_torque = (
        int(np.clip(np.ceil(np.max(swing) / _SWING), 1, most)),
        len(arm.coordinates),
    )
    while True:
        series, error = _split(trajectory.coefficients, splits)
        starts = range(0, len(series), _BATCH)
        parts = [_batch(arm, series[i : i + _BATCH], error, torques) for i in starts]
        further = np.concatenate([curves for curves, _ in parts])
        errors = np.nan_to_num(np.max([errors for _, errors in parts], axis=0), nan=np.inf)
        sizes = np.abs(further[:, 0]).max(axis=0)
        allowed = np.full(len(sizes), _TIGHT_POINT * sizes[:first_torque].max(initial=0.0))
        allowed[first_torque:] = _TIGHT_TORQUE * sizes[first_torque:].max(initial=0.0)
        if not tight or 2 * splits > most or (errors <= allowed + 1e-12).all():
            break
        splits *= 2
    if torques:  # dry friction may act either way
        errors[first_torque:] += [joint.friction for joint in arm.joints]
    curves = Piecewise(trajectory.tau / splits, np.concatenate([series, further], axis=2))
    return Enclosure(curves, np.concatenate([np.zeros(signals), errors]))


def _split(series: Array, splits: int) -> tuple[Array, Vector]:
    """Return the same polynomials on equal pieces of each interval, and each signal's rounding."""
    intervals, orders, signals = series.shape
    points = chebyshev.chebpts1(orders)
    places = (points + 1 + 2 * np.arange(splits)[:, None]) / splits - 1
    maps = np.linalg.solve(*(chebyshev.chebvander(x, orders - 1) for x in (points, places)))
    pieces = (maps @ series[:, None]).reshape(intervals * splits, orders, signals)
    error = 8 * orders**2 * EPSILON * np.abs(series).sum(axis=1).max(axis=0)
    return np.pad(pieces, ((0, 0), (0, max(0, _ORDERS - orders)), (0, 0))), error


def _batch(arm: Arm, series: Array, error: Vector, torques: bool) -> tuple[Array, Vector]:
    signals = [Model.of(own.copy(), float(e)) for own, e in zip(series.T, error, strict=True)]
    with np.errstate(over="ignore", invalid="ignore"):  # a remainder may be infinite
        found = arm.locate(signals, trig)
        if torques:
            found += smooth_torques(arm.joints, arm.bodies, arm.motion(signals), trig)
    zero = Model.of(np.zeros_like(signals[0].series), 0.0)
    models = [zero + value for value in found]  # what no joint moves is a plain number
    curves = np.array([model.series for model in models]).reshape(-1, *zero.series.shape).T
    return curves, np.array([model.error.max() for model in models]) * (1 + 1e-9)
