"""Scenario files load the same however they were saved, and a mistake is named with its cure."""

import pytest
from command_line import intersample

from intersample.core import InputError
from intersample.launch import load_scenario
from intersample.launch.scenario.document import built_ins

DEMO = built_ins()["double-integrator"].read_text()


@pytest.mark.parametrize("name", built_ins())
def test_a_resolved_scenario_loads_as_itself(tmp_path, name):
    text = load_scenario(name).to_toml()
    (tmp_path / "again.toml").write_text(text)
    assert load_scenario(tmp_path / "again.toml").to_toml() == text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_from_a_windows_editor(tmp_path, encoding):
    text = f"# m/s\N{SUPERSCRIPT TWO}\n{DEMO}".replace("\n", "\r\n")
    (tmp_path / "cart.toml").write_bytes(text.encode(encoding))
    expected = load_scenario("double-integrator").to_toml()
    assert load_scenario(tmp_path / "cart.toml").to_toml() == expected


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("tau =", "tua =", "[planner] unknown key 'tua'. Did you mean 'tau'?"),
        ("tau =", "rate =", "It belongs under [executor]."),
        ("[limits]", "[limit]", "Did you mean 'limits'?"),
        ("tau = 0.2", "", "[planner] lacks tau"),
        ("tau = 0.2", "tau = 0,2", "Write decimals with a point."),
        ("tau = 0.2", 'tau = "0.2"', '[planner] tau has "0.2" where a plain number belongs'),
        ("tau = 0.2", "tau = nan", "[planner] tau is nan"),
        ("tau = 0.2", "tau = 0.2\ndegree = 4", "the least that works is 5"),
        ("[[0], [1]]", "[[0], [1], [2]]", "[plant] B has 3 rows, but needs one for each of the 2"),
        ("[[0], [1]]", "[0, 1]", "[plant] B has 0 where a list"),
        ("x0 = [0, 0]", "x0 = [0, nan]", "[plant] x0 holds NaN"),
        ("a = [-200, 200]", "u = [-200, 200]", "[limits] unknown signal 'u'"),
        ("a = [-200, 200]", "a = [200, -200]", "Write [low, high]"),
        ("abs(v)", "abs(w)", "unknown signal or region 'w'"),
        ('"cart"', "\u201ccart\u201d", "Replace the curly quotes"),
        ('"cart"', '"kart"', "Did you mean 'cart'?"),
        ('"cart"', '"puck"', "has 2 joints"),
        ("[0, 0]]", "[-1, 0]]", 'For any other plant, use robot = "linear"'),
        ("[plant]", "format = 2\n[plant]", "format 2 is newer than this release"),
        ("[sim]", "[regions]\ndock = { y = [0, 1] }\n[sim]", "[regions] dock:"),
        ("[sim]", "[executor]\nfeedback = [[1]]\n[sim]", "a column for each state (x, v)"),
        ("[sim]", "[sim]\npushes = [{ at = 1, input = [1] }]", "lacks the key 'duration'"),
    ],
)
def test_a_mistake_gets_one_message_with_the_file_and_the_key(here, old, new, words):
    assert old in DEMO
    (here / "cart.toml").write_text(DEMO.replace(old, new, 1))
    result = intersample("plan", "cart.toml")
    assert (result.code, result.out) == (2, "")
    assert result.err.startswith("cart.toml: ") and words in result.err
    assert not (here / "plan.json").exists()


def test_an_override_is_toml_or_else_text():
    overrides = ["executor.hold=zoh", 'executor.feedback="none"', "monitor.tolerance.x=0.5"]
    scenario = load_scenario("double-integrator", overrides)
    assert (scenario.executor.hold, scenario.executor.feedback) == ("zoh", "none")
    assert scenario.monitor.tolerance == {"x": 0.5}
    for wrong in ("tau", "limits.a=[1, 2"):
        with pytest.raises(InputError, match="--set"):
            load_scenario("paper", [wrong])


def test_a_urdf_gives_the_plant_and_its_limits():
    arm = load_scenario("arm", ["limits.v2=[-0.5, 99]"])
    assert arm.plant.signals[::7] == ("q1", "v1", "a1") and arm.plant.B.shape == (14, 7)
    assert arm.limits["q2"] == pytest.approx((-2.094, 2.094), abs=1e-3)
    assert (arm.limits["v1"], arm.limits["v2"]) == ((-1.5, 1.5), (-0.5, 10))
