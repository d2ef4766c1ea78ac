"""What happens once the plan is left: the `region` check, how far the stop goes, and rest."""

from typing import Any

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.formula import Formula
from intersample.core.stl.keep_out import KeepOut, keep_out
from intersample.runtime.monitor.checks.episodes import Found, Readings, Violation, Watch

REST_WINDOW = 0.1  # seconds of samples by which rest is judged, or the latest few of a slow robot
REST_SHARE = 0.01  # of the fastest that the plan changes a state: any slower is rest
_LEAST_SAMPLES = 5
_CREEP_SHARE = 0.05  # of the plan's length: a state may change by its noise in this time, at rest
_STANDARD_ERRORS = 4.0


class StopCheck:
    """Follows a stop from its first sample, and holds it to the regions that it starts out of."""

    def __init__(self, plan: Plan, spec: Formula | None, noise: Vector) -> None:
        self._plan, self._noise = plan, noise
        self._regions = keep_out(spec, plan) if spec else []
        self._watched: list[tuple[KeepOut, float, Watch]] = []  # each with its allowance
        self._first: Vector | None = None  # these two hold the time, and then the state
        self._last = np.empty(0)
        self._travel = np.zeros(len(noise))

    def samples(self, t: Vector, signals: Matrix) -> Found:
        """Take samples from after the plan was finished or abandoned."""
        rows = np.column_stack([t, signals[:, : len(self._noise)]])
        known = np.flatnonzero(np.isfinite(rows).all(axis=1))
        if not len(known):
            return []
        if self._first is None:
            self._first = rows[known[0]]
            self._begin(float(t[known[0]]), signals[known[0]])
        self._last = rows[known[-1]]
        self._travel = np.maximum(self._travel, np.abs(rows[known] - self._first).max(axis=0)[1:])
        found: Found = []
        observed = self._plan.plant.observe(signals) if self._watched else signals
        for region, allowance, watch in self._watched:
            binds = region.applies(t, self._first[0]) & (t >= self._first[0])
            depth = np.where(binds, -region.margin(t, observed), -np.inf)
            zeros = np.zeros(len(t))
            found += watch.scan(Readings(t, depth, zeros, depth - allowance, zeros + allowance / 2))
        return found

    def finish(self, t: float) -> list[Violation]:
        """Close the open episodes."""
        return [line for _, _, watch in self._watched for line in watch.finish(t)]

    def findings(self) -> dict[str, Any] | None:
        """Return the summary's `stop`, or None if there has been none."""
        if self._first is None:
            return None
        names = self._plan.plant.states
        return {
            "t": float(self._first[0]),
            "seconds": round(float(self._last[0] - self._first[0]), 9),
            "travel": dict(zip(names, self._travel.tolist(), strict=True)),
            "state": dict(zip(names, self._last[1:].tolist(), strict=True)),
        }

    def _begin(self, t: float, signals: Vector) -> None:
        erring = np.tile(signals, (1 + len(self._noise), 1))
        erring[1:, : len(self._noise)] += np.diag(self._noise)
        observed = self._plan.plant.observe(erring)
        for region in self._regions:
            margins = region.margin(np.full(len(erring), t), observed)
            allowance = float(np.abs(margins - margins[0]).sum())
            if margins[0] >= -allowance:
                wording = "the stop breaks {subject}, by {value:.4g}"
                self._watched.append((region, allowance, Watch("region", region.text, wording)))


class RestCheck:
    """Tells from the latest readings whether the robot still moves, whatever it says of itself."""

    def __init__(self, plan: Plan, noise: Vector) -> None:
        plant = self._plant = plan.plant
        self._sensors = plant.rows(plant.measured)[:, : len(noise)]
        fastest = np.abs(plant.derivative(plan.X, plan.U) @ self._sensors.T).max(axis=(0, 1))
        creep = np.abs(self._sensors) @ noise / max(REST_WINDOW, _CREEP_SHARE * plan.duration)
        # Where a state's rate is another state, as with a position, a stuck sensor cannot hide it.
        plain = ((plant.A != 0).sum(axis=1) == 1) & ~plant.B.any(axis=1) & (plant.offset == 0)
        read = np.outer(plain & (np.diag(plant.A) == 0), np.isin(plant.states, plant.measured))
        self._kinematics = self._sensors @ (plant.A * read)
        creep = np.maximum(creep, np.abs(self._kinematics) @ noise)
        self._slowest = np.maximum(REST_SHARE * fastest, creep)
        self._recent = np.empty((0, 1 + len(noise)))

    def samples(self, t: Vector, x: Matrix) -> None:
        """Take samples at rising times."""
        rows = np.concatenate([self._recent, np.column_stack([t, x])])
        first = int(rows[:, 0].searchsorted(t[-1] - REST_WINDOW - TIME_TOLERANCE))
        self._recent = rows[max(min(first, len(rows) - _LEAST_SAMPLES), 0) :]

    def motion(self, frozen: bool = False) -> str | None:
        """Return what speaks against rest, or None if the robot was seen to be still.

        A `frozen` robot sends nothing once it has stopped, so its last speeds may clear it.
        """
        t, x = self._recent[:, 0], self._recent[:, 1:]
        if not len(t) or not np.abs(x).max() < 1e100:
            return "its last states are missing"
        if (
            frozen
            and self._kinematics.any()
            and (abs(self._kinematics @ x[-1]) <= self._slowest).all()
        ):
            return None
        if len(t) < _LEAST_SAMPLES:
            return "too few of its states were seen"
        slope, implied = _trend(t, x @ self._sensors.T)[1], _trend(t, x @ self._kinematics.T)[0]
        rates, doubts = np.abs([slope, implied]).swapaxes(0, 1)
        moving = (rates - _STANDARD_ERRORS * doubts > self._slowest).any(axis=0)
        if not moving.any():
            return None
        sensor = int(moving.argmax())
        name = self._plant.label(self._plant.measured[sensor])
        return f"{name} was still changing by {rates[:, sensor].max():.3g} a second"


def _trend(t: Vector, y: Matrix) -> Array:
    """Return `[mean, slope][value, standard error][column]` of a line through each column."""
    t, mean = t - t.mean(), y.mean(axis=0)
    noise = np.sqrt((np.diff(y, 2, axis=0) ** 2).mean(axis=0) / 6)  # motion is smooth
    slope = t @ (y - mean) / (t @ t)
    return np.array([[mean, noise / np.sqrt(len(t))], [slope, noise / np.sqrt(t @ t)]])
