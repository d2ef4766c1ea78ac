"""Rows of numbers that wait on the disk, so that a log of any length takes the same memory."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError

BLOCK = 2**14  # rows handled at once
_IN_MEMORY = 2**22  # bytes
_MOST_STEPS = 2**16  # from which a median is taken


class Pace(NamedTuple):
    """The steps from each time to the next."""

    rising: int
    falling: int
    typical: Vector  # the rising steps, or a random choice of them
    least: float
    most: float

    @property
    def period(self) -> float:
        """The median step, or 0 if there is none."""
        return float(np.median(self.typical)) if len(self.typical) else 0.0


class Rows:
    """A matrix whose first column is the time."""

    def __init__(self, width: int, blocks: Iterable[Matrix]) -> None:
        self._width, self.count = width, 0
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for block in blocks:
            try:
                self._file.write(np.ascontiguousarray(block, dtype=float).tobytes())
            except OSError as error:
                raise InputError(
                    f"the rows do not fit in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR "
                    "to a folder with more room."
                ) from None
            self.count += len(block)

    def __iter__(self) -> Iterator[Matrix]:
        for first in range(0, self.count, BLOCK):
            self._file.seek(8 * self._width * first)
            data = bytearray(self._file.read(8 * self._width * BLOCK))
            yield np.frombuffer(data).reshape(-1, self._width)

    def whole(self) -> Matrix:
        """Return all rows at once."""
        return np.concatenate([np.empty((0, self._width)), *self])

    def pace(self, column: int = 0) -> Pace:
        """Return the steps between the rows in which `column` is not empty."""
        rng, last = np.random.default_rng(0), np.empty(0)
        kept, share = np.empty(0), 1.0
        rising, falling, least, most = 0, 0, np.inf, 0.0
        for block in self:
            t = np.concatenate([last, block[~np.isnan(block[:, column]), 0]])
            last, steps = t[-1:], np.diff(t)
            falling, steps = falling + int((steps < 0).sum()), steps[steps > 0]
            rising += len(steps)
            least, most = steps.min(initial=least), steps.max(initial=most)
            kept = np.concatenate([kept, steps[rng.random(len(steps)) < share]])
            if len(kept) > _MOST_STEPS:
                kept, share = kept[rng.random(len(kept)) < 0.5], share / 2
        return Pace(rising, falling, kept, float(least), float(most))
