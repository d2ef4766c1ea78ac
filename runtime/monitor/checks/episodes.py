"""Episodes: one line when a check starts to fail and one when it recovers, not one a sample."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from intersample.core.arrays import Array, Vector
from intersample.core.polynomials.piecewise import TIME_TOLERANCE

KINDS = ("theorem5", "tube", "spec", "limit", "data", "proof", "region", "watch")
QUIET = 0.1  # seconds well inside the bound that end an episode
LONGEST_QUIET = 6.4  # seconds; the wait doubles up to this while a check keeps failing again
_RELAPSE = 5  # waits; failing again sooner than this is the same trouble


@dataclass(frozen=True)
class Violation:
    """One line of violations.jsonl. On a closing line, `value` and `bound` are the peak's."""

    kind: str
    event: str  # "open" or "close"
    t: float  # seconds of plan time
    subject: str  # the signal, region, clause or fault
    value: float | None
    bound: float | None
    message: str
    interval: int | None = None  # of the plan; None outside it
    start: float | None = None  # this and the rest are on closing lines only
    peak: float | None = None
    peak_t: float | None = None
    recovered: bool | None = None  # False if the check ended while it was still failing


Found = list[tuple[int, Violation]]  # each line, with the sample of its block that caused it


class Readings(NamedTuple):
    """What a check saw in a block. NaN neither opens an episode nor helps to close one."""

    t: Vector
    value: Array
    bound: Array
    excess: Array  # above 0 is a violation
    band: Array  # an excess at or below minus this is well inside


class Watch:
    """The episodes of one check on one subject."""

    def __init__(
        self,
        kind: str,
        subject: str,
        wording: str | Callable[..., str],
        label: Callable[[str], str] = str,
    ) -> None:
        """`wording` says what is wrong, from `value`, `bound` and the `label` of `subject`."""
        self._kind, self._subject, self._label = kind, subject, label
        self._words = wording.format if isinstance(wording, str) else wording
        self._opened: Violation | None = None
        self._peak = (-math.inf, 0.0, 0.0, 0.0)  # excess, t, value, bound
        self._calm_since: float | None = None
        self._quiet, self._ended = QUIET, -math.inf

    @property
    def is_open(self) -> bool:
        """Whether an episode is under way."""
        return self._opened is not None

    def scan(self, seen: Readings, subject: Callable[[int], str] | None = None) -> Found:
        """Return the lines that a block causes. `subject` names what fails at a given sample."""
        t, count = seen.t, len(seen.t)
        over, calm = seen.excess > 0, seen.excess <= -seen.band
        run_starts = np.maximum.accumulate(np.where(calm, 0, np.arange(1, count + 1)))
        since = t[np.minimum(run_starts, count - 1)]
        if self._calm_since is not None:
            since[run_starts == 0] = self._calm_since
        rested = np.where(calm, t - since, -np.inf)
        self._calm_since = float(since[-1]) if calm[-1] else None
        found: Found = []
        at = 0
        while at < count:
            if self._opened is None:
                at += int(over[at:].argmax())
                if not over[at]:
                    break
                found.append((at, self._open(seen, at, subject(at) if subject else self._subject)))
            done = rested[at:] >= self._quiet - TIME_TOLERANCE
            stop = at + int(done.argmax()) if done.any() else count
            if stop > at:
                worst = at + int(np.where(over[at:stop], seen.excess[at:stop], 0.0).argmax())
                if seen.excess[worst] > self._peak[0]:
                    self._peak = (float(seen.excess[worst]), *_reading(seen, worst))
            if stop < count:
                found.append((stop, self._close(float(since[stop]), recovered=True)))
            at = stop + 1
        return found

    def finish(self, t: float) -> list[Violation]:
        """Close an episode that is still open when checking ends at `t`."""
        if self._opened is None:
            return []
        if self._calm_since is not None:
            return [self._close(self._calm_since, recovered=True)]
        return [self._close(max(t, self._peak[1]), recovered=False)]

    def _open(self, seen: Readings, at: int, subject: str) -> Violation:
        t, value, bound = _reading(seen, at)
        relapsed = t - self._ended < _RELAPSE * self._quiet
        self._quiet = min(2 * self._quiet, LONGEST_QUIET) if relapsed else QUIET
        self._peak = (float(seen.excess[at]), t, value, bound)
        words = self._words(subject=self._label(subject), value=value, bound=bound)
        self._opened = Violation(self._kind, "open", t, subject, value, bound, f"{words}.")
        return self._opened

    def _close(self, t: float, recovered: bool) -> Violation:
        assert self._opened is not None
        opened, self._opened, self._ended = self._opened, None, t
        _, peak_t, value, bound = self._peak
        words = self._words(subject=self._label(opened.subject), value=value, bound=bound)
        message = f"{'Over' if recovered else 'Not over'} after {t - opened.t:.4g} s. At worst, "
        return closing(opened, t, peak_t, value, bound, f"{message}{words}.", recovered)


def closing(
    opened: Violation,
    t: float,
    peak_t: float,
    peak: float,
    bound: float,
    message: str,
    recovered: bool,
) -> Violation:
    """Return the line that ends the episode which `opened` began."""
    return replace(
        opened,
        event="close",
        t=t,
        value=peak,
        bound=bound,
        message=message,
        start=opened.t,
        peak=peak,
        peak_t=peak_t,
        recovered=recovered,
    )


def scan_columns(watches: Sequence[Watch], seen: Readings) -> Found:
    """Scan `[sample][watch]` readings, at next to no cost for watches with nothing to say."""
    failing = np.logical_or.reduce(seen.excess > 0, axis=0).tolist()
    found: Found = []
    for column, watch in enumerate(watches):
        if failing[column] or watch.is_open:
            arrays = (np.broadcast_to(array, seen.excess.shape)[:, column] for array in seen[1:])
            found += watch.scan(Readings(seen.t, *arrays))
    return found


def _reading(seen: Readings, at: int) -> tuple[float, float, float]:
    return float(seen.t[at]), float(seen.value[at]), float(seen.bound[at])
