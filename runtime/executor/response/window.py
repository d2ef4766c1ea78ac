"""The input that a robot seems to have had, from how it moved over a short window.

Least squares finds the state at the window's start and one constant load on the inputs that
explain the readings. So it needs no speed sensor, and no estimate that trusts the model.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Matrix, Vector
from intersample.core.system.hold import zero_order_hold
from intersample.runtime.executor.response.senses import Senses

_SHORTEST, _LONGEST = 0.02, 60.0  # seconds
_LONGER = 1.6  # the factor between the windows that are tried
_CLEAR, _USABLE = 0.2, 0.3  # of an input's size: the error in its load that is sought, and borne
_FEWEST_STEPS = 4
_LEAST_SHARE = 0.05  # of a load, that the fit must find
_BLUR = 1e-3  # of an input's size: more of the state than this in a load, and it cannot be told


@dataclass(frozen=True, eq=False)
class Window:
    """The shortest window in which the loads stand out from the noise."""

    seconds: float
    steps: int
    on_readings: Matrix
    on_inputs: Matrix  # on each step's mean input, and then on 1
    weights: Matrix  # [step][input]: how much each step's input counts; they sum to 1
    error: Vector  # of each load; infinite where the sensors cannot tell it

    @classmethod
    def design(cls, senses: Senses) -> "Window":
        """Try longer and longer windows."""
        n, effort = len(senses.plant.states), senses.envelope.input_size
        steps = max(_FEWEST_STEPS, n - len(senses.C) + 2)
        seconds = max(_SHORTEST, steps * senses.period, 2 * senses.delay)
        tried: list[tuple[float, float, Window]] = []
        while not tried or seconds < _LONGEST:
            window = cls._of(senses, seconds, steps)
            shares = window.error / effort
            tried.append((np.minimum(shares, 1e3).clip(_CLEAR).sum(), seconds, window))
            if not (shares[np.isfinite(shares)] > _CLEAR).any():
                break
            seconds *= _LONGER
        return min(tried, key=lambda entry: entry[:2])[2]

    @classmethod
    def _of(cls, senses: Senses, seconds: float, steps: int) -> "Window":
        plant, envelope = senses.plant, senses.envelope
        n, m = plant.B.shape
        drive = np.column_stack([plant.B, plant.offset])
        with np.errstate(all="ignore"):
            A, B = zero_order_hold(plant.A, drive, seconds / steps)
            # Each state, from the first one, every step's input, and 1.
            states = [np.eye(n, n + steps * m + 1)]
            for step in range(steps):
                states.append(A @ states[-1])
                states[-1][:, n + step * m : n + (step + 1) * m] += B[:, :m]
                states[-1][:, -1] += B[:, m]
            readings = np.nan_to_num(senses.C @ np.array(states), posinf=0.0, neginf=0.0)
        readings[..., -1] += senses.zero
        first, known = np.hsplit(readings.reshape(-1, readings.shape[2]), [n])
        loads = known[:, :-1].reshape(-1, steps, m).sum(axis=1)
        noise, sizes = (
            np.tile(senses.noise, steps + 1),
            np.r_[envelope.state_size, envelope.input_size],
        )
        fit = np.linalg.pinv(np.hstack([first, loads]) * sizes / noise[:, None], 1e-11)
        on_readings = (fit / noise * sizes[:, None])[n:]
        # Inputs that do the same share a load in that fit. Each is judged as if it had it all.
        share = np.diag(on_readings @ loads)
        blurred = np.abs(on_readings @ first) @ envelope.state_size > _BLUR * envelope.input_size
        told = (share > _LEAST_SHARE) & ~blurred
        on_readings = on_readings / np.where(told, share, 1.0)[:, None]
        on_inputs = on_readings @ known
        weights = np.einsum("jsj->sj", on_inputs[:, :-1].reshape(m, steps, m))
        error = np.where(told, np.linalg.norm(on_readings * noise, axis=1), np.inf)
        return cls(seconds, steps, on_readings, on_inputs, weights, error)

    def usable(self, effort: Vector) -> NDArray[np.bool_]:
        """Tell which loads are known well enough to judge an input of this size by."""
        return np.asarray(self.error <= _USABLE * effort)

    def look(self, t: Vector, y: Matrix, u: Matrix) -> tuple[Vector, Vector] | None:
        """Return the mean input and the load, over the window that ends with these samples.

        Each input was applied up to its sample. None if the samples leave much of the window out.
        """
        grid = t[-1] + np.linspace(-self.seconds, 0.0, self.steps + 1)
        step, gaps = self.seconds / self.steps, np.diff(t)
        if t[0] > grid[0] + 1e-9 or gaps[t[1:] > grid[0]].max() > 2.5 * step:
            return None
        areas = np.vstack([0 * u[:1], np.cumsum(u[1:] * gaps[:, None], axis=0)])
        place = np.interp(grid, t, np.arange(len(t)))
        index = np.minimum(place.astype(int), len(t) - 2)
        both = np.hstack([y, areas])
        both = both[index] + (place - index)[:, None] * (both[index + 1] - both[index])
        means = np.diff(both[:, y.shape[1] :], axis=0) / step
        load = self.on_readings @ both[:, : y.shape[1]].ravel()
        return (self.weights * means).sum(axis=0), load - self.on_inputs @ np.append(means, 1.0)
