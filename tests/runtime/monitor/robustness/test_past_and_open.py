"""Past operators, open windows and arithmetic, against RTAMT and against their definitions."""

import math

import numpy as np
import pytest

from intersample.core import Ball
from intersample.core.stl.parser import parse_spec
from intersample.runtime.monitor.checks.formulas.breaches import EXACT, MOST
from intersample.runtime.monitor.checks.formulas.spec import SpecCheck
from intersample.runtime.monitor.robustness.online import OnlineSpec

ATOMS = [
    "x >= {c}",
    "y <= {c}",
    "x * y > {c}",
    "sqrt(abs(x)) + pow(y, 2) < {c}",
    "exp(x) >= y",
    "y",
]
PAST = ["once", "historically", "since", "once[]", "historically[]", "since[]", "rise", "fall"]
PAST += ["prev", "not", "and", "or", "implies"]
OPEN = ["always", "eventually", "until"]
BOUNDED = ["always[]", "eventually[]", "until[]", "next"]


def random_formula(rng, depth, operators):
    """Return its text, with windows as `<steps>`."""
    if depth == 0 or rng.random() < 0.1:
        return f"({rng.choice(ATOMS)})".format(c=round(rng.uniform(0, 1), 3))
    operator, start = str(rng.choice(operators)), int(rng.integers(0, 4))
    binary = operator.startswith(("since", "until", "and", "or", "implies"))
    left = random_formula(rng, depth - 1, operators) if binary else ""
    operator = operator.replace("[]", f"[@{start}@:@{start + rng.integers(0, 5)}@]")
    return f"({left} {operator} {random_formula(rng, depth - 1, operators)})"


def scaled(text, step):
    return "".join(f"{int(p) * step:g}" if k % 2 else p for k, p in enumerate(text.split("@")))


def by_rtamt(text, signals):
    rtamt = pytest.importorskip("rtamt", reason="RTAMT needs Python below 3.13")
    oracle = rtamt.StlDiscreteTimeOfflineSpecification()
    oracle.declare_var("x", "float")
    oracle.declare_var("y", "float")
    oracle.spec = scaled(text, 1)
    oracle.parse()
    x, y = signals.T.tolist()
    return [value for _, value in oracle.evaluate({"time": list(range(len(x))), "x": x, "y": y})]


def monitored(text, t, signals, period=0.0, size=10**9):
    monitor = OnlineSpec(parse_spec(text, ["x", "y"]), period)
    for at in range(0, len(t), size):
        monitor.extend(t[at : at + size], signals[at : at + size])
    monitor.finish()
    return monitor


def checked(text, t, signals, period=0.0, size=10**9, **options):
    check = SpecCheck(parse_spec(text, ["x", "y"]), period, math.inf, **options)
    lines = []
    for at in range(0, len(t), size):
        lines += [line for _, line in check.samples(t[at : at + size], signals[at : at + size])]
    return check, lines + check.finish()


def compare_with_rtamt(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        signals = rng.normal(size=(40, 2))
        if seed % 2:  # every window ends with the log or within it
            text = f"{rng.choice(OPEN[:2])} {random_formula(rng, 3, PAST + OPEN)}"
        else:
            text = f"always[@6@:@{rng.integers(6, 12)}@] {random_formula(rng, 3, PAST + BOUNDED)}"
        expected = by_rtamt(text, signals)[0]
        for step, size in ((1, 40), (0.001, int(rng.integers(1, 8)))):
            found = monitored(scaled(text, step), np.arange(40) * step, signals, step, size)
            assert found.robustness == pytest.approx((expected, expected), abs=1e-12), (seed, text)
            assert found.verdict == ("satisfied" if expected > 0 else "violated")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_equals_rtamt_on_random_formulas_of_the_past():
    compare_with_rtamt([*range(80), 2546, 2768])  # those two look past the last sample, and back


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_equals_rtamt_on_many_more():
    compare_with_rtamt(range(80, 3000))


def test_past_windows_on_uneven_samples_equal_their_definition():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        ticks, signals = np.cumsum([0, *rng.integers(1, 5, 15)]), rng.normal(size=(16, 2))
        now, (a, b) = rng.integers(0, ticks[-1]), np.sort(rng.integers(0, 14, 2))
        x, y = signals[ticks.searchsorted(np.arange(now + 1), "right") - 1].T  # at every tick
        window = x[max(now - b, 0) : max(now - a + 1, 0)]
        since = (min([x[k], *y[k + 1 :]]) for k in range(max(now - b, 0), now + 1))
        for text, expected in {
            f"once[@{a}@:@{b}@] x > 0": window.max(initial=-np.inf),
            f"historically[@{a}@:@{b}@] x > 0": window.min(initial=np.inf),
            f"once[@{a}@:inf] x > 0": x[: max(now - a + 1, 0)].max(initial=-np.inf),
            f"y > 0 since[0:@{b}@] x > 0": max(since),
        }.items():
            at_now = scaled(f"F[@{now}@:@{now}@]({text})", 0.1)
            assert monitored(at_now, ticks * 0.1, signals, size=3).robustness == (expected,) * 2


def test_uneven_samples_give_one_result_however_they_are_cut_into_blocks():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        text = scaled(f"always {random_formula(rng, 3, PAST + OPEN + BOUNDED)}", 0.1)
        t = np.concatenate([[0], np.cumsum(rng.integers(1, 9, 29))]) * 0.03
        signals = np.repeat(rng.normal(size=(10, 2)), 3, axis=0)
        signals[rng.random(signals.shape) < 0.02] = np.nan
        (whole, lines), (cut, again) = (checked(text, t, signals, size=n) for n in (30, 2))
        assert whole.findings() == cut.findings(), (seed, text)
        assert [(n.event, round(n.t, 6), n.value) for n in lines] == [
            (n.event, round(n.t, 6), n.value) for n in again
        ], (seed, text)
        assert bool(lines) == (whole.online.verdict == "violated")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_each_stretch_and_its_peak_are_those_of_rtamts_robustness():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        signals, body = rng.normal(size=(60, 2)), random_formula(rng, 2, PAST + BOUNDED)
        values = np.array(by_rtamt(body, signals)[2:31])
        edges = np.flatnonzero(np.diff(values < 0, prepend=False, append=False)).reshape(-1, 2)
        expected = [(a + 2, min(b + 2, 30), values[a:b].min()) for a, b in edges]
        _, lines = checked(f"G[2,30] {scaled(body, 1)}", np.arange(60.0), signals, 1.0, 7)
        assert [line.event for line in lines] == ["open", "close"] * len(expected)
        found = [(line.start, line.t, line.peak) for line in lines[1::2]]
        assert np.allclose(found, expected, atol=1e-12), (seed, body)
        assert all(values[round(n.peak_t) - 2] == pytest.approx(n.peak) for n in lines[1::2])


def test_noise_at_a_threshold_does_not_flood_the_log_nor_lose_the_peak():
    signals = np.random.default_rng(0).normal(size=(6000, 2))
    for step, count in ((0.001, EXACT + 1), (1.0, MOST)):
        _, lines = checked("always x <= 0", np.arange(6000) * step, signals, size=500)
        assert len(lines) == 2 * count
        assert min(line.peak for line in lines[1::2]) == -signals[:, 0].max()
        assert "stretches" in lines[-1].message


@pytest.mark.parametrize(
    ("text", "robustness"),
    [
        ("always(abs(x - prev(x)) <= 2)", -1),
        ("always(x - (historically[0,1] x) <= 5)", 2),
        ("G[0,3](y >= once[0, 1 s] x)", -3),
        ("always(x <= 2*t + 1)", 0),
        ("eventually(hypot(x, y) >= 5)", math.hypot(5, 2) - 5),
        ("always(sin(x)^2 + cos(x)**2 <= 1.5)", 0.5),
        ("always(max(x*x, y) / 5 <= min(6, 7, 8))", 1),
        ("always((x > 3) iff (y < 2.5))", 0.5),
        ("always(y > 2.5 -> eventually x > 4)", 0.5),
        ("true until x > 4", 1),
        ("always[2,inf] x >= 3", 1),
        ("always(t > 1.5 or x < 3)", 0.5),
    ],
)
def test_values_worked_out_by_hand(text, robustness):
    signals = np.array([[1.0, 3], [2, 3], [5, 2], [4, 2]])
    found = monitored(text, np.arange(4.0), signals, size=1).robustness
    assert found == pytest.approx((robustness, robustness))


def test_a_round_region_scores_the_distance_to_its_surface():
    regions = {"rock": Ball({"x": 3, "y": 4}, 1)}
    for text, expected in (("G not rock", 4), ("F rock", -4)):
        monitor = OnlineSpec(parse_spec(text, ["x", "y"], regions))
        monitor.extend(np.arange(2.0), np.array([[0.0, 0], [-3, -4]]))
        monitor.finish()
        assert monitor.robustness == (expected, expected)


def test_a_request_still_open_at_the_end_is_undecided():
    t, text = np.arange(4.0), "always(x -> eventually[0,2] y)"
    assert monitored(text, t, np.array([[1.0, 0], [0, 1], [0, 0], [0, 0]])).verdict == "satisfied"
    assert monitored(text, t, np.array([[1.0, 0], [0, 1], [1, 0], [0, 0]])).verdict == "undecided"
    assert monitored(text, t, np.array([[1.0, 0], [0, 0], [0, 0], [0, 1]])).verdict == "violated"


def test_a_part_with_no_value_is_unknown_and_named():
    check, _ = checked("always sqrt(x) < 9", np.arange(3.0), np.array([[1.0, 0], [-1, 0], [1, 0]]))
    assert check.online.verdict == "undecided"
    assert check.warnings()[0].startswith("sqrt(x) < 9 has no value at 1 s")


def test_the_last_input_holds_but_no_other_missing_one():
    t, signals = np.arange(3.0), np.array([[1.0, 1], [1, 2], [1, np.nan]])
    for size in (1, 3):
        check, _ = checked("always y < 3", t, signals, size=size, states=1)
        assert check.findings()["robustness"] == [1, 1]
        check, _ = checked("always y < 3", t, signals[[0, 2, 1]], size=size, states=1)
        assert check.online.verdict == "undecided"


def test_looking_back_without_end_keeps_a_bounded_number_of_samples():
    monitor = OnlineSpec(parse_spec("always(rise(x > 9) -> (y < 9 since once[0,1] x > 0))", "xy"))
    rng = np.random.default_rng(0)
    for at in range(0, 20_000, 500):
        monitor.extend(np.arange(at, at + 500) * 0.01, rng.normal(size=(500, 2)))
    assert max(len(kept.t) for kept in (*monitor._measured, *monitor._signed)) < 110
