"""Array types, and the conversion of users' numbers into them."""

import numpy as np
from numpy.typing import NDArray

from intersample.core.errors import InputError

Array = NDArray[np.float64]
Vector = Array
Matrix = Array

_SHAPES = {0: "a number", 1: "a list of numbers", 2: "a list of rows of numbers, all of one length"}


def finite_array(name: str, value: object, ndim: int) -> Array:
    """Return `value` as a read-only float array with `ndim` axes, or raise an error naming it."""
    wanted = f"{name} must be {_SHAPES.get(ndim, f'an array of numbers with {ndim} axes')}."
    try:
        given = np.asarray(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(wanted) from None
    if given.ndim != ndim or given.dtype.kind not in "iuf":
        raise InputError(wanted)
    array = given.astype(np.float64)
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; every entry must be a finite number.")
    array.flags.writeable = False
    return array
