"""The STL language: its spellings, its precedence, and errors that point at the place."""

import random

import pytest

from intersample.core import InputError, Region
from intersample.core.stl.formula import Predicate, horizon
from intersample.core.stl.parser import names_in, parse, parse_spec, unused_in
from intersample.core.stl.text.syntax import MAX_CHARACTERS, MAX_NESTING

SIGNALS = ["x", "v", "F"]
REGIONS = {"dock": Region.box(["x", "v"], {"x": (-3, -2)})}


def read(text):
    return parse(text, SIGNALS, REGIONS)


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("always[0:2](x>1)", "G[0,2](x > 1)"),
        ("eventually [200ms, 1.5s] x > 1", "F[0.2,1.5](x > 1)"),
        ("x>1 until[0,1] v>1", "(x>1) U[0,1] (v>1)"),
        ("x>1 & v>1 && F>1", "x>1 and v>1 and F>1"),
        ("x>1 | v>1 || !(F>1)", "x>1 or v>1 or F<=1"),
        ("x>1 or v>1 and F>1", "x>1 or (v>1 and F>1)"),
        ("x>1 and v>1 U[0,1] F>1", "x>1 and (v>1 U[0,1] F>1)"),
        ("not x>1 U[0,1] v>1", "(x<=1) U[0,1] (v>1)"),
        ("G[0,1] x>1 and v>1", "(G[0,1] x>1) and v>1"),
        ("x>1 -> v>1 implies F>1", "x<=1 or (v<=1 or F>1)"),
        ("not G[0,1] F[1,2] x>=1", "F[0,1] G[1,2] x<1"),
        ("abs(v) <= 15", "15 - v >= 0 and 15 + v >= 0"),
        ("dock", "x <= -2 and x >= -3"),
        ("F[0,1](F >= 1)", "eventually[0,1](F >= 1)"),
        ("out = G[0,1](x > 1);", "G[0,1](x > 1)"),
        ("top = 2; T = 500; ok = x < top; G[0, T ms] ok", "G[0,0.5](x < 2)"),
        ("lead = x + v  # ahead\nfar = lead > 1 // so\n/* then; */ not far", "x + v <= 1"),
        ("specification A\ninput float x\nconst float c = 2\nbool b\nb = x > c\nb", "x > 2"),
        ("G[0,1]\n(x > 1)\n  and v > 1", "G[0,1](x > 1) and v > 1"),
        ("G[0,1](x > 1)\nF[0,2] dock", "G[0,1](x > 1) and F[0,2] dock"),
        ("max(x, v, 1) <= 2", "x <= 2 and v <= 2 and 1 <= 2"),
        ("min(x, v) <= 2", "x <= 2 or v <= 2"),
        ("x <= -2^2 + sqrt(9) * cos(0) + 2**-1", "x <= -0.5"),
        ("x>1 iff v>1", "(x>1 -> v>1) and (x>1 or v<=1)"),
        ("not (x>1 xor v>1)", "x>1 <-> v>1"),
        ("x>1 unless[1,2] v>1", "G[0,2] x>1 or x>1 U[1,2] v>1"),
        ("x \u2264 1 \u2227 \u00ac(v \u2260 1) \u2192 x \u2265 2", "x <= 1 and v == 1 -> x >= 2"),
        ("true U[0,1] dock", "F[0,1] dock"),
        ("always x>1 and F[0,3] dock", "G[0,3] x>1 and F[0,3] dock"),
        ("G(x>1 -> F[0,1] dock) and F[0,3] v>1", "G[0,2](x>1 -> F[0,1] dock) and F[0,3] v>1"),
        ("F[1,2] G dock and F[0,5] x>1", "G[2,5] dock and F[0,5] x>1"),
        (
            "F G dock and x>1 U[2,inf] v>1 or F[0,5] x>1",
            "G[5,5] dock and x>1 U[2,5] v>1 or F[0,5] x>1",
        ),
    ],
)
def test_two_ways_to_write_one_formula(text, same):
    assert read(text) == read(same)


def test_robustness_is_the_left_side_less_the_right():
    assert read("2*(x - 1) - v/4 >= -F + 1e1") == Predicate((2, -0.25, 1), -12)


def test_nested_windows_add_up_to_the_horizon():
    assert horizon(read("G[1,2] F[0,3] x>0 or v>0 U[0,4] x>0")) == 5


@pytest.mark.parametrize(
    ("marked", "words"),
    [
        ("F[0,1](^y >= 1)", "unknown signal or region 'y'"),
        ("F[0,1] ^dok", "Did you mean 'dock'"),
        ("^G(x >= 1)", r"Set \[planner\] horizon"),
        ("G^[2,1](x >= 1)", "0 <= start <= end"),
        ("G[0,1](x >= 1^", "is missing"),
        ("x ^= 1", "Compare with"),
        ("0 <= x ^<= 1", "two sides"),
        ("x * ^v >= 1", "not linear"),
        ("x / ^0 >= 1", "division by zero"),
        ("^sine(x) >= 1", "unknown function 'sine'. Did you mean 'sin'"),
        ("G[0,1](1 + ^sqrt(x*x) >= 1)", r"sqrt is not linear.*\[monitor.watch\]"),
        ("G[0,1](dock -> ^once v>1)", r"of the past.*\[monitor.watch\]"),
        ("dock ^since v>1", "of the past"),
        ("F[0,1] ^rise(dock)", "no sample before"),
        ("G[0,1](dock -> ^F v>1)", "needs a window here"),
        ("^G[2](x > 1)", "A window is two times"),
        ("G[0,^v](x > 1)", "numbers, or named constants"),
        ("^x = 1; G[0,1](x > 2)", "in use already"),
        ("a = ^a + 1; G[0,1](a > 2)", "defined by itself"),
        ("a = ^b; b = a; G[0,1](a > 2)", "before its definition"),
        ("x>1 ^v>1", "unexpected 'v'"),
        ("^max(x) > 1", "two numbers or more"),
        ("x>1 or ^true", "always true"),
        ("G[0,1] ^x", "not a condition"),
        ("^x >= 1e999", "too large"),
        ("^dock >= 1", "is a region"),
    ],
)
def test_an_error_points_at_its_place(marked, words):
    with pytest.raises(InputError, match=words) as error:
        read(marked.replace("^", ""))
    assert str(error.value).endswith("\n  " + " " * marked.index("^") + "^")


@pytest.mark.parametrize(
    "text",
    [
        "x>1 and " * (MAX_CHARACTERS // 8) + "x>1",
        "G[0,1]" * (MAX_NESTING + 1) + "x>1",
        "(" * 20_000 + "x>1" + ")" * 20_000,
        "+".join(["abs(x)"] * 40) + " <= 1",
        "a0 = x;" + "".join(f"a{k + 1} = a{k} + 1;" for k in range(200)) + "a200 > 1",
    ],
    ids=["length", "nesting", "brackets", "abs", "names"],
)
def test_a_formula_past_a_limit_is_refused(text):
    with pytest.raises(InputError, match="limit"):
        read(text)


def test_random_words_give_a_formula_or_a_message():
    words = ["x", "v>1", "dock", "G[0,1]", "U[0,1]", "(", ")", "and", "not", "<=", "2", "*", "abs("]
    words += ["once", "G", "p =", "p", ";", "\n", "rise(", "^", "true", "since", "max(", ","]
    rng, formulas = random.Random(0), 0
    for _ in range(3000):
        try:
            formulas += bool(read(" ".join(rng.choices(words, k=rng.randint(0, 6)))))
        except InputError as error:
            assert str(error).startswith("spec, character")
    assert formulas > 30


def test_an_open_window_runs_to_the_horizon_that_is_given():
    assert parse("G x>1 and F[0,1] dock", SIGNALS, REGIONS, horizon=4) == read(
        "G[0,4] x>1 and F[0,1] dock"
    )


WORDS = (
    "once historically since unless iff xor rise fall prev next true pi inf max sqrt s ms const "
)
WORDS += "float input specification G F U S W O H X Y"


@pytest.mark.parametrize("word", WORDS.split())
def test_a_signal_or_a_region_may_be_named_as_any_new_word(word):
    text = "N >= 1 and G[0,1](2*N - 1 <= N) and x <= N or x < N U[0,1] N - x > 0 and\nN > 1"
    assert parse(text.replace("N", word), ["x", word]) == parse(text, ["x", "N"])
    text = "N and F[0,1] N or not N U[0,1] N implies\nN"
    box = REGIONS["dock"]
    assert parse(text.replace("N", word), "xv", {word: box}) == parse(text, "xv", {"N": box})


def test_columns_are_named_as_their_loggers_name_them():
    text = "G(field.point.x + /odom/x/2 - q[0] / F[1] < `a b; #c` + /imu.w[2] * pi * t or 'd/e')"
    names = ["field.point.x", "/odom/x", "q[0]", "F[1]", "a b; #c", "/imu.w[2]", "d/e"]
    assert names_in(text) == names
    assert parse_spec(text, names).text == text
    assert "pi" in names_in(text, available=["pi"])


def test_what_is_defined_and_never_used_is_known_and_needs_no_signal():
    text = "a = x > 1; b = y > 1; c = b or a; out = G a"
    assert (names_in(text), unused_in(text)) == (["x"], ["b", "c"])
