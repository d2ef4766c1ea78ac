"""From a first guess to the simplest model that the samples call for.

The terms that the guess has are fitted. One that it leaves at zero comes in only if the samples
show it clearly, and one that they cannot determine goes back to the guess.
"""

from dataclasses import dataclass, replace

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.errors import InputError
from intersample.experiments.identification.fit.descent import Problem, regression
from intersample.experiments.identification.fit.model import Mask, Model, Structure, terms_of
from intersample.experiments.identification.fit.predictor import Contact, Predictor
from intersample.experiments.identification.fit.samples import Samples

MAX_STATES = 24

# To come in, a term needs so many standard errors, and such a share of its row's largest term.
_LIKELY = (4.0, 0.005)  # damping, an offset or dry friction, which most rigs have
_UNLIKELY = (8.0, 0.05)  # any other zero of the guess
_VAGUE = 0.25  # of a term: with a larger standard error, it is not determined
_OF_GUESS = 0.4  # a term that is far smaller than its guess is judged against this much of that
_STILL = 0.002  # of a speed's peak; below it, friction may be holding the robot
_WORTH = 10.0  # a gain in log-likelihood that is no accident
_PLATEAU = 0.01  # of the cost: more disturbance for less than this only spoils the conditioning
_NOISE_RANGE = 25.0  # of the logarithm of a deviation, each way from its first value


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, with a standard error for each parameter that was fitted, and 0 for the others."""

    model: Model
    errors: Vector
    undetermined: Mask


def fit(structure: Structure, samples: Samples, earliest: float = 0.0) -> Fit:
    """Fit the open terms. `earliest` is the least delay, which is below 0 for a foreign log."""
    if len(structure.guess.states) > MAX_STATES:
        raise InputError(f"identify takes up to {MAX_STATES} states. Fit one axis at a time.")
    search = _Search(structure, samples, earliest)
    search.begin()
    search.add_friction()
    search.add_lag()
    if search.add_terms():
        search.add_friction()
    return search.prune()


def retuned(model: Model, samples: Samples) -> Model:
    """Return the model with the noises that suit these samples, which may hold other pushes."""
    ends = (model.values - _NOISE_RANGE, model.values + _NOISE_RANGE)
    problem = Problem(samples, contact_of(model, samples), np.ones(len(model.values)), *ends)
    return problem.settle(model, model.structure.noises)


def contact_of(model: Model, samples: Samples, earlier: Contact | None = None) -> Contact:
    """Smooth the samples, and find where each state moves and where its friction holds it."""
    for _ in range(1 if earlier or not model["friction"].any() else 4):
        predictor = Predictor(model, samples, earlier)
        smoothed = predictor.smoothed()
        x = smoothed.x
        after = x[:, np.minimum(np.arange(len(samples.t)) + 1, samples.ends[1])]
        doubt = np.sqrt(((x - smoothed.predicted) ** 2).mean(axis=1))
        travel = np.abs(x) + np.abs(after)
        slow = travel < 2 * np.maximum(_STILL * np.abs(x).max(axis=1), doubt)[:, None]
        earlier = Contact(x, (x + after) / np.fmax(travel, 1e-300), slow)
        earlier = replace(earlier, stuck=slow & (np.abs(earlier.holding(model, predictor.u)) < 1))
    assert earlier is not None
    return earlier


class _Search:
    def __init__(self, structure: Structure, samples: Samples, earliest: float) -> None:
        self._structure, self._samples = structure, samples
        guess = terms_of(structure.guess)
        self._guess = structure.vector(terms=guess)
        usual = np.eye(len(guess), guess.shape[1]) > 0
        usual[:, -1] = True
        self._physical = structure.mask(terms=True, friction=True)
        self._likely = structure.mask(terms=usual & structure.open, friction=True)
        self._free = (
            structure.mask(terms=(usual | (guess != 0)) & structure.open) | structure.noises
        )
        self._contact: Contact | None = None
        self._model = self._first_model()
        around = structure.vector(terms=np.inf, pushes=_NOISE_RANGE, noise=_NOISE_RANGE)
        longest = len(samples.t) / 10 * samples.period
        self._least = self._model.values - around + structure.vector(delay=earliest)
        self._most = self._model.values + around
        self._most += structure.vector(friction=np.inf, delay=longest, lag=longest)

    def _first_model(self) -> Model:
        """Start from the guess, with as much disturbance as explains the samples best."""
        samples, structure = self._samples, self._structure
        rough = np.sqrt(
            (np.diff(samples.y, 3) ** 2).clip(max=samples.spread[:, None] ** 2).mean(1) / 20
        )
        noise = np.log(np.maximum(rough, 1e-7 * samples.spread))
        inputs = np.where(samples.u.std(axis=1) > 0, samples.u.std(axis=1), 1.0)
        rates = np.abs(structure.guess.B) @ inputs
        rates = np.where(rates > 0, rates, np.abs(structure.guess.A) @ rates * samples.period * 10)
        pushes = np.log(np.r_[np.where(rates > 0, rates, 1.0), inputs][structure.channels])
        first = Model(structure, self._guess + structure.vector(noise=noise))
        problem = Problem(samples, self._contact, *[self._guess] * 3)
        models = [first.changed("pushes", pushes + shift) for shift in np.arange(-6.0, 13.0, 1.5)]
        costs = [problem.cost(model) for model in models]
        if not np.isfinite(min(costs)):
            raise InputError(
                f"[plant] grows too fast to be followed from samples {samples.period:.3g} s apart. "
                "Check A, and the unit of the log's time."
            )
        return models[int(np.argmax(np.array(costs) <= min(costs) + _PLATEAU))]

    def _problem(self) -> Problem:
        """Measure the signals as the present model sees them, and take units from them."""
        model, samples = self._model, self._samples
        predictor = Predictor(model, samples, self._contact)
        signals = np.vstack([predictor.smoothed().x, predictor.u])
        swings = np.r_[signals.std(axis=1), 1.0]
        rows = np.abs(model.terms * swings)[:, :-1].max(axis=1)
        rows = np.where(rows > 0, rows, 1.0)
        sizes = np.r_[np.sqrt((signals**2).mean(axis=1)), 1.0]
        grips = np.fmax(np.diag(model.rubbing), 1e-300) / rows
        # What a unit of each parameter adds to its row, as a share of the row's largest term.
        self._shares = self._structure.vector(terms=swings / rows[:, None], friction=grips)
        terms = np.outer(rows, 1 / np.where(sizes > 0, sizes, 1.0))
        times = max(2 * samples.period, model["delay"][0] + model["lag"][0])
        units = self._structure.vector(terms=terms, friction=1 / grips, delay=times, lag=times)
        units = np.where(self._guess != 0, np.minimum(units, 5 * np.abs(self._guess)), units)
        units = np.maximum(units, np.abs(model.values))
        units[self._structure.mask(pushes=True, noise=True)] = 1.0
        return Problem(samples, self._contact, units, self._least, self._most)

    def _descend(self) -> None:
        self._model = self._problem().settle(self._model, self._free)

    def begin(self) -> None:
        """Scan for the delay, since a descent finds only a near one, and fit the usual terms."""
        problem, period = self._problem(), self._samples.period
        terms = self._free & self._structure.mask(terms=True)
        delays = np.unique(np.r_[0, np.round(1.6 ** np.arange(1, 14))]) * period
        best, misses = (np.inf, self._model), 0
        for delay in delays[delays <= self._most[self._structure.places["delay"]]]:
            model = problem.descend(self._model.changed("delay", delay), terms, steps=2)
            cost = problem.cost(model)
            misses = 0 if cost < best[0] else misses + 1
            best = (cost, model) if cost < best[0] else best
            if misses == 4:
                break
        self._free |= self._structure.mask(delay=True)
        found = []
        # From a poor guess the scan can be misled, so no delay at all is given its chance too.
        for start in [best[1], *([self._model] if best[1]["delay"][0] else [])]:
            self._model = start
            self._model = self._problem().descend(self._model, self._free, steps=6)
            self._descend()
            found.append(self._model)
        self._model = min(found, key=problem.cost)

    def add_friction(self) -> None:
        """Let in dry friction. Its signs come from the model, so the two are refined in turn."""
        rubbing = self._structure.mask(friction=True)
        movers = self._structure.vector(
            friction=[self._can_rub(i) for i in range(len(self._structure.open))]
        )
        for _ in range(len(self._structure.open) + 3):
            self._contact = contact_of(self._model, self._samples, self._contact)
            self._admit(movers != 0)
            if not (self._free & rubbing).any():
                return
            before = self._model["friction"]
            self._descend()
            if np.allclose(before, self._model["friction"], rtol=0.005):
                return

    def _can_rub(self, state: int) -> bool:
        structure = self._structure
        return bool(structure.open[state].any() or structure.drive(state) is not None)

    def add_lag(self) -> None:
        """Try a part of the delay as a lag, and keep that if it is clearly better."""
        delay, before, free = self._model["delay"][0], self._model, self._free
        if delay < 0.5 * self._samples.period:
            return
        self._model = before.changed("delay", delay / 3).changed("lag", 2 * delay / 3)
        self._free = free | self._structure.mask(lag=True)
        self._descend()
        problem = self._problem()
        if (problem.cost(before) - problem.cost(self._model)) * len(self._samples.t) < _WORTH:
            self._model, self._free = before, free

    def add_terms(self) -> bool:
        """Let in the other zeros of the guess that the samples contradict, one at a time."""
        count = self._free.sum()
        while self._admit(self._structure.mask(terms=self._structure.open) & ~self._likely):
            self._descend()
        return bool(self._free.sum() > count)

    def _admit(self, candidates: Mask) -> bool:
        """Free the candidate that would gain most, if any passes its thresholds."""
        candidates = candidates & ~self._free
        if not candidates.any():
            return False
        problem, both = self._problem(), self._free | candidates
        errors, slopes = problem.slopes(self._model, both, exact=True)
        known, passed = slopes[self._free[both]], []
        for index, slope in zip(
            np.flatnonzero(candidates).tolist(), slopes[candidates[both]], strict=True
        ):
            steps, doubts = regression(errors, np.vstack([known, slope]))
            value = steps[-1] * problem.units[index]
            sure = abs(steps[-1]) / doubts[-1]
            if value >= self._least[index] and self._is_clear(index, value, sure):
                gain = (
                    errors @ errors - ((errors + steps[:-1] @ known + steps[-1] * slope) ** 2).sum()
                )
                passed.append((gain, index))
        if passed:
            self._free[max(passed)[1]] = True
        return bool(passed)

    def _is_clear(self, index: int, value: float, sure: float) -> bool:
        least_sure, least_share = _LIKELY if self._likely[index] else _UNLIKELY
        return bool(sure >= least_sure and abs(value) * self._shares[index] >= least_share)

    def prune(self) -> Fit:
        """Drop what is not clearly there, and put back to the guess what is not determined."""
        undetermined = self._structure.mask()
        while True:
            free, errors = self._without_unclear()
            if (free == self._free).all():
                values = self._model.values
                size = np.maximum(np.abs(values), _OF_GUESS * np.abs(self._guess))
                vagueness = np.minimum(errors / np.fmax(size, 1e-100), 1e6) * self._physical
                undetermined |= vagueness > _VAGUE
                vagueness *= np.abs(values - self._guess) < 3 * errors  # the guess may be right
                if vagueness.max() <= _VAGUE:
                    return Fit(self._model, errors, undetermined)
                free[vagueness.argmax()] = False
            gone = self._free & ~free
            self._model, self._free = self._model.changed(gone, self._guess[gone]), free
            self._descend()

    def _without_unclear(self) -> tuple[Mask, Vector]:
        """Return the parameters that are to stay free, and their standard errors."""
        problem, free, sizes = self._problem(), self._free.copy(), np.abs(self._model.values)
        residuals, slopes = problem.slopes(self._model, free, exact=True)
        while True:
            errors = np.zeros(len(free))
            errors[free] = regression(residuals, slopes[free[self._free]])[1] * problem.units[free]
            sure, shares = sizes / np.where(free, errors, np.inf), sizes * self._shares
            added = np.flatnonzero(free & self._physical & (self._guess == 0)).tolist()
            if not (unclear := [i for i in added if not self._is_clear(i, sizes[i], sure[i])]):
                break
            free[gone := min(unclear, key=lambda i: (sure[i], shares[i]))] = False
            if shares[gone] > _UNLIKELY[1]:  # without a large term, the slopes no longer hold
                return free, errors
        timing = self._structure.mask(delay=True, lag=True)
        if not free[timing].all():  # together, each stands in for the other
            free &= ~(timing & (sizes > 0) & (sure < 2))
        return free, errors
