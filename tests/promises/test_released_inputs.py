"""Logs, specs, plants and robots that the first release took, and that later words could shadow."""

import shutil
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest
from command_line import intersample

from intersample.core import InputError, Plant, Region
from intersample.core.stl.parser import parse
from intersample.launch import audit, load_scenario
from intersample.planner import describe_model, plan
from intersample.runtime import Robot
from intersample.runtime.bridge.robot import describe

STORED = Path(__file__).with_name("format_1")
WORDS = "X Y S W O H pi inf true False once prev next since unless iff xor rise max input const"


def logged(header, row):
    rows = [row.format(t=i / 10, x=i / 8) for i in range(21)]
    Path("log.csv").write_text("\n".join([header, *rows, ""]))
    return "log.csv"


@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        ("t,x [1]", "{t},{x}", "x"),
        ("t,x[1]", "{t},{x}", "x"),
        ("t,x [10 mm]", "{t},{x}", "x"),
        ("t,Flow in 1", "{t},{x}", "flow_in_1"),
        ("t,pi (m)", "{t},{x}", "pi"),
        ("t,INF", "{t},{x}", "inf"),
        ("time,x,time - raw", "{t},{x},7", "x"),
        ("timestamp,x,timestamp_sample", "{t},{x},7", "x"),
        ("level,t,x,message", "INFO,{t},{x},err:0", "x"),
        ("node;t;x", "pc:1;{t};{x}", "x"),
        ('"t","x","note"', '"{t}","{x}","k=1"', "x"),
        ("ULog_id,t,x", "1,{t},{x}", "x"),
        ("MATLAB 7 export\nt,x", "{t},{x}", "x"),
    ],
)
def test_a_log_reads_as_it_did(here, header, row, name):
    result = audit(logged(header, row), spec=f"G[0,1]({name} <= 3)")
    assert (result["robustness"], result["samples"], result["t"]) == ([1.75, 1.75], 21, 2)


def test_an_input_that_is_named_like_a_clock_is_not_the_clock(here):
    made = plan(Plant(["x"], ["ms"], [[0]], [[1]]), [0], tau=1, u_d=[[1.25]] * 3)
    result = audit(logged("time,x,ms", "{t},{x},1.25"), plan=made)
    assert (result["violations"], result["t"]) == ({}, 2)


@pytest.mark.parametrize("word", WORDS.split())
def test_a_later_word_of_stl_is_still_a_name(word):
    def shape(text, name, region):
        signals, box = ("x" if region else name, "y"), Region([[1, 0]], [1])
        formula = parse(text.format(name), signals, {name: box, "r": box} if region else {})
        return repr(formula).split("text=")[0], repr(formula).count("Predicate")

    for text in ("{} -1 >= 0", "{} /2 != y", "G[0,1] {} > 1", "y <= {} until[0,1] y > 0"):
        assert shape(text, word, False) == shape(text, "z", False)
    for text in ("F[0,1] {} and r", "not {} U[0,1] r", "r U[0,1] {}", "{}\nor r"):
        assert shape(text, word, True) == shape(text, "z", True)


def test_a_region_whose_name_no_spec_could_write_stops_only_the_planner():
    scenario = load_scenario(STORED / "scenario.toml", ["regions.no-go={x=[8, 9]}"])
    assert scenario.describe_model().interpolates
    with pytest.raises(InputError, match="'no-go' is not a name"):
        scenario.make_plan()


def test_the_brake_timeout_is_a_number_and_only_the_default_grows(here):
    for overrides, stated in (((), None), (["executor.brake_timeout=10"], 10)):
        Path("again.toml").write_text(load_scenario("paper", overrides).to_toml())
        executor = load_scenario("again.toml").executor
        assert (executor.brake_timeout + 1, executor.stated_brake_timeout) == (11, stated)


@pytest.mark.parametrize("own", [None, "2s", timedelta(seconds=2), lambda self: 2, -1])
def test_a_robot_may_use_later_names_for_its_own_ends(own):
    members = dict.fromkeys(["read", "apply", "stop"], lambda self: None)
    members |= dict.fromkeys(["setpoints", "follow", "advance", "stop_timeout"], own)
    robot = type("Mine", (Robot,), {"states": ["x"], "inputs": ["u"], **members})()
    welcome = describe(robot, lockstep=False)
    assert (welcome.setpoints, welcome.stop_timeout, welcome.simulated) == ((), 0, False)


def test_a_run_is_exported_as_csv_whatever_the_suffix(here):
    shutil.copytree(STORED / "run", "run")
    assert intersample("export", "run", "-o", "t.json", "--json").json["csv"] == "t.json"
    assert Path("t.json").read_text().startswith("t,x,v,a\n")


def test_a_plant_may_be_given_other_states():
    cart = Plant(["x", "v"], ["a"], [[0, 1], [0, 0]], [[0], [1]])
    assert replace(cart, states=["p", "q"]).measured == ("p", "q")
    assert replace(cart, states=["x"], A=[[0]], B=[[1]]).offset.tolist() == [0]


@pytest.mark.parametrize("more", [{"C": None}, {"C": [1, 0], "D": 0}, {"C": [[1, 0]], "D": None}])
def test_any_object_with_a_and_b_is_a_plant(more):
    system = SimpleNamespace(A=[[0, 1], [0, 0]], B=[[0], [1]], **more)
    assert describe_model(system, tau=0.5).B_d.ravel() == pytest.approx([0.125, 0.5])
