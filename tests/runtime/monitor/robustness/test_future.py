"""The STL monitor against RTAMT, and against a reference that tries every moment."""

import math
from functools import cache

import numpy as np
import pytest

from intersample.core.stl.parser import parse_spec
from intersample.runtime.monitor.robustness.online import OnlineSpec

ATOMS = {
    "x >= {c}": lambda x, y, c: x - c,
    "y <= {c}": lambda x, y, c: c - y,
    "x - y > {c}": lambda x, y, c: x - y - c,
    "abs(x) + 0.5 * y < {c}": lambda x, y, c: c - abs(x) - 0.5 * y,
}
OPERATORS = ["not", "and", "or", "implies", "always", "eventually", "until", "until"]
UNKNOWN = (-math.inf, math.inf)


def random_tree(rng, depth):
    """Return (operator, window in steps, operands), or (atom, constant, ())."""
    if depth == 0 or rng.random() < 0.1:
        return str(rng.choice(list(ATOMS))), round(rng.uniform(0, 1), 3), ()
    operator = str(rng.choice(OPERATORS))
    start = int(rng.integers(0, 4))
    timed = operator in ("always", "eventually", "until")
    count = 1 if operator in ("not", "always", "eventually") else 2
    window = (start, start + int(rng.integers(0, 5))) if timed else None
    return operator, window, tuple(random_tree(rng, depth - 1) for _ in range(count))


def words(tree, step):
    operator, window, operands = tree
    if not operands:
        return f"({operator.format(c=window)})"
    if window:
        operator += f"[{window[0] * step:g}:{window[1] * step:g}]"
    *first, last = (words(operand, step) for operand in operands)
    return f"({' '.join([*first, operator, last])})"


def reach(tree):
    _, window, operands = tree
    return max(map(reach, operands)) + (window[1] if window else 0) if operands else 0


def brute_force(tree, ticks, signals):
    """Return the interval in dense time. Moment 2k is tick k, and 2k + 1 is the time after it."""

    def least(pairs):
        return tuple(map(min, zip((math.inf, math.inf), *pairs, strict=True)))

    def most(pairs):
        return tuple(map(max, zip(*pairs, strict=True)))

    def negated(pair):
        return -pair[1], -pair[0]

    @cache
    def at(node, moment):
        operator, window, operands = node
        if not operands:
            row = signals[np.searchsorted(2 * ticks, moment, "right") - 1]
            score = ATOMS[operator](*row, window)
            return UNKNOWN if moment > 2 * ticks[-1] or math.isnan(score) else (score, score)
        if window is None:
            now = [at(operand, moment) for operand in operands]
            if operator in ("not", "implies"):
                now[0] = negated(now[0])
            return least(now) if operator == "and" else most(now)
        moments = range(moment + 2 * window[0], moment + 2 * window[1] + 1)
        if operator != "until":
            join = least if operator == "always" else most
            return join([at(operands[0], later) for later in moments])
        offers = []
        for later in moments:
            before = range(moment, later + later % 2) if later > moment else ()
            offers.append(least([at(operands[1], later), *(at(operands[0], m) for m in before)]))
        return most(offers)

    return at(tree, 0)


def monitor_of(text, period=0.0):
    return OnlineSpec(parse_spec(text, ["x", "y"]), period)


def irregular_case(seed):
    rng = np.random.default_rng(seed)
    tree = random_tree(rng, 3)
    ticks = np.concatenate([[0], np.cumsum(rng.integers(1, 4, reach(tree) + 1))])
    ticks = ticks[: np.searchsorted(ticks, reach(tree)) + 2]
    return tree, ticks, rng.normal(size=(len(ticks), 2))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_equals_rtamt_on_random_formulas_and_complete_traces():
    rtamt = pytest.importorskip("rtamt", reason="RTAMT needs Python below 3.13")
    for seed in range(200):
        rng = np.random.default_rng(seed)
        tree = random_tree(rng, 3)
        signals = rng.normal(size=(reach(tree) + 2, 2))
        oracle = rtamt.StlDiscreteTimeOfflineSpecification()
        oracle.declare_var("x", "float")
        oracle.declare_var("y", "float")
        oracle.spec = words(tree, 1)
        oracle.parse()
        x, y = signals.T.tolist()
        expected = oracle.evaluate({"time": list(range(len(x))), "x": x, "y": y})[0][1]
        for step in (1, 0.2, 0.001):
            monitor = monitor_of(words(tree, step), step)
            monitor.extend(np.arange(len(x)) * step, signals)
            assert monitor.robustness == pytest.approx((expected, expected), abs=1e-12), oracle.spec
            assert monitor.verdict == ("satisfied" if expected > 0 else "violated")


def test_equals_brute_force_on_irregular_traces():
    for seed in range(400):
        tree, ticks, signals = irregular_case(seed)
        monitor = monitor_of(words(tree, 0.1))
        monitor.extend(ticks * 0.1, signals)
        low, high = brute_force(tree, ticks, signals)
        assert low == high
        assert monitor.robustness == pytest.approx((low, high), abs=1e-12), (seed, words(tree, 1))


def test_windows_between_even_samples_are_read_in_dense_time():
    signals = np.array([[1.0, 0], [-1, 1], [1, 1], [1, 1]])
    monitor = monitor_of("F[0,0]((x >= 0) U[1.5,2] (y >= 0.5))", period=1.0)
    monitor.extend(np.arange(4.0), signals)
    assert monitor.robustness == (-1, -1)  # x fails from 1 s on, before the window opens


def test_each_interval_holds_the_final_value_narrows_and_decides_as_soon_as_it_can():
    for seed in range(1000, 1200):
        tree, ticks, signals = irregular_case(seed)
        final = brute_force(tree, ticks, signals)[0]
        monitor, before, certain_at = monitor_of(words(tree, 0.1)), UNKNOWN, None
        for count in range(1, len(ticks) + 1):
            monitor.extend(ticks[count - 1 : count] * 0.1, signals[count - 1 : count])
            loose, (low, high) = monitor.recent_robustness, monitor.robustness
            assert before[0] <= loose[0] <= low <= final + 1e-12
            assert before[1] >= loose[1] >= high >= final - 1e-12
            expected = brute_force(tree, ticks[:count], signals[:count])
            assert (low, high) == pytest.approx(expected, abs=1e-12), (seed, count)
            if certain_at is None and (expected[0] > 0 or expected[1] < 0):
                certain_at = ticks[count - 1] * 0.1
            assert monitor.decided_at == certain_at
            before = low, high


def test_the_result_does_not_depend_on_the_blocks():
    for seed in range(2000, 2100):
        tree, ticks, signals = irregular_case(seed)
        signals[np.random.default_rng(seed).random(signals.shape) < 0.05] = np.nan
        results = []
        for size in (1, 3, len(ticks)):
            monitor = monitor_of(words(tree, 0.1))
            for at in range(0, len(ticks), size):
                monitor.extend(ticks[at : at + size] * 0.1, signals[at : at + size])
            results.append((monitor.robustness, monitor.decided_at, monitor.blamed))
        assert results[0] == results[1] == results[2]
        assert results[0][0] == pytest.approx(brute_force(tree, ticks, signals), abs=1e-12)


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("G[0,1](x >= 1)", "satisfied"),
        ("G[0,1](x > 1)", "violated"),
        ("not F[0,1](x > 1)", "satisfied"),
        ("G[0,0.5] F[0,0.5](x < 1)", "violated"),
    ],
)
def test_a_score_of_zero_follows_the_comparison(text, verdict):
    monitor = monitor_of(text)
    monitor.extend(np.array([0, 0.5, 1]), np.ones((3, 2)))
    assert (monitor.verdict, monitor.robustness) == (verdict, (0, 0))


def test_the_clause_that_failed_first_is_blamed():
    monitor = monitor_of("F[0,3](y >= 9) and G[1,5](x <= 1.5)")
    t = np.arange(6.0)
    monitor.extend(t, np.column_stack([t, t]))
    assert (monitor.blamed.text, monitor.decided_at) == ("G[1,5](x <= 1.5)", 2.0)
