"""The commands that start no robot."""

import pytest
from command_line import intersample

from intersample.core import load_plan
from intersample.launch.scenario.document import built_ins


def test_new_lists_copies_and_never_replaces(here):
    listed = [line.split()[0] for line in intersample("new").out.splitlines()]
    assert listed == list(built_ins())
    assert intersample("new", "arm").code == intersample("new", "mine", "--from", "paper").code == 0
    assert (here / "mine.toml").read_text() == built_ins()["paper"].read_text()
    (here / "arm.toml").write_text("my work")
    assert intersample("new", "arm").code == 2 and (here / "arm.toml").read_text() == "my work"


def test_model_shows_the_least_degree_and_the_matrices():
    good, low = (intersample("model", "paper", "--json", f"--set=planner.degree={d}") for d in "54")
    assert (good.code, good.json["interpolates"], good.json["B_d"]) == (0, True, [[0], [0.1398]])
    assert (low.code, low.json["interpolates"], low.json["least_degree"]) == (2, False, 5)


def test_plan_writes_the_plan_and_its_page_but_never_over_its_scenario(here):
    intersample("new", "mine")
    result = intersample("plan", "mine.toml", "-o", "p.json", "--report", "p.html", "--json")
    certified = load_plan("p.json").certificate.robustness
    assert result.json["certificate"]["robustness"] == certified > 1.79
    assert "<svg" in (here / "p.html").read_text()
    assert intersample("plan", "mine.toml", "-o", "mine.toml").code == 2


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["plan", "double-integrator", "--set=task.spec=F[0,1](x>=95)"], 3, "feedback_reserve"),
        (["plan", "nowhere.toml"], 2, "no such file"),
        (["plan", "paper", "--ouch"], 2, "arguments are wrong"),
        (["run", "paper", "--from-here"], 2, "--robot"),
        (["run", "mass-spring", "--gui"], 2, "no shape to draw"),
        (["audit", "nowhere.csv", "--spec", "x > 0"], 2, "cannot be read"),
        (["bridge", "nowhere.py"], 2, "cannot be read"),
        (["probe", "--wait", "0.1"], 4, "no robot answered"),
    ],
)
def test_an_error_is_one_json_object_too(here, arguments, code, words):
    result = intersample(*arguments, "--json")
    assert result.code == result.json["exit_code"] == code and words in result.json["error"]
    assert not list(here.iterdir())
