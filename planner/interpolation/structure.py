"""What a plant can do, whatever its units: balancing, decoupling and the staircase form."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Array, Matrix, Vector

Indices = NDArray[np.intp]

RANK_TOLERANCE = 1e-10  # of a balanced plant's entries, which are near 1; less is rounding


def fastest_rate(A: Matrix) -> float:
    """Return a bound, in 1/s and free of the states' units, on how fast the plant moves."""
    return float(np.abs(np.linalg.eigvals(np.abs(A))).max(initial=0.0))


def natural_units(A: Matrix, B: Matrix, seconds: float) -> Vector:
    """Return a size for each signal: how far inputs of their size move it in about `seconds`.

    In these units the entries of `seconds * A` and `seconds * B` are near 1, or less.
    """
    step, push = np.abs(A) * seconds, np.abs(B) * seconds

    def reach(inputs: Array) -> Array:
        total = term = push @ inputs
        for order in range(2, len(A) + 1):
            term = step @ term / order
            total = total + term
        return total

    def inverse_effect(matrix: Matrix, sizes: Vector) -> Vector:
        effect = (matrix[sizes > 0] / sizes[sizes > 0, None]).max(axis=0, initial=0.0)
        return np.asarray(np.divide(1.0, effect, out=np.zeros_like(effect), where=effect > 0))

    inputs = inverse_effect(push, reach(_even_inputs(reach(np.eye(B.shape[1])))))
    inputs[inputs == 0] = 1.0
    states = reach(inputs)
    # A state that no input reaches is sized by what it drives, or else by what drives it.
    while (unknown := states == 0).any():
        sizes = inverse_effect(step, states)
        sizes = np.where(sizes > 0, sizes, step @ states)
        if sizes[unknown].any():
            states[unknown] = sizes[unknown]
        else:
            states[unknown.argmax()] = 1.0
    return np.concatenate([states, inputs])


def _even_inputs(gains: Matrix) -> Vector:
    """Return the inputs' sizes at which their `gains` to each state are most alike, in logarithm.

    In the user's units one input may swamp the others, whose effects would then pass for rounding.
    """
    acts = (gains > 0) & np.isfinite(gains)
    logs = np.log(gains, out=np.zeros_like(gains), where=acts)
    shares = acts / np.maximum(acts.sum(axis=1, keepdims=True), 1)
    excess = (logs - (shares * logs).sum(axis=1, keepdims=True)) * acts
    links = np.diag(acts.sum(axis=0)) - shares.T @ acts
    return np.asarray(np.exp(-np.linalg.lstsq(links, excess.sum(axis=0), rcond=1e-9)[0]))


def response(A: Matrix, B: Matrix, seconds: float) -> Matrix:
    """Return how far each state moves for a unit of each input that varies over `seconds`.

    This is the transfer function at that rate. So a much faster pole, stable or not, counts only
    by its gain. The median of three rates passes over a pole or a zero that lies near one.
    """
    gains = []
    for rate in np.array([0.7 + 0.4j, 0.6 + 0.9j, 0.5 + 1.3j]) / seconds:
        gains.append(np.abs(np.linalg.solve(rate * np.eye(len(A)) - A, B)))
    moved = B != 0  # pivoting leaves rounding where nothing leads
    for _ in A:
        moved = moved | ((A != 0) @ moved)
    return np.asarray(np.median(gains, axis=0) * moved)


def decoupled_groups(A: Matrix, B: Matrix) -> list[Indices]:
    """Split the signals into groups that do not act on one another, such as an arm's joints."""
    linked = np.eye(sum(B.shape))
    linked[: len(A)] += np.hstack([A, B]) != 0
    for _ in range(len(linked).bit_length()):
        linked = np.sign((linked + linked.T) @ (linked + linked.T))
    leaders = linked.argmax(axis=1)
    return [np.flatnonzero(leaders == leader) for leader in sorted(set(leaders.tolist()))]


@dataclass(frozen=True)
class Staircase:
    """One group of signals, in coordinates where each block drives the next, with time in tau.

    The coordinates are the inputs, the blocks that they reach in turn, then the rest.
    """

    signals: Indices  # the group's states, then its inputs, among the plant's signals
    blocks: tuple[slice, ...]  # the first holds the inputs
    rates: Matrix  # coordinates to their derivatives; the inputs' rows are zero
    to_signals: Matrix
    from_signals: Matrix

    @property
    def index(self) -> int:
        """The controllability index: the longest chain of integrations from an input."""
        return len(self.blocks) - 1

    @property
    def unreached(self) -> slice:
        """The coordinates that no input moves."""
        return slice(self.blocks[-1].stop, len(self.signals))

    @property
    def drift(self) -> Matrix:
        """The dynamics of the coordinates that no input moves."""
        return self.rates[self.unreached, self.unreached]

    def forcing(self, constant: Vector, tau: float) -> Vector:
        """Return a constant term of x', given for all the plant's states, in these coordinates."""
        states = self.signals[self.signals < len(constant)]
        return np.asarray(self.from_signals[:, : len(states)] @ constant[states] * tau)


def staircases(A: Matrix, B: Matrix, tau: float) -> list[Staircase]:
    """Return the staircase form of each decoupled group."""
    return [_staircase(A, B, tau, signals) for signals in decoupled_groups(A, B)]


def _staircase(A: Matrix, B: Matrix, tau: float, signals: Indices) -> Staircase:
    states, inputs = signals[signals < len(A)], signals[signals >= len(A)] - len(A)
    A, B = A[np.ix_(states, states)], B[np.ix_(states, inputs)]
    n, m = B.shape
    # Ranks are decided on the plant's own time scale, so that tau has no say in them.
    rate = fastest_rate(A)
    seconds = 1 / rate if rate * tau > RANK_TOLERANCE else tau
    units = np.roll(natural_units(A, B, seconds), m)
    rates = np.vstack([np.zeros((m, m + n)), np.hstack([B, A])]) * seconds * units / units[:, None]
    rotation = np.eye(m + n)
    blocks = [slice(0, m)]
    while (done := blocks[-1].stop) < m + n:
        left, singular, _ = np.linalg.svd(rates[done:, blocks[-1]])
        rank = int((singular > RANK_TOLERANCE).sum())
        if rank:
            rates[done:] = left.T @ rates[done:]
            rates[:, done:] = rates[:, done:] @ left
            rotation[:, done:] = rotation[:, done:] @ left
        rates[done + rank :, blocks[-1]] = 0.0
        if not rank:
            break
        blocks.append(slice(done, done + rank))
    drift = rates[done:, done:]
    if done > m and np.abs(drift).max(initial=0.0) <= RANK_TOLERANCE:
        drift[:] = 0.0  # left by the rotations
    depth = sum(np.arange(m + n) >= block.stop for block in blocks[:-1]) + np.zeros(m + n)
    shrink = min(tau / seconds, 1.0) ** depth
    return Staircase(
        signals,
        tuple(blocks),
        rates * (tau / seconds) * shrink / shrink[:, None],
        np.roll(units[:, None] * rotation * shrink, -m, axis=0),
        np.roll(rotation.T / units / shrink[:, None], -m, axis=1),
    )
