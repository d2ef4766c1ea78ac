"""From the robot's `state` messages to the samples that the monitor checks."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.runtime.link.protocol import READY, RUNNING, State, is_vector, text_of

_BEFORE_START = 20_000  # states kept while the plan's start is not known yet

Clipped = dict[str, tuple[float, float]]


class Block(NamedTuple):
    """Consecutive samples, in plan time, each with the input that was applied from it on."""

    t: Vector
    x: Matrix
    u: Matrix
    tracking: bool
    clipped: Clipped | None  # the actuators saturated from here on; None if there is no news


class Samples:
    """Holds each state until the next one, which tells what input followed it."""

    def __init__(self, inputs: int, repeats: bool = False) -> None:
        """`repeats` says that an idle robot sends its last state again, as in lockstep."""
        self.newest: State | None = None
        self.run: object = None
        self.start: float | None = None  # robot time of the plan's start
        self.abandoned = math.inf  # plan time from which the executor no longer followed the plan
        self.time = 0.0  # plan time of the last sample given out
        self._unknown = [math.nan] * inputs
        self._states: deque[State] = deque()
        self._begun = self._left = self._clipped = False
        self._repeats = repeats

    def add(self, state: State) -> None:
        """Take the next state from the robot."""
        if not (self._repeats and self.newest and self.newest.seq == state.seq):
            self._states.append(state)
        self.newest = state
        if self.start is None and len(self._states) > _BEFORE_START:
            self._states.popleft()

    def blocks(self, until: float = math.inf, last: bool = False) -> Iterator[Block]:
        """Give out the samples up to plan time `until`; if `last`, the one held back as well."""
        rows = list(self._rows(until, last))
        for (tracking, clipped), group in groupby(rows, key=lambda row: row[3:]):
            t, x, u, *_ = zip(*group, strict=True)
            news, self._clipped = clipped if clipped or self._clipped else None, bool(clipped)
            yield Block(np.array(t), np.array(x, float), np.array(u, float), tracking, news)

    def _rows(
        self, until: float, last: bool
    ) -> Iterator[tuple[float, list[float], list[float], bool, Clipped]]:
        states, start = self._states, self.start
        if start is None:
            return
        # The last state from before the start still holds at the start.
        while not self._begun and len(states) > 1 and states[1].t <= start + TIME_TOLERANCE:
            states.popleft()
        early = not self._begun and bool(states) and states[0].t < start - TIME_TOLERANCE
        if early and len(states) < 3:
            return
        while len(states) > 1 or (last and states and self._begun):
            state = states.popleft()
            t = round(state.t - start, 9) + 0.0  # never -0
            t = t if self._begun else max(t, 0.0)
            if t > until + TIME_TOLERANCE:
                states.clear()
                return
            after = states[0] if states and t < until - TIME_TOLERANCE else None
            driven = after and after.run == self.run and after.mode in (READY, RUNNING)
            self._left = self._left or not driven or t >= self.abandoned
            u, clipped = self._unknown, None
            if after and early:  # what followed it came before the plan, whose first input is next
                after, early = states[1], False
            if after:
                u, clipped = after.message.get("u", u), after.message.get("clipped")
            self._begun, self.time = True, t if math.isfinite(t) else self.time
            known = is_vector(u, len(self._unknown))
            yield t, state.x, u if known else self._unknown, not self._left, _clipped(clipped)


def _clipped(field: object) -> Clipped:
    if not isinstance(field, dict):
        return {}
    pairs = ((text_of(name, "?"), pair) for name, pair in field.items() if is_vector(pair, 2))
    return {name: (pair[0], pair[1]) for name, pair in pairs}
