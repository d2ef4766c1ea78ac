"""Two results on discrete linear systems that the gain and the filter both need."""

import numpy as np

from intersample.core.arrays import Matrix, Vector

_DOUBLINGS = 60
_KEPT_STEPS = 512  # of an impulse response; a longer one is summed over every 2nd, 4th... step


def riccati_gain(A: Matrix, B: Matrix, Q: Matrix, R: Vector) -> Matrix:
    """Return (R + B' P B)^-1 B' P, where P solves the discrete Riccati equation; R is diagonal."""
    # The doubling algorithm: each round doubles the horizon of the Riccati recursion.
    power, reach, cost = A, (B / R) @ B.T, Q
    with np.errstate(all="ignore"):
        try:
            for _ in range(_DOUBLINGS):
                inverse = np.linalg.inv(np.eye(len(A)) + reach @ cost)
                gained = power.T @ cost @ inverse @ power
                reach = reach + power @ inverse @ reach @ power.T
                power, cost = power @ inverse @ power, cost + gained
                if not (np.abs(np.diag(gained)) > 1e-12 * np.diag(cost)).any():
                    break
            return np.asarray(np.linalg.solve(np.diag(R) + B.T @ cost @ B, B.T @ cost))
        except np.linalg.LinAlgError:
            return np.full(B.T.shape, np.nan)


def peak_response(A: Matrix, B: Matrix, C: Matrix) -> Vector:
    """Return about how far each of C x can go, where x+ = A x + B w and each |w| is at most 1.

    It sizes gains and allowances, and proves nothing: a slow response is sampled.
    """
    steps, power, stride = B[None], A, 1
    total = np.abs(C @ B).sum(axis=1)
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS // 2):
            later = power @ steps
            added = stride * np.abs(C @ later).sum(axis=(0, 2))
            steps, power, total = np.concatenate([steps, later]), power @ power, total + added
            if len(steps) > len(A) and not (added > 1e-6 * total).any():
                break
            if len(steps) > _KEPT_STEPS:
                steps, stride = steps[::2], 2 * stride
    return np.asarray(total)
