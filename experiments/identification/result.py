"""All that is found from one log, and what its user should be told about it."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.errors import InputError
from intersample.core.system.feedback.observability import require_observable
from intersample.core.system.plant import Plant
from intersample.core.system.uncertainty import Uncertainty
from intersample.experiments.identification.bounds import MARGIN, Unexplained, bounds, unexplained
from intersample.experiments.identification.fit.model import Structure, terms_of
from intersample.experiments.identification.fit.samples import Log, Samples, in_order, resample
from intersample.experiments.identification.fit.search import Fit, fit, retuned
from intersample.experiments.identification.validation import Validation, validate

EVIDENCE = (
    "Bounds from data are evidence, not proof: they cover the motion in this log, with a margin, "
    "and another day or a faster move may exceed them."
)
GOOD_SCORE = 0.6

_SPIKE = 3.0  # times the 99th percentile: a peak beyond it is a single event


class Term(NamedTuple):
    """One entry of A, B or the offset."""

    name: str
    guess: float
    value: float
    error: float | None  # its standard error, if it was fitted
    determined: bool


@dataclass(frozen=True, eq=False)
class Identification:
    """Made by `identify`."""

    fit: Fit
    uncertainty: Uncertainty
    validation: Validation
    samples: Samples
    rest: Unexplained
    fitted: int  # how many of the samples were fitted
    log: Log

    @property
    def plant(self) -> Plant:
        """The fitted linear plant."""
        return self.fit.model.plant()

    @property
    def validated(self) -> bool:
        """Whether every sensor that moved was predicted well, on samples that were not fitted."""
        scores = [score for score in self.validation.scores.values() if score is not None]
        return bool(scores) and min(scores) >= GOOD_SCORE

    def terms(self) -> list[Term]:
        """Return each entry that was fitted, or that could not be."""
        found, structure = self.fit, self.fit.model.structure
        guess, values = terms_of(structure.guess).ravel(), found.model["terms"]
        errors = [error if 0 < error < np.inf else None for error in found.errors.tolist()]
        return [
            Term(structure.label(i), float(guess[i]), value, errors[i], not found.undetermined[i])
            for i, value in enumerate(values.tolist())
            if found.errors[i] or found.undetermined[i]
        ]

    def friction(self) -> dict[str, tuple[float, str]]:
        """Return the dry friction against each speed, and the signal in whose unit it is."""
        structure, found = self.fit.model.structure, {}
        for i, size in enumerate(self.fit.model["friction"].tolist()):
            name, drive = structure.guess.states[i], structure.drive(i)
            if size:
                found[name] = (size, f"{name}'" if drive is None else structure.guess.inputs[drive])
        return found

    def notes(self) -> list[str]:
        """Return what limits the result, in sentences."""
        return [*self.log.notes, *self._doubts(), *self._surprises(), *self._spikes()]

    def _doubts(self) -> Iterator[str]:
        if vague := [term for term in self.terms() if not term.determined]:
            kept = ", ".join(term.name for term in vague if term.value == term.guess)
            given = f" Left as given: {kept}; the others are right only if that is." * bool(kept)
            yield (
                f"The log cannot determine {', '.join(term.name for term in vague)}.{given} "
                "Move each input by itself, in steps of several lengths, or measure more states."
            )
        scores = self.validation.scores
        if all(score is None for score in scores.values()):
            yield "The part of the log that was held out has too little motion to validate the fit."
        elif not self.validated:
            poor = [name for name, s in scores.items() if s is not None and s < GOOD_SCORE]
            yield (
                f"The fit predicts {', '.join(poor)} poorly where it was not fitted. Look at the "
                "page: the plant may lack a state, be far from linear, or be pushed from outside."
            )

    def _surprises(self) -> Iterator[str]:
        terms = [term for term in self.terms() if term.determined]
        if flipped := [t.name for t in terms if t.name[0] == "B" and t.guess * t.value < 0]:
            yield (
                f"{', '.join(flipped)} has the opposite sign to the first guess. Check for swapped "
                "leads, or a sensor that counts backwards."
            )
        if new := [t.name for t in terms if t.guess == 0]:
            yield f"The log calls for {', '.join(new)}, which the first guess has as 0."

    def _spikes(self) -> Iterator[str]:
        for kind, name, bound, t, values in self.residuals():
            sizes = np.abs(values)
            peak, usual = sizes.max(), np.quantile(sizes, 0.99)
            if peak > _SPIKE * usual and 1.2 * MARGIN * peak > bound:
                yield (
                    f"The bound on the {kind} of {name} is set by {peak:.2g} at "
                    f"{t[sizes.argmax()]:.6g} s, and 99% of the log is within {usual:.2g}. "
                    "If that was a glitch, cut it out."
                )

    def residuals(self) -> Iterator[tuple[str, str, float, Vector, Vector]]:
        """Yield the kind, name, bound, times and values of each disturbance and sensor error."""
        bounds, rest = self.uncertainty, self.rest
        for entry, values in zip(bounds.disturbance.items(), rest.pushes, strict=True):
            yield "disturbance", *entry, self.samples.t, values
        for entry, errors in zip(bounds.noise.items(), rest.noise, strict=True):
            yield "sensor error", *entry, *errors

    def lateness(self) -> tuple[float, float]:
        """Return the delay and the lag, in milliseconds, for a reader."""
        delay, lag = (max(0.0, float(self.fit.model[key][0])) for key in ("delay", "lag"))
        return round(1e3 * delay, 1), round(1e3 * lag, 1)

    def to_json(self) -> dict[str, Any]:
        """Return the result as plain values."""
        plant, model = self.plant, self.fit.model
        return {
            **{key: getattr(plant, key).tolist() for key in ("A", "B", "offset")},
            "terms": [term._asdict() for term in self.terms()],
            "undetermined": [term.name for term in self.terms() if not term.determined],
            "friction": {name: size for name, (size, _) in self.friction().items()},
            "delay": float(model["delay"][0]),
            "lag": float(model["lag"][0]),
            "uncertainty": asdict(self.uncertainty),
            "validated": self.validated,
            "validation": {"horizon": self.validation.horizon, "scores": self.validation.scores},
            "samples": {"all": len(self.samples.t), "fitted": self.fitted},
            "notes": [*self.notes(), EVIDENCE],
        }


def identify(
    structure: Structure, log: Log, link: float = 0.0, tau: float | None = None, own: bool = False
) -> Identification:
    """Fit three quarters of a log, validate on the rest, and take the bounds from all of it.

    `link` is the delay that a run's link adds, and `tau` the planner's interval. Only in a log of
    our `own` is a row's input known not to have acted before that row.
    """
    guess = structure.guess
    require_observable(guess)
    log = in_order(log)
    samples = resample(log, guess, tau)
    if not np.ptp(samples.y, axis=1).any():
        raise InputError(f"{', '.join(guess.measured)} never changes in it. Log some motion.")
    fitted, held = samples.split()
    found = fit(structure, fitted, 0.0 if own else -samples.period)
    model, samples = retuned(found.model, samples), resample(log, guess, tau, fine=True)
    rest = unexplained(model, samples, log)
    uncertainty = bounds(found, samples, log, rest, link)
    validation = validate(found.model, held)
    count = round(len(fitted.t) * fitted.period / samples.period)
    return Identification(found, uncertainty, validation, samples, rest, count, log)
