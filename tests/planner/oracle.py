"""Random tasks, and a second opinion on them that shares no code with the planner."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.integrate import solve_ivp

from intersample.core import Plant

CART = Plant(["x", "v"], ["a"], [[0, 1], [0, 0]], [[0], [1]])
PAPER_SPEC = (
    "F[0.2,0.8](x <= -2) and F[1,1.4](x >= 2) and F[1.6,2](x <= -2) and G[0,2](abs(v) <= 15)"
)
PAPER_MODEL = ([[0.699, 0.1398], [0, 0.699]], [[0], [0.1398]])
STEPS = 300  # of the dense grid, in an interval
_GRAIN = 30  # steps; windows end on tenths of an interval


def named(A, B):
    """Return a plant whose states are x0, x1... and whose inputs are u0, u1..."""
    n, m = np.shape(B)
    return Plant([f"x{i}" for i in range(n)], [f"u{i}" for i in range(m)], A, B)


def random_plant(rng, most_states=3):
    n, m = rng.integers(1, most_states + 1), rng.integers(1, 3)
    return named(0.6 * rng.normal(size=(n, n)), rng.normal(size=(n, m)))


def integrate(plan, steps=STEPS):
    """Return [time][signal] on a dense grid, from x0 and the input's node values alone."""
    A, B, tau = plan.plant.A, plan.plant.B, plan.tau
    legendre = np.polynomial.Legendre([0] * plan.degree + [1, 1], domain=[0, tau])
    times, state, rows = np.linspace(0, tau, steps + 1), plan.x_d[0], []
    for values in plan.U:
        powers = np.linalg.solve(np.vander(2 * legendre.roots() / tau - 1), values)

        def control(t, powers=powers):
            return np.power.outer(2 * t / tau - 1, np.arange(len(powers))[::-1]) @ powers

        states = solve_ivp(
            lambda t, x, u=control: A @ x + B @ u(t),
            (0, tau),
            state,
            method="DOP853",
            t_eval=times,
            rtol=1e-11,
            atol=1e-12,
        ).y.T
        rows.append(np.hstack([states, control(times)])[1 if rows else 0 :])
        state = states[-1]
    return np.vstack(rows)


@dataclass
class Spec:
    """A formula as it is written, negations and all."""

    operator: str
    parts: tuple = ()
    window: tuple = (0, 0)  # in steps of the dense grid
    weights: tuple = ()
    bound: float = 0.0

    def text(self, signals, tau):
        if not self.parts:
            total = " + ".join(f"{w}*{s}" for w, s in zip(self.weights, signals, strict=True) if w)
            side = f"abs({total})" if self.operator.startswith("abs") else total
            return f"({side} {self.operator[-2:]} {self.bound})"
        words, operator = [part.text(signals, tau) for part in self.parts], self.operator
        if operator in "GFU":
            operator += "[{!r},{!r}]".format(*(end * tau / STEPS for end in self.window))
        return f"({operator} {words[0]})" if len(words) == 1 else f"({f' {operator} '.join(words)})"

    def steps(self):
        return self.window[1] + max((part.steps() for part in self.parts), default=0)

    def trace(self, signals):
        """Return the robustness at each time that has enough future, by its definition."""
        if not self.parts:
            total = signals @ self.weights
            score = (abs(total) if self.operator.startswith("abs") else total) - self.bound
            return score if self.operator.endswith(">=") else -score
        traces = [part.trace(signals) for part in self.parts]
        length, (start, end) = min(map(len, traces)), self.window
        first, last = traces[0][:length], traces[-1][:length]
        if self.operator in "GF":
            windows = sliding_window_view(first, end + 1)[:, start:]
            return windows.min(axis=1) if self.operator == "G" else windows.max(axis=1)
        if self.operator == "U":
            left, right = (sliding_window_view(trace, end + 1) for trace in (first, last))
            before = np.pad(left[:, :-1], ((0, 0), (1, 0)), constant_values=np.inf)
            return np.minimum(np.minimum.accumulate(before, axis=1), right)[:, start:].max(axis=1)
        return {
            "not": -first,
            "and": np.minimum(first, last),
            "or": np.maximum(first, last),
            "->": np.maximum(-first, last),
        }[self.operator]

    def grid_error(self, signals):
        """Bound what the grid can miss: a step's change for each temporal operator in a chain."""
        if not self.parts:
            return 0.0
        own = max(abs(np.diff(leaf.trace(signals))).max() for leaf in self.leaves())
        return own * (self.operator in "GFU") + max(p.grid_error(signals) for p in self.parts)

    def leaves(self):
        return [leaf for part in self.parts for leaf in part.leaves()] or [self]


def random_spec(rng, signals, depth=3):
    """Return a formula whose windows may be off the grid, shorter than tau, or single instants."""
    if not depth:
        weights = np.zeros(signals)
        weights[rng.integers(signals, size=2)] = rng.choice([-1.0, -0.5, 1.0, 2.0], size=2)
        operator = str(rng.choice([">=", "<=", ">=", "<=", "abs<=", "abs>="]))
        bound = round(rng.uniform(0.1, 1) if "abs" in operator else rng.normal(0, 0.7), 2)
        return Spec(operator, weights=tuple(weights.tolist()), bound=bound)
    operator = str(rng.choice(["G", "G", "F", "F", "U", "U", "not", "not", "and", "or", "->"]))
    count = 1 if operator in ("G", "F", "not") else 2
    parts = tuple(random_spec(rng, signals, depth - 1 - i * (depth > 1)) for i in range(count))
    start, width = (_GRAIN * int(rng.choice(c)) for c in ([0, 0, 3, 10], [0, 4, 10, 17]))
    return Spec(operator, parts, (start, start + width) if operator in "GFU" else (0, 0))
