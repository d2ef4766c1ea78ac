"""A steady-state Kalman filter for a plant's states, and for a constant load on its inputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from intersample.core.arrays import Matrix, Vector, finite_array
from intersample.core.errors import InputError
from intersample.core.system.feedback.linear import peak_response, riccati_gain
from intersample.core.system.feedback.observability import hidden_states, require_observable
from intersample.core.system.hold import zero_order_hold
from intersample.core.system.plant import Plant, per_state

# Shares of a signal's size, for the bounds that are not stated.
_LEAST_NOISE, _MOST_NOISE = 1e-3, 1e-2
ASSUMED_DISTURBANCE = 0.1  # on each input, if none is stated
_LEAST_DISTURBANCE = 0.01  # on each input, since no model is exact
_APART = 0.2  # of an input's disturbance, on each state by itself: B's proportions may be off
_LEAST_DRIFT = 1e-4  # a second, so that a state that no input moves is corrected too

_USUAL_NOISE = 1e-3  # in the sensor's own unit: a millimetre, or a count of a common encoder

_LOAD_PACE = 0.25  # of the states' pace; a quicker load would take their errors for its own
_LOAD_DELAYS = 8.0  # the load's least time constant, in delays of the loop that it closes
_LEAST_DELAY = 0.004  # seconds

_NONE: Mapping[str, float] = MappingProxyType({})


@dataclass(frozen=True, eq=False)
class KalmanFilter:
    """Estimates s = (states, loads) from y, which is measured every `period` seconds.

    With u the input that was held since the sample before, and 1 for the constant terms:

        predicted = A s + B (u, 1)
        s = predicted + gain (y - C predicted - D (u, 1))
    """

    period: float
    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    gain: Matrix
    first: Matrix  # for the first sample, in place of `gain`: it takes the sensors at their word
    load: Matrix  # `load @ s` is the load on each input; 0 where the sensors cannot tell it
    noise: Vector  # the bound on each sensor's error that it was designed for
    error: Vector  # each state's greatest error of estimation, within the bounds of the design

    @classmethod
    def design(
        cls,
        plant: Plant,
        period: float,
        sizes: Vector,
        noise: Mapping[str, float] = _NONE,
        disturbance: Mapping[str, float] = _NONE,
        delay: float = 0.0,
    ) -> "KalmanFilter":
        """Design for these bounds, each taken as the deviation of a white noise.

        `sizes`, one for each signal, scale the bounds that are not stated. `delay` is that of the
        loop that will cancel the load.
        """
        require_observable(plant)
        n, m = plant.B.shape
        rows = plant.rows(plant.measured)
        stated = np.array([noise.get(name, 0.0) for name in plant.measured])
        sensor = np.where(stated > 0, stated, assumed_noise(np.abs(rows[:, :-1]) @ sizes))
        share = _LEAST_DISTURBANCE if any(disturbance.values()) else ASSUMED_DISTURBANCE
        least = sizes * np.repeat([_LEAST_DRIFT, share], [n, m])
        pushes = np.maximum(per_state("disturbance", disturbance, plant.signals, 0.0), least)
        pushes[:n] = np.maximum(pushes[:n], _APART * np.abs(plant.B) @ pushes[n:])
        quickest = 1 / (_LOAD_DELAYS * max(delay + period, _LEAST_DELAY))
        # A place whose speed is measured too would be worked out from that, and corrected late.
        own = np.array(
            [sensor[plant.measured.index(s)] if s in plant.measured else 0 for s in plant.states]
        )
        known = ~plant.A[:, own == 0].any(axis=1)
        pushes[:n] = np.maximum(pushes[:n], known * own * quickest)

        A, held = zero_order_hold(plant.A, np.eye(n), period, np.tile(sizes[:n], 2))
        B, C = held @ plant.B, rows[:, :n]
        kicks = np.hstack([held, B]) * pushes
        plain = _gain(A, C, kicks, sensor, sizes[:n])
        poles = np.sort(np.abs(np.linalg.eigvals(A - plain @ C @ A)))
        pace = -math.log(max(poles[(n - 1) // 2], 1e-9))  # the median mode's decay in a period
        pace = min(_LOAD_PACE * pace, period * quickest)

        loads = _visible_loads(plant, C)
        count = len(loads)
        load = np.hstack([np.zeros((m, n)), np.eye(m)[:, loads]])
        A = np.vstack([np.hstack([A, B[:, loads]]), np.eye(count, n + count, k=n)])
        B = np.pad(np.column_stack([B, held @ plant.offset]), ((0, count), (0, 0)))
        C, kicks = np.pad(C, ((0, 0), (0, count))), np.pad(kicks, ((0, count), (0, 0)))
        # A load wanders at the pace at which it is to be learnt, against all that acts like it.
        alike = np.abs(np.linalg.pinv(plant.B / sizes[:n, None])) @ (pushes[:n] / sizes[:n])
        wander = _load_directions(plant, C, loads, sizes) * (pushes[n:] + alike) * pace
        gain = _gain(A, C, np.hstack([kicks, wander]), sensor, np.r_[sizes[:n], sizes[n:][loads]])

        kept = np.eye(n + count) - gain @ C
        causes = np.hstack([kept @ kicks, gain * sensor])
        error = peak_response(kept @ A, causes, np.eye(n, n + count))
        scale = np.r_[sizes[:n], np.zeros(count)]
        first = scale[:, None] * np.linalg.pinv(C * scale / sensor[:, None]) / sensor
        return cls(period, A, B, C, rows[:, n:], gain, first, load, sensor, error)

    def update(self) -> tuple[Matrix, Matrix]:
        """Return F and G of one whole step: s = F s + G (u, 1) + gain y."""
        kept = np.eye(len(self.A)) - self.gain @ self.C
        return kept @ self.A, kept @ self.B - self.gain @ self.D

    def controller(self, gain: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """Return F, L and H of the feedback that the executor adds to the planned input.

        With e = measured - planned: s = F s + L e, from s = `first` e, and the feedback is -H s.
        """
        F, G = self.update()
        H = self.load + gain @ np.eye(gain.shape[1], len(F))
        return F - G[:, :-1] @ H, self.gain, H

    def to_json(self) -> dict[str, Any]:
        """Return the plain values that `from_json` reads."""
        return {key: np.asarray(value).tolist() for key, value in vars(self).items()}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "KalmanFilter":
        """Undo `to_json`."""
        size, sensors, inputs = len(values["A"]), len(values["C"]), len(values["load"])
        shapes = {
            "A": (size, size),
            "B": (size, inputs + 1),
            "C": (sensors, size),
            "D": (sensors, inputs + 1),
            "gain": (size, sensors),
            "first": (size, sensors),
            "load": (inputs, size),
            "noise": (sensors,),
            "error": (len(values["error"]),),
        }
        arrays = {k: finite_array(f"filter: {k}", values[k], len(v)) for k, v in shapes.items()}
        if wrong := [key for key, shape in shapes.items() if arrays[key].shape != shape]:
            raise InputError(f"filter: {wrong[0]} must have the shape {shapes[wrong[0]]}.")
        return cls(float(finite_array("filter: period", values["period"], 0)), **arrays)


def assumed_noise(sizes: Vector) -> Vector:
    """Return the greatest error of sensors with signals of these sizes, where none is stated."""
    return np.asarray(np.clip(_USUAL_NOISE, _LEAST_NOISE * sizes, _MOST_NOISE * sizes))


def _gain(A: Matrix, C: Matrix, kicks: Matrix, sensor: Vector, sizes: Vector) -> Matrix:
    """Solve the dual of LQR, in units of the sizes."""
    kicks, seen = kicks / sizes[:, None], C * sizes / sensor[:, None]
    dual = riccati_gain((A * sizes / sizes[:, None]).T, seen.T, kicks @ kicks.T, np.ones(len(C)))
    gain: Matrix = sizes[:, None] * dual.T / sensor
    if not np.isfinite(gain).all():
        raise InputError(
            "[plant] measured: the sensors tell too little of the states at this rate for a "
            "filter to follow them. Measure more, or raise [executor] rate."
        )
    return gain


def _visible_loads(plant: Plant, C: Matrix) -> list[int]:
    """Return as many inputs as the sensors can tell apart the loads on."""
    loads: list[int] = []
    for candidate in range(len(plant.inputs)):
        count = len(loads) + 1
        A = np.pad(np.hstack([plant.A, plant.B[:, [*loads, candidate]]]), ((0, count), (0, 0)))
        if not hidden_states(A, np.pad(C, ((0, 0), (0, count)))):
            loads.append(candidate)
    return loads


def _load_directions(plant: Plant, C: Matrix, loads: list[int], sizes: Vector) -> Matrix:
    """Return, for a load on each input, the change in (states, loads) that would look the same.

    A load with no place of its own may pass for a state, as it does for a constant `g`.
    """
    n = len(plant.states)
    units = np.r_[sizes[:n], sizes[n:][loads]]
    rates = np.hstack([plant.A, plant.B[:, loads]]) * units / sizes[:n, None]
    seen = C * units / np.maximum(np.abs(C) @ units, 1e-300)[:, None]
    effects = np.pad(plant.B / sizes[:n, None], ((0, len(C)), (0, 0)))
    return np.asarray(units[:, None] * np.linalg.lstsq(np.vstack([rates, seen]), effects, None)[0])
