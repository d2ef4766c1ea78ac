"""Tasks that are feasible by construction: a random plant is simulated, and a spec written around
that motion. Nothing here uses the planner's code."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, solve_continuous_are

from intersample.core import Plant

from .oracle import STEPS, Spec

KINDS = ("dense", "stiff", "unstable", "chain", "springs", "disturbed")
_FINE = 20  # steps of the simulation in an interval


@dataclass
class Case:
    """The arguments of `plan`, and the spec's clauses for the oracle."""

    kind: str
    plant: Plant
    x0: np.ndarray
    options: dict
    clauses: list


def _dynamics(rng, kind):
    """Return A and B with time in intervals, and how many of the last states no input moves."""
    n, m = int(rng.integers(2, 6)), int(rng.choice([1, 1, 2, 3]))
    rate = 10 ** rng.uniform(-1.2, -0.2)
    A, B = rate * rng.normal(size=(n, n)) / np.sqrt(n), rate * rng.normal(size=(n, m))
    if kind == "chain":
        A, B = rate * np.eye(n, k=1), rate * np.eye(n)[:, -1:]
        A[-1, -1] = -rate * rng.choice([0, 1])
    elif kind == "springs":
        stiffness = rng.uniform(0.5, 2, 2)
        K = [[stiffness.sum(), -stiffness[1]], [-stiffness[1], stiffness[1]]]
        damping = rng.choice([0, 0.1]) * np.eye(2)
        A = rate * np.block([[np.zeros((2, 2)), np.eye(2)], [-np.array(K), -damping]])
        B = rate * np.eye(4)[:, 2 : 2 + min(m, 2)]
    elif kind == "unstable":
        A += (rng.uniform(0.2, 1.0) * rate + 0.1 - np.linalg.eigvals(A).real.max()) * np.eye(n)
    else:
        A -= max(np.linalg.eigvals(A).real.max(), 0) * np.eye(n)
    if kind == "stiff":  # each input acts through a fast lag, which the slow states act back on
        fast = np.diag(10 ** rng.uniform(1.5, 5, m))
        A = np.block([[A, B], [0.05 * fast @ rng.normal(size=(m, n)), -fast]])
        B = np.vstack([np.zeros((n, m)), fast])
    if kind != "disturbed":
        return A, B, 0
    turn, decay = rng.choice([0, rng.uniform(0.1, 1)]), rng.choice([0, rng.uniform(0.02, 0.5)])
    gust = np.array([[-decay, turn], [-turn, -decay]])
    A = np.block([[A, B @ rng.normal(size=(m, 2)) / 3], [np.zeros((2, n)), gust]])
    return A, np.vstack([B, np.zeros((2, m))]), 2


def _motion(rng, A, B, unmoved, intervals, start):
    """Return the signals of a stabilised plant that is eased between two holds, from `start`."""
    n, m = B.shape
    moved, K = slice(n - unmoved), np.zeros((m, n))
    P = solve_continuous_are(A[moved, moved], B[moved], np.eye(n - unmoved), np.eye(m))
    K[:, moved] = B[moved].T @ P
    loop = np.block([[A - B @ K, B, np.zeros((n, m))], [np.zeros((2 * m, n)), np.eye(2 * m, k=m)]])
    step = expm(loop / _FINE)[:n]
    t = np.arange(intervals * _FINE + 2)[:, None] / _FINE
    push = np.zeros((len(t), m))
    for begin in (rng.uniform(0, 0.1), rng.uniform(0.4, 0.9)):
        share = np.clip((t - begin * intervals) / rng.uniform(3, 5), 0, 1)
        push += share**3 * (10 - 15 * share + 6 * share**2) * rng.normal(size=m)
    x = np.zeros((len(t) - 1, n))
    # Stiff states begin settled: no polynomial follows the transient of one that does not.
    x[0] = expm((A - B @ K) / 2) @ start if np.abs(A).max() > 10 else start
    x[0, n - unmoved :] = rng.normal(size=unmoved)
    for k in range(len(x) - 1):
        x[k + 1] = step @ np.concatenate([x[k], push[k], (push[k + 1] - push[k]) * _FINE])
    return np.hstack([x, push[:-1] - x @ K.T])


def _clauses(rng, signals, n, intervals):
    """Return clauses that the motion meets, each with a tenth of a signal's range or more."""

    def bounds(first, last, sides=(1, -1)):
        i = rng.integers(n)
        room = rng.uniform(0.1, 0.3) * (np.ptp(signals[:, i]) or 1.0)
        values, row = signals[first * _FINE : last * _FINE + 1, i], np.eye(signals.shape[1])[i]
        ends = {1: (">=", values.min() - room), -1: ("<=", values.max() + room)}
        tests = [Spec(ends[s][0], weights=tuple(row.tolist()), bound=ends[s][1]) for s in sides]
        return tests[0] if len(tests) == 1 else Spec("and", tuple(tests))

    def window(first, last):
        return int(first) * STEPS, int(last) * STEPS

    dwell = int(rng.integers(intervals // 2, intervals))
    clauses = [Spec("G", (bounds(dwell, intervals),), window(dwell, intervals))]
    for operator in rng.choice(["G", "F", "U", "or", "FG"], size=rng.integers(0, 3)):
        at = int(rng.integers(2, intervals - 1))
        around = window(at - rng.integers(3), at + rng.integers(2))
        if operator == "G":
            clauses.append(
                Spec("G", (bounds(0, intervals, [rng.choice([1, -1])]),), window(0, intervals))
            )
        elif operator == "F":
            clauses.append(Spec("F", (bounds(at, at),), around))
        elif operator == "U":
            clauses.append(Spec("U", (bounds(0, at), bounds(at, at)), around))
        elif operator == "FG":
            held = Spec("G", (bounds(at, at + 1),), window(0, 1))
            clauses.append(Spec("F", (held,), window(at - 2, at)))
        else:
            either = Spec("or", (bounds(0, at), bounds(at, intervals)))
            clauses.append(Spec("G", (either,), window(0, intervals)))
    return clauses


def feasible_case(seed):
    rng = np.random.default_rng(seed)
    kind, intervals = (
        KINDS[seed % len(KINDS)],
        int(rng.choice([8, 12, 16, 40], p=[0.6, 0.25, 0.1, 0.05])),
    )
    A, B, unmoved = _dynamics(rng, kind)
    n, m = B.shape
    start = rng.normal(size=n) * rng.choice([0, 1e-6, 0.3])  # at rest, as measured, or moving
    signals = _motion(rng, A, B, unmoved, intervals, start)
    # Other zeros, which give the plant an offset; then other units, of the signals and of time.
    zero = rng.normal(size=n + m) * np.ptp(signals, axis=0) * (rng.random() < 0.3)
    units = 10 ** rng.uniform(-6, 6, rng.choice([1, n + m])) * np.ones(n + m)
    tau = float(f"{10 ** rng.uniform(-3, 2):.1g}")
    rates = np.hstack([A, B]) * units[:n, None] / units / tau
    signals, names = (
        (signals + zero) * units,
        [f"x{i}" for i in range(n)] + [f"u{i}" for i in range(m)],
    )
    plant = Plant(names[:n], names[n:], rates[:, :n], rates[:, n:], offset=-rates @ (zero * units))
    clauses = _clauses(rng, signals, n, intervals)
    low, high = signals.min(axis=0), signals.max(axis=0)
    room = (high - low) * rng.choice([0.5, 2, 30], n + m)
    limited = np.append(rng.random(n) < 0.2, np.ones(m, bool)) & (room > 0)
    options = {
        "tau": tau,
        "spec": " and ".join(clause.text(names, tau) for clause in clauses),
        "limits": {
            names[i]: (low[i] - room[i], high[i] + room[i]) for i in np.flatnonzero(limited)
        },
        "model": rng.choice([None, "free"]),
    }
    if rng.random() < 0.3:
        spans = [np.ptp(signals @ leaf.weights) or 1.0 for c in clauses for leaf in c.leaves()]
        options["margin"] = 0.03 * min(spans)
    return Case(kind, plant, signals[0, :n], options, clauses)


def true_signals(plan):
    """Return [time][signal] on the oracle's grid, exactly, from x0 and the input's node values.

    Where an unstable plant would magnify rounding past all use, each interval starts from its
    sample, once the interval before is seen to end there.
    """
    plant, tau, orders = plan.plant, plan.tau, plan.degree + 1
    n, m = plant.B.shape
    units = np.abs(np.concatenate([plan.X, plan.U], axis=2)).max(axis=(0, 1))
    units[units == 0] = 1.0
    rates = np.column_stack([np.hstack([plant.A, plant.B]) * units, plant.offset]) / units[:n, None]
    legendre = np.polynomial.legendre
    nodes = np.sort(legendre.legroots([0] * plan.degree + [1, 1]))
    series = np.linalg.solve(legendre.legvander(nodes, plan.degree), plan.U / units[n:])
    slope = np.vstack([legendre.legder(np.eye(orders), scl=2 / STEPS), np.zeros(orders)])
    grid = legendre.legvander(np.linspace(-1, 1, STEPS + 1), plan.degree)
    derivatives = np.stack([grid @ np.linalg.matrix_power(slope, j) for j in range(orders)], 1)
    # Over one step, the input comes from a chain of integrators that starts at its derivatives.
    whole = np.zeros((n + orders * m + 1,) * 2)
    whole[:n, : n + m], whole[:n, -1] = rates[:, :-1] * tau / STEPS, rates[:, -1] * tau / STEPS
    whole[n:-1, n:-1] = np.eye(orders * m, k=m)
    step, powers = expm(whole)[:n], [np.eye(n, len(whole))]
    pushes = np.einsum("sji,tjo->tsoi", step[:, n:-1].reshape(n, orders, m), derivatives)
    for push in pushes[:-1].reshape(STEPS, n, -1):
        powers.append(step[:, :n] @ powers[-1])
        powers[-1][:, n:-1] += push
        powers[-1][:, -1] += step[:, -1]
    powers = np.array(powers)
    restart = np.linalg.eigvals(plant.A).real.max() * plan.duration > 5
    x, rows = plan.x_d[0] / units[:n], []
    for k, own in enumerate(series):
        states = powers @ np.concatenate([x, own.ravel(), [1.0]])
        rows.append(np.hstack([states, grid @ own])[1 if k else 0 :])
        np.testing.assert_allclose(states[-1], plan.x_d[k + 1] / units[:n], atol=1e-6)
        x = plan.x_d[k + 1] / units[:n] if restart else states[-1]
    return np.vstack(rows) * units


def check(case, plan):
    """Assert that the plan is certified, and that the truth is no worse than its certificate."""
    signals, certified = true_signals(plan), plan.certificate.robustness
    assert certified > 0 and certified >= case.options.get("margin", 0)
    sizes = np.abs(signals).max(axis=0)
    for clause in case.clauses:
        rounding = 1e-8 * max(sizes @ leaf.weights for leaf in clause.leaves())
        missed = 0.0 if clause.operator == "G" else clause.grid_error(signals)
        assert certified <= _at_start(clause, signals) + missed + rounding
    for name, (low, high) in case.options["limits"].items():
        values = signals[:, plan.plant.signals.index(name)]
        rounding = 1e-8 * np.abs(values).max()
        assert low - rounding <= values.min() and values.max() <= high + rounding


def _at_start(clause, signals):
    return clause.trace(signals[: clause.steps() + 1])[0]
