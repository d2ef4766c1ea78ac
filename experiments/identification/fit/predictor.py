"""A model's Kalman predictor and smoother, run over whole arrays at once."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from intersample.core.arrays import Matrix
from intersample.core.system.feedback.linear import riccati_gain
from intersample.core.system.hold import zero_order_hold
from intersample.experiments.identification.fit.model import Mask, Model
from intersample.experiments.identification.fit.samples import Samples

_RAISES = 8
_FORGOTTEN = 1e-15  # what is left of a state, once a filter no longer remembers it


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A motion and a disturbance that obey the model exactly, and pass close to the samples."""

    x: Matrix
    pushes: Matrix  # on each of the structure's channels
    predicted: Matrix  # each state from the samples before it alone


@dataclass(frozen=True, eq=False)
class Contact:
    """How dry friction acts on each state at each sample, as an earlier model saw it."""

    x: Matrix
    moving: Matrix  # the state's mean sign over the period
    stuck: Mask

    def signs(self, model: Model, u: Matrix) -> Matrix:
        """Return the share of each friction that acts. Stuck, it takes whatever pulls the state.

        So those samples fit any model alike, and do not hold a fit to the earlier one.
        """
        return np.where(self.stuck, self.holding(model, u).clip(-1, 1), self.moving)

    def holding(self, model: Model, u: Matrix) -> Matrix:
        """Return the share of each friction that would keep its state as it is."""
        grip, n = model["friction"] * np.diag(model.rubbing), len(self.x)
        terms = model.terms / np.where(grip > 0, grip, np.inf)[:, None]
        return np.asarray(terms[:, :n] @ self.x + terms[:, n:-1] @ u + terms[:, -1:])


class Predictor:
    """Predicts each sample from those before it. With no `contact`, there is no friction."""

    def __init__(self, model: Model, samples: Samples, contact: Contact | None) -> None:
        plant, n = model.structure.guess, len(model.terms)
        self._samples, rows = samples, plant.rows(plant.measured)
        self.A, self.held = zero_order_hold(model.terms[:, :n], np.eye(n), samples.period)
        self.u = acting_input(samples, model["delay"][0], model["lag"][0])
        self.forced = self.held @ model.terms[:, n:-1] @ self.u + self.held @ model.terms[:, -1:]
        if samples.every > 1:  # the input was not held, and its slope within a period counts
            at = np.arange(len(samples.t))
            after, before = (self.u[:, np.clip(at + way, *samples.ends)] for way in (1, -1))
            moment = (1 - samples.every**-2) * samples.period**2 / 24 * (after - before)
            self.forced -= model.terms[:, :n] @ model.terms[:, n:-1] @ moment
        self.C, self.unforced = rows[:, :n], samples.y - rows[:, -1:]
        if rows[:, n:-1].any():  # a sensor reads the input that has just been applied
            earlier = np.maximum(np.arange(len(samples.t)) - 1, samples.ends[0])
            self.unforced = self.unforced - rows[:, n:-1] @ self.u[:, earlier]
        self._pushes, self._noise = model.pushes, np.exp(model["noise"])
        seen = self.C / self._noise[:, None]
        for _ in range(_RAISES):  # with next to no disturbance, an unstable plant's gain overflows
            kicks = self._kicks = self.held @ model.directions * self._pushes
            gain = riccati_gain(self.A.T, seen.T, kicks @ kicks.T, np.ones(len(seen))).T
            loop = self.A - self.A @ gain @ seen
            if np.isfinite(loop).all() and np.abs(np.linalg.eigvals(loop)).max() < 1 + 1e-6:
                break
            self._pushes = 30 * self._pushes
        self._gain = self.A @ gain / self._noise
        self._loop = loop
        # The inverse of the innovations' covariance.
        self._trust = (np.eye(len(seen)) - seen @ gain) / np.outer(self._noise, self._noise)
        drive = self.forced + self._gain @ self.unforced
        if contact and model["friction"].any():
            drive -= self.held @ (model.rubbing * model["friction"]) @ contact.signs(model, self.u)
        self.x = recursion(self._loop, drive)
        self.errors = self.unforced - self.C @ self.x
        if np.isfinite(self.errors).all() and np.isfinite(self._trust).all():
            self._fit_starts()

    def _fit_starts(self) -> None:
        """Give each stretch the first state that explains it best."""
        stretches = self._samples.stretches
        fading = _powers(self._loop, max(part.stop - part.start for part in stretches))
        weights = np.sqrt(np.abs(np.diag(self._trust)))[:, None]
        seen = weights * (self.C @ fading)
        for part in stretches:
            count = min(part.stop - part.start, len(fading))
            reach, basis = (
                slice(part.start, part.start + count),
                seen[:count].reshape(-1, len(self.A)),
            )
            units = np.fmax(np.abs(basis).max(axis=0), 1e-300)
            wanted = (weights * self.errors[:, reach]).T.ravel()
            change = (fading[:count] @ (np.linalg.lstsq(basis / units, wanted)[0] / units)).T
            self.x[:, reach] += change
            self.errors[:, reach] -= self.C @ change

    def smoothed(self) -> Smoothed:
        """Use the later samples as well, by the disturbance smoother's backward pass."""
        kicks, blur = self._kicks, self._gain * self._noise
        sources = kicks @ kicks.T + blur @ blur.T
        covariance = solve_discrete_lyapunov(self._loop * (1 - 1e-12), sources, method="bilinear")
        news = self.C.T @ self._trust @ self.errors
        parts = [recursion(self._loop.T, news[:, p][:, ::-1]) for p in self._samples.stretches]
        later = np.hstack([part[:, ::-1] for part in parts])
        x = self.x + covariance @ (news + self._loop.T @ later)
        return Smoothed(x, self._pushes[:, None] * (kicks.T @ later), self.x)


def acting_input(samples: Samples, delay: float, lag: float) -> Matrix:
    """Return the input that reaches the plant, as its mean over each period."""
    u, whole = samples.u, math.floor(delay / samples.period)
    if delay:
        share, at = delay / samples.period - whole, np.arange(len(samples.t)) - whole
        newer, older = (u.take(np.clip(k, *samples.ends), axis=1) for k in (at, at - 1))
        u = newer + share * (older - newer)
    if lag > 0:
        closed = -math.expm1(-samples.period / lag)
        steps = np.where(np.diff(samples.ends[0], append=-1), 0.0, np.diff(u, append=0.0))
        gap = recursion((1 - closed) * np.eye(len(u)), steps)
        u = u - gap * closed * lag / samples.period
    return u


def recursion(F: Matrix, w: Matrix) -> Matrix:
    """Return x, where x[0] = 0 and x[k + 1] = F x[k] + w[k]. Each pass doubles what is summed."""
    x = np.zeros_like(w, order="C")
    x[:, 1:] = w[:, :-1]
    reach = 1
    while reach < x.shape[1] and not _is_forgotten(F):
        x[:, reach:] += F @ x[:, :-reach]
        F, reach = F @ F, 2 * reach
    return x


def _powers(F: Matrix, most: int) -> Matrix:
    """Return I, F, F^2 and so on, until there are `most` of them or they vanish."""
    powers = np.eye(len(F))[None]
    while len(powers) < most and not _is_forgotten(F):
        powers, F = np.concatenate([powers, powers @ F]), F @ F
    return powers[:most]


def _is_forgotten(F: Matrix) -> bool:
    return bool(np.abs(F).max() < _FORGOTTEN)
