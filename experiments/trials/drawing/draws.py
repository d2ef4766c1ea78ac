"""Trial number N's robot, from the seed and N alone.

Where the robot of [sim] is within a bound of [uncertainty], the draws cover the whole of that
bound in its place. Whatever else [sim] gives it, every robot has.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.experiments.trials.campaign import Bounds, Campaign, Draw
from intersample.experiments.trials.drawing.targets import Target, limit_targets, spec_targets
from intersample.experiments.trials.drawing.worst_case import Responses, Shares

KINDS = ("worst-case", "corner", "random")
NOISE_SIGMAS = 6.0  # of the noise in [sim], that count against a sensor's bound

_ROUND = (*KINDS, "random")  # the kinds of trials 1, 2, 3 and 4, and so on
_OFF_SPEC = 4  # one worst case in this many aims at a limit or at a state's error
_WANDER = 0.01  # of the plan's length: how far from a target's moment a repeat may aim
_MOST_LISTED = 12  # bounds, up to which every corner comes once before any comes again
_ROUNDING = 1e-9  # of a bound


class Drawer:
    """Draws the robots of one campaign."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._exact = campaign, campaign.exact()
        bounds, sim = campaign.bounds, campaign.rig.settings
        self._sigma = campaign.per_sensor(sim.noise)
        taken = NOISE_SIGMAS * self._sigma + campaign.per_sensor(sim.resolution) / 2
        self._noise = np.maximum(bounds.noise - taken, 0.0)
        self._pushes = (
            np.pad(campaign.pushes(sim), ((0, 0), (len(bounds.start), 0))) / sim.mass_scale
        )
        self._gain = bounds.gain if _within(1 / sim.mass_scale - 1, bounds.gain) else 0.0
        self._delay = bounds.delay if campaign.link_delay <= bounds.delay else 0
        self._lag = bounds.lag if sim.lag <= bounds.lag else 0.0
        gains = np.full(len(self._exact.gain), self._gain)
        sizes = (gains, bounds.start, bounds.disturbance, self._noise, [self._delay, self._lag])
        self._free = np.concatenate(sizes) > 0
        self._ends = np.cumsum([len(size) for size in sizes])[:-1]

    @property
    def varies(self) -> bool:
        """Whether one trial differs from another."""
        return bool(self._free.any() or self._sigma.any() or self._campaign.rig.settings.loss)

    def kind_of(self, number: int) -> str:
        """Return which of `KINDS` a trial is, counting from 1. With no bounds none is extreme."""
        return _ROUND[(number - 1) % len(_ROUND)] if self._free.any() else "random"

    def draw(self, number: int) -> Draw:
        """Return the robot of a trial."""
        random, turn = (
            np.random.default_rng([self._campaign.seed, number]),
            (number - 1) // len(_ROUND),
        )
        if self.kind_of(number) == "worst-case":
            shares, lateness = self._worst(turn, random)
        elif self.kind_of(number) == "corner":
            *constants, lateness = np.split(self._corner(turn, random), self._ends)
            shares = Shares(*constants)
        else:
            shares, lateness = self._random(random), random.uniform(-1, 1, 2)
        return self._robot(shares, (lateness + 1) / 2, random)

    def without(self, draw: Draw, source: str) -> Draw | None:
        """Return the same robot with one of `SOURCES` taken away, or None if it has none of it."""
        keys = {
            "gain": (["gain"], ["mass_scale"]),
            "disturbance": (["disturbance"], ["pushes"]),
            "noise": (["noise"], ["resolution"]),
            "lag": ([], ["lag"]),
            "loss": (["lost"], []),
            "friction": ([], ["friction", "damping"]),
        }
        own, sim = keys.get(source, ([source], []))
        changes = {key: getattr(self._exact, key) for key in own}
        settings = {key: getattr(self._exact.settings, key) for key in sim}
        same = all(np.array_equal(getattr(draw, key), value) for key, value in changes.items())
        if same and all((getattr(draw.settings, k) or 0) == (v or 0) for k, v in settings.items()):
            return None
        return replace(draw, settings=replace(draw.settings, **settings), **changes)

    def beyond(self, draw: Draw, bounds: Bounds) -> list[str]:
        """Return the `SOURCES` in which a robot is not within `bounds`."""
        sim, steps = draw.settings, self._campaign.per_sensor(draw.settings.resolution)
        within = {
            "gain": _within(draw.gain / sim.mass_scale - 1, bounds.gain),
            "disturbance": _within(draw.disturbance + self._pushes, bounds.disturbance),
            "noise": _within(np.abs(draw.noise) + steps / 2, bounds.noise),
            "start": _within(draw.start, bounds.start),
            "delay": draw.delay <= bounds.delay,
            "lag": _within(sim.lag, bounds.lag),
            "loss": not draw.lost.any(),
            "friction": not (sim.friction or sim.damping),
        }
        return [source for source, holds in within.items() if not holds]

    def _robot(self, shares: Shares, lateness: Vector, random: np.random.Generator) -> Draw:
        campaign, exact = self._campaign, self._exact
        bounds, sim = campaign.bounds, campaign.rig.settings
        drawn = np.abs(self._pushes) <= bounds.disturbance
        noise = exact.noise + shares.noise * self._noise
        if self._sigma.any():
            noise += self._sigma * random.standard_normal(noise.shape)
        lost = random.random(exact.lost.shape) < sim.loss if sim.loss else exact.lost.copy()
        lost[0] = False  # or the run would not begin
        delay = min(int(lateness[0] * (self._delay + 1)), self._delay)
        lag = float(lateness[1]) * self._lag if self._lag else sim.lag
        return Draw(
            replace(sim, noise={}, delay=0.0, loss=0.0, lag=lag),
            gain=(1 + shares.gain * self._gain) * sim.mass_scale if self._gain else exact.gain,
            start=shares.start * bounds.start,
            delay=delay if self._delay else campaign.link_delay,
            disturbance=drawn * (shares.disturbance * bounds.disturbance - self._pushes),
            noise=noise,
            lost=lost,
        )

    def _random(self, random: np.random.Generator) -> Shares:
        exact = self._exact
        constants = (random.uniform(-1, 1, array.shape) for array in (exact.gain, exact.start))
        return Shares(
            *constants, *(_steps(random, *a.shape) for a in (exact.disturbance, exact.noise))
        )

    def _corner(self, turn: int, random: np.random.Generator) -> Vector:
        signs, count = random.choice([-1.0, 1.0], len(self._free)), int(self._free.sum())
        if count <= _MOST_LISTED:
            lap, place = divmod(turn, 2**count)
            corner = np.random.default_rng([self._campaign.seed, 0, lap]).permutation(2**count)[
                place
            ]
            signs[self._free] = 2.0 * (corner >> np.arange(count) & 1) - 1
        return signs

    def _worst(self, turn: int, random: np.random.Generator) -> tuple[Shares, Vector]:
        """Aim at each target of the spec, the most promising first, and then near each again."""
        plan, on_spec = self._campaign.plan, self._spec_targets
        if on_spec and (turn + 1) % _OFF_SPEC:
            lap, place = divmod(turn - turn // _OFF_SPEC, len(on_spec))
            target = on_spec[place]
            if not lap:
                return self._responses.toward(target)[0], np.ones(2)
        elif self._limit_targets and random.random() < 0.5:
            target = self._limit_targets[random.integers(len(self._limit_targets))]
        else:
            state = np.eye(len(plan.plant.signals))[random.integers(len(plan.plant.states))]
            target = Target(random.uniform(0, plan.duration), random.choice([-1, 1]) * state, 0.0)
        t = max(target.t + _WANDER * plan.duration * random.uniform(-1, 1), 0.0)
        return self._responses.toward(target._replace(t=t))[0], random.choice([-1.0, 1, 1, 1], 2)

    @cached_property
    def _responses(self) -> Responses:
        return Responses(self._campaign)

    @cached_property
    def _limit_targets(self) -> list[Target]:
        return limit_targets(self._campaign.plan)

    @cached_property
    def _spec_targets(self) -> list[Target]:
        formula = self._campaign.formula
        targets = spec_targets(self._campaign.plan, formula) if formula else []
        return sorted(targets, key=lambda target: target.margin - self._responses.toward(target)[1])


def _steps(random: np.random.Generator, ticks: int, width: int) -> Matrix:
    """Hold random values for a time that is drawn too: from one tick to the whole plan."""
    hold = round(ticks ** random.random())
    values = random.uniform(-1, 1, (ticks // hold + 2, width))
    return np.asarray(values[(np.arange(ticks) + random.integers(hold)) // hold])


def _within(values: Matrix | float, bound: Vector | float) -> bool:
    return bool((np.abs(values) <= np.multiply(bound, 1 + _ROUNDING) + _ROUNDING**2).all())
