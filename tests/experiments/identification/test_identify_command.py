"""`identify --log`: what it reads, what it writes, and what it refuses."""

import tomllib
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from command_line import ROOT, intersample, lockstep
from identified_rigs import CASES, logged, write_log

from intersample.launch import load_scenario

AXIS = replace(CASES["emps"], seconds=4, rate=125)
log = cache(lambda: logged(AXIS))


@pytest.fixture
def axis(here):
    Path("axis.toml").write_text((ROOT / "examples/axis.toml").read_text())
    write_log("log.csv", AXIS, *log())


def identify(*arguments, scenario="axis.toml", log="log.csv"):
    return intersample("identify", scenario, "--log", log, "--no-report", "--json", *arguments)


def test_the_copy_keeps_every_comment_and_has_a_page(axis):
    Path("log.csv").rename("<b>.csv")
    result = intersample("identify", "axis.toml", "--log", "<b>.csv", "-o", "out/fitted.toml")
    assert result.code == 0 and "evidence, not proof" in result.out, result
    text, fitted = Path("out/fitted.toml").read_text(), load_scenario("out/fitted.toml")
    for line in Path("axis.toml").read_text().splitlines():
        assert (line.partition("#")[2] if line[:3] in ("A =", "B =") else line) in text
    assert "A = [[0, 1], [0, -2.1" in text
    assert 1 / fitted.plant.B[1, 0] == pytest.approx(95.1, rel=0.005)
    assert 20.4 < fitted.uncertainty.disturbance["force"] < 35
    assert fitted.monitor.noise == fitted.uncertainty.noise != {}
    page = Path("out/fitted.html").read_text()
    assert "Fit validated" in page and page.count("<svg") == 5 and "&lt;b&gt;.csv" in page


@pytest.mark.sweep
def test_a_fit_of_a_fit_keeps_the_users_start_and_remarks(axis):
    more = "[uncertainty]\nstart = { x = 0.002 } # by eye\n[uncertainty.noise] # mine\nx = 1 # m\n"
    Path("axis.toml").write_text(Path("axis.toml").read_text() + more, encoding="utf-16")
    first = identify("--set", "planner.tau=0.5").json
    again = identify("-o", "again.toml", scenario="fitted.toml").json
    assert np.allclose(first["B"], again["B"], rtol=1e-3, atol=0)
    text, fitted = Path("again.toml").read_text(), load_scenario("again.toml")
    assert all(remark in text for remark in ("# by eye", "# mine", "# m\n"))
    assert fitted.uncertainty.start == {"x": 0.002} and fitted.uncertainty.noise["x"] < 1e-4
    assert fitted.planner.tau == 0.5


def test_columns_and_the_clock_are_named_as_for_audit(axis):
    t, y, u = log()
    rows = np.column_stack([u, np.round(t * 1e3) + 7000, y])
    np.savetxt("own.csv", rows, "%.12g", ";", header="drive/N;tick;pose.x", comments="")
    flags = ["--time=tick", "--time-unit=ms", "--signal=x=pose.x", "--signal=force=drive/N"]
    assert identify(*flags, log="own.csv").json["B"][1][0] == pytest.approx(1 / 95.1, rel=0.005)


@pytest.mark.sweep
def test_a_run_of_a_heavier_cart_gives_its_mass_and_a_scenario_to_simulate(here):
    slow = ("executor.rate=200", "sim.mass_scale=1.25", "monitor.on_violation=log")
    lockstep("double-integrator", *slow)
    result = identify(scenario="double-integrator", log="run")
    assert result.json["B"][1][0] == pytest.approx(0.8, rel=0.01), result
    assert tomllib.loads(Path("fitted.toml").read_text())["sim"] == {"robot": "linear"}
    assert load_scenario("fitted.toml").rig().plant.B[1, 0] == pytest.approx(0.8, rel=0.01)


@pytest.mark.sweep
def test_a_urdf_keeps_its_double_integrators_and_gets_bounds(here):
    lockstep("arm", "executor.rate=200", "sim.mass_scale=1.1", "monitor.on_violation=log")
    result = identify(scenario="arm", log="run")
    before, after = load_scenario("arm"), load_scenario("fitted.toml")
    assert result.json["terms"] == [] and np.array_equal(before.plant.B, after.plant.B)
    assert set(after.uncertainty.disturbance) == set(before.plant.inputs)
    assert max(after.uncertainty.disturbance.values()) > 0.1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-o", "axis.toml"], "would replace axis.toml"),
        (["-o", "log.csv"], "ends in .toml"),
        (["--keep", "w"], "'w' is unknown"),
        (["--robot", "ipc:///nowhere"], "either --log"),
        (["--set", 'plant.measured=["v"]'], "x cannot be worked out from v"),
        (["--log", "short.csv"], "short.csv: only 30 samples"),
        (["--log", "still.csv"], "x never changes"),
        (["--log", "absent.csv"], "absent.csv"),
    ],
)
def test_what_cannot_be_fitted_is_refused_and_nothing_is_written(axis, arguments, words):
    t, y, u = log()
    write_log("short.csv", AXIS, t[:30], y[:30], u[:30])
    write_log("still.csv", AXIS, t, 0 * y, u)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = identify(*arguments)
    assert result.code == 2 and words in result.json["error"], result
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
