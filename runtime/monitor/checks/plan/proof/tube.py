"""The tube that was proved for every robot within [uncertainty]. Leaving it refutes a bound."""

from dataclasses import replace
from typing import Any

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.plan.robust import RobustCertificate
from intersample.runtime.monitor.checks.episodes import Found, Readings, Violation, Watch
from intersample.runtime.monitor.checks.plan.proof.causes import WORDS, Evidence, likely_cause

_EVIDENCE = 300  # samples before a breach, and at most as many after it, that its cause rests on
_BAND_SHARE = 0.1  # of the tube: how far back inside a sensor must come for an episode to end
_ROUNDING = 1e-9  # of a sensor's size


class ProofCheck:
    """Holds each sensor to the proved error and its own noise. Estimates refute nothing."""

    def __init__(self, plan: Plan, robust: RobustCertificate, noise: Vector) -> None:
        """`noise` is the allowance on each state, for the sensors that the proof takes as exact."""
        plant, stated = plan.plant, robust.uncertainty.noise
        rows = plant.rows(plant.measured)[:, :-1]
        self._plan, self._robust, self._weights = plan, robust, np.abs(rows[:, : len(noise)])
        defaults = zip(plant.measured, self._weights @ noise, strict=True)
        self._noise = np.array([stated.get(name) or default for name, default in defaults])
        self._noise += _ROUNDING * (1 + self._weights @ np.abs(plan.x_d).max(axis=0))
        self._noise[rows[:, len(noise) :].any(axis=1)] = np.inf  # feedback moves what it reads
        wording = "{subject} is {value:.4g} from the plan, where {bound:.4g} at most was proved"
        self._watch = Watch("proof", "", wording, plant.label)
        self._recent = np.empty((0, 1 + len(plant.signals)))  # rows of t and the signals
        self._evidence = self._recent  # those around the opening of the latest episode
        self._causes: list[str] = []  # of each episode
        self._nearest: dict[str, Any] = {"ratio": 0.0, "t": None, "signal": None}

    def samples(self, t: Vector, signals: Matrix, planned: Matrix) -> Found:
        """Check samples from the time for which the plan is followed."""
        plant, rows = self._plan.plant, np.arange(len(t))
        error = np.abs(self._sensed(signals) - self._sensed(planned))
        allowed = self._allowed(t)
        ratios = error / allowed
        worst = np.fmax(ratios, -1.0).argmax(axis=1)
        ratio = ratios[rows, worst]
        at = int(np.fmax(ratio, -1.0).argmax())
        if ratio[at] > self._nearest["ratio"]:
            name = plant.measured[worst[at]]
            self._nearest = {"ratio": float(ratio[at]), "t": float(t[at]), "signal": name}
        block = np.column_stack([t, signals])
        if len(self._evidence) < 2 * _EVIDENCE and self._watch.is_open:
            self._evidence = np.concatenate([self._evidence, block])[: 2 * _EVIDENCE]
        self._recent = np.concatenate([self._recent[-_EVIDENCE:], block])
        if self._nearest["ratio"] <= 1:
            return []
        band = np.full(len(t), _BAND_SHARE)
        seen = Readings(t, error[rows, worst], allowed[rows, worst], ratio - 1, band)
        lines = self._watch.scan(seen, lambda at: plant.measured[worst[at]])
        return [(at, self._explained(line, float(t[at]))) for at, line in lines]

    def finish(self, t: float) -> list[Violation]:
        """Close an open episode."""
        return [self._explained(line, np.inf) for line in self._watch.finish(t)]

    def findings(self) -> dict[str, Any]:
        """Return the summary's `proof`."""
        broken = self._causes[0] if self._causes else None
        return {"held": broken is None, "broken": broken, **self._nearest}

    def _sensed(self, signals: Matrix) -> Matrix:
        return self._plan.plant.values(self._plan.plant.measured, signals)

    def _allowed(self, t: Vector) -> Matrix:
        tube = self._robust.tube_at(t)[:, None]
        return np.asarray((tube * self._weights).sum(axis=2) + self._noise)

    def _explained(self, line: Violation, now: float) -> Violation:
        """Add the likely cause. A closing line has more to go on, so it has the last word."""
        if line.event == "open":
            first = max(int(self._recent[:, 0].searchsorted(now)) - _EVIDENCE, 0)
            self._evidence = self._recent[first : first + 2 * _EVIDENCE]
        else:
            self._causes.pop()
        rows = self._evidence[self._evidence[:, 0] <= now]
        rows = rows[np.isfinite(rows).all(axis=1)]
        usable = np.isfinite(self._noise)
        t, signals = rows[:, 0], rows[:, 1:]
        evidence = Evidence(t, signals, usable, self._noise[usable], self._allowed(t)[:, usable])
        self._causes.append(cause := likely_cause(self._plan, self._robust, evidence))
        words = f"So a bound of [uncertainty] is false, most likely {cause}: {WORDS[cause]}."
        return replace(line, message=f"{line.message} {words}")
