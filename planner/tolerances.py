"""The tolerances that decide whether there is a plan. None of them enters a certificate.

Each is a share of a typical size (`task/sizes.py`), so it means the same in any units. From the
finest to the coarsest, each leaves room for the one before it.
"""

ACCURACY = 1e-9  # asked of Clarabel
ACCEPTABLE = 5e-8  # the most that an answer may break a row by
INSET = 1e-7  # by which limits are drawn in, so that such an answer keeps them; HiGHS's tolerance
SLACK = 2e-7  # by which the search over choices lets a row be broken
TOLERANCE = 1e-6  # robustnesses that are closer than this cannot be told apart
STRICTNESS = 2e-5  # by which a strict predicate must clear its bound, and a clause to have a margin
BACK_OFFS = (1e-5, 1e-3)  # shares of the best robustness given up to leave the QP some room
GAP = 5e-3  # relative; choices that cannot gain this much are not searched for
STEEPEST = 300.0  # a predicate's range is cut to this, so that ACCURACY on it is under TOLERANCE
CEILING = 1e4  # past this much robustness the sizes were wrong, and are measured anew


def improved(value: float) -> float:
    """Return the least value that counts as better than `value`."""
    return value + GAP * abs(value) + TOLERANCE if value > -float("inf") else value
