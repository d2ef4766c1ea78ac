"""Fewer points to draw, with every peak kept."""

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Vector

BUCKETS = 600  # about one to a pixel and a half
_HUGE = 1e150  # drawing squares coordinates, so larger values would overflow


def kept(values: Vector, buckets: int = BUCKETS) -> NDArray[np.intp]:
    """Return the indices of both ends, and of each bucket's least, greatest and first NaN."""
    count = len(values)
    if count <= 2 * buckets:
        return np.arange(count)
    size = -(-count // buckets)
    table = np.pad(values, (0, -count % size), mode="edge").reshape(-1, size)
    holes = np.isnan(table)
    picks = [table.argmin(axis=1), table.argmax(axis=1)]  # both find a NaN first
    if holes.any():
        picks += [
            np.where(holes, np.inf, table).argmin(1),
            np.where(holes, -np.inf, table).argmax(1),
        ]
    indices = (np.array(picks) + size * np.arange(len(table))).ravel()
    return np.unique(np.minimum(np.append(indices, [0, count - 1]), count - 1))


def decimated(t: Vector, values: Vector, buckets: int = BUCKETS) -> tuple[Vector, Vector]:
    """Return a curve with at most a few points a bucket."""
    indices = kept(values, buckets)
    return t[indices], drawable(values[indices])


def drawable(values: Vector) -> Vector:
    """Return `values` with absurd ones brought within what can be drawn."""
    return np.clip(values, -_HUGE, _HUGE)
