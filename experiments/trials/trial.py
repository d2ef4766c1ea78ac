"""Running trials, and judging each: the monitor on what was measured, the spec on the truth."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from intersample.core.arrays import Matrix
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.experiments.trials.campaign import Bounds, Campaign, Draw
from intersample.experiments.trials.drawing.draws import Drawer
from intersample.experiments.trials.stepping.batch import is_smooth, step_together
from intersample.experiments.trials.stepping.single import DrawnRobot, loop_for
from intersample.runtime.monitor.checks.formulas.spec import SpecCheck
from intersample.runtime.monitor.checks.suite import Checks
from intersample.runtime.monitor.recorder.summary import plain

BINS = 200  # stretches of the plan, for each of which a trial keeps its greatest error

_MOST_TOGETHER = 50  # robots; by then a tick's fixed cost is small beside a trial's checks
_MOST_VALUES = 2_000_000  # ticks times signals, of all the robots that are stepped together


class Trial(NamedTuple):
    """A line of trials.jsonl, and the true state less the planned, as `[bin][state]`."""

    line: dict[str, Any]
    errors: Matrix


class Runner:
    """Runs the trials of one campaign."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign, self.drawer = campaign, Drawer(campaign)
        plant, robust = campaign.plan.plant, campaign.plan.certificate.robust
        self._proved = robust and Bounds.of(robust.uncertainty, plant, campaign.rate)
        reads_inputs = plant.rows(plant.measured)[:, len(plant.states) : -1].any()
        self._together = campaign.linear and not reads_inputs
        fitting = _MOST_VALUES // (campaign.ticks * len(plant.signals))
        self.size = min(max(fitting, 1), _MOST_TOGETHER) if self._together else 1  # of a chunk

    def chunk_of(self, number: int) -> int:
        """Return the chunk that holds a trial."""
        return (number - 1) // self.size

    def chunk(self, index: int, count: int) -> list[Trial]:
        """Run a chunk of the first `count` trials."""
        numbers = range(index * self.size + 1, min((index + 1) * self.size, count) + 1)
        draws = [self.drawer.draw(number) for number in numbers]
        trials = []
        for number, draw, (line, errors) in zip(numbers, draws, self.run(draws), strict=True):
            beyond = self.drawer.beyond(draw, self._proved) if self._proved else None
            about = {"robot": self._described(draw), "beyond_proof": beyond}
            trials.append(
                Trial(
                    {"trial": number, "kind": self.drawer.kind_of(number), **line, **about}, errors
                )
            )
        return trials

    def run(self, draws: Sequence[Draw]) -> list[Trial]:
        """Run these robots to the plan's end."""
        if not self._together:
            return list(map(self.alone, draws))
        trials = []
        for first in range(0, len(draws), self.size):
            some = draws[first : first + self.size]
            # The last digit of a product can depend on its shape, so that is always the same.
            x, y, u = step_together(self.campaign, [*some, *[some[0]] * (self.size - len(some))])
            for at, draw in enumerate(some):
                trials.append(self._checked(draw, x[:, at], y[:, at], u[:, at]) or self.alone(draw))
        return trials

    def alone(self, draw: Draw) -> Trial:
        """Run one robot through the executor, the guard and the monitor, a tick at a time."""
        campaign, robot = self.campaign, DrawnRobot(self.campaign, draw)
        loop, inputs = loop_for(campaign, robot), list[Sequence[float] | None]()
        halts = campaign.monitor.on_violation == "stop"
        last = campaign.ticks + campaign.every  # a state is checked once the next has come
        while len(robot.true_states) < last and loop.executor.reason is None and loop.step(halts):
            inputs += [robot.applied] * (len(robot.true_states) - 1 - len(inputs))
        loop.monitor.check()
        seen = loop.monitor.log.close(False, None, None)
        x = np.array(robot.true_states[: min(max(len(inputs), 1), campaign.ticks)])
        u = np.array(inputs[: len(x)] or campaign.planned[:1, x.shape[1] :])
        cut = len(x) < campaign.ticks
        return self._judged(x, u, seen, loop.executor.reason if cut else None)

    def _checked(self, draw: Draw, x: Matrix, y: Matrix, u: Matrix) -> Trial | None:
        """Return None if the run might have been cut short, which only the runtime can tell."""
        campaign, every = self.campaign, self.campaign.every
        if not (np.abs(x).max() < 1e100 and is_smooth(campaign, draw, y, u)):
            return None
        checks = Checks(campaign.plan, campaign.monitor, every / campaign.rate)
        t, applied = campaign.times[::every], u[::every]
        checks.samples(t, np.hstack([checks.estimation.states(t, y[::every], applied), applied]))
        checks.finish()
        seen = checks.findings()
        if seen["violations"] and campaign.monitor.on_violation == "stop":
            return None
        return self._judged(x, u, seen, None)

    def _judged(self, x: Matrix, u: Matrix, seen: Mapping[str, Any], reason: str | None) -> Trial:
        campaign, plant = self.campaign, self.campaign.plan.plant
        t, truth = campaign.times[: len(x)], seen
        with np.errstate(all="ignore"):
            if campaign.formula:
                spec = SpecCheck(campaign.formula, 1 / campaign.rate, np.inf)
                spec.samples(t, plant.observe(np.hstack([x, u])))
                spec.finish()
                truth = spec.findings()
            during = int(t.searchsorted(campaign.plan.duration + TIME_TOLERANCE))
            errors = x[:during] - campaign.planned[:during, : x.shape[1]]
        known = [clause for clause in truth["clauses"] if _robustness(clause) is not None]
        tightest = min(known, key=lambda clause: clause["robustness"][1] or 0.0, default=None)
        line = {
            "verdict": truth["verdict"],
            "robustness": _robustness(truth),
            "clause": truth["blamed"] or (tightest and tightest["clause"]),
            "stop_reason": reason,
            "max_error": dict(zip(plant.states, np.abs(errors).max(axis=0).tolist(), strict=True)),
            "violations": seen["violations"],
            "broken": seen["proof"] and seen["proof"]["broken"],
            "measured": {"verdict": seen["verdict"], "robustness": _robustness(seen)},
        }
        return Trial(plain(line), self._binned(errors))

    def _binned(self, errors: Matrix) -> Matrix:
        """Keep each bin's error of the greatest size. After a stop there is none."""
        starts = np.searchsorted(self.campaign.times, bin_starts(self.campaign) - TIME_TOLERANCE)
        starts = starts[starts < len(errors)]
        low, high = np.minimum.reduceat(errors, starts), np.maximum.reduceat(errors, starts)
        binned = np.full((BINS, errors.shape[1]), np.nan)
        binned[: len(starts)] = np.where(high > -low, high, low)
        return binned

    def _described(self, draw: Draw) -> dict[str, Any]:
        plant, bounds = self.campaign.plan.plant, self.campaign.bounds

        def named(names: Sequence[str], values: Matrix, kept: Matrix) -> dict[str, float]:
            return {names[i]: float(values[i]) for i in np.flatnonzero(kept).tolist()}

        gain = draw.gain / draw.settings.mass_scale - 1
        pushed, bias = draw.disturbance.mean(axis=0), draw.noise.mean(axis=0)
        pushed[len(plant.states) :] += (
            self.campaign.pushes(draw.settings).mean(axis=0) / draw.settings.mass_scale
        )
        return {
            "gain": named(plant.inputs, gain, gain),
            "disturbance": named(plant.signals, pushed, bounds.disturbance),
            "noise": named(plant.measured, bias, bounds.noise),
            "start": named(plant.states, draw.start, bounds.start),
            "delay": draw.delay / self.campaign.rate,
            "lag": draw.settings.lag,
        }


def bin_starts(campaign: Campaign) -> Matrix:
    """Return the plan time at which each of the `BINS` begins."""
    return np.linspace(0, campaign.plan.duration, BINS, endpoint=False)


def _robustness(found: Mapping[str, Any]) -> float | None:
    """Return the end of the interval that bears the verdict out. An undecided one has none."""
    low, high = found["robustness"]
    value: float | None = {"satisfied": low, "violated": high}.get(found["verdict"])
    return value
