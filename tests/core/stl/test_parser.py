"""The STL language: its spellings, its precedence, and errors that point at the place."""

import random

import pytest

from intersample.core import InputError, Region
from intersample.core.stl.formula import Predicate, horizon
from intersample.core.stl.parser import MAX_CHARACTERS, MAX_NESTING, parse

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
        ("^G(x >= 1)", "needs a time window"),
        ("G^[2,1](x >= 1)", "0 <= start <= end"),
        ("G[0,1](x >= 1^", "is missing"),
        ("x ^= 1", "Compare with"),
        ("0 <= x ^<= 1", "two sides"),
        ("x * ^v >= 1", "not linear"),
        ("x / ^0 >= 1", "division by zero"),
        ("^sin(x) >= 1", "unknown function"),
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
    ],
    ids=["length", "nesting", "brackets", "abs"],
)
def test_a_formula_past_a_limit_is_refused(text):
    with pytest.raises(InputError, match="limit"):
        read(text)


def test_random_words_give_a_formula_or_a_message():
    words = ["x", "v>1", "dock", "G[0,1]", "U[0,1]", "(", ")", "and", "not", "<=", "2", "*", "abs("]
    rng, formulas = random.Random(0), 0
    for _ in range(3000):
        try:
            formulas += bool(read(" ".join(rng.choices(words, k=rng.randint(0, 6)))))
        except InputError as error:
            assert str(error).startswith("spec, character")
    assert formulas > 50
