"""The one rule for samples whose time does not move on: the first sample at a time stands."""

import math

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Vector
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.runtime.monitor.robustness.steps import INSTANT

LEAST_STEP = 2 * INSTANT  # seconds; samples closer than this repeat a time


def moving_on(t: Vector, latest: float = -math.inf) -> NDArray[np.bool_]:
    """Tell which samples come after all before them, and after `latest`, and not before time 0.

    Checks, plots and animations use these samples alone. NaN is no time.
    """
    before = np.fmax.accumulate(np.concatenate([[latest], t]))[:-1]
    return (t > before + LEAST_STEP) & (t >= -TIME_TOLERANCE)
