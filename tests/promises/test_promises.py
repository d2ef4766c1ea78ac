"""What a release offered keeps working, and what it stored keeps opening.

The files beside this one stand for users' own. Add to them; never regenerate them.
"""

import inspect
import json
import shutil
from importlib import import_module
from pathlib import Path

import pytest
import typer
from command_line import ROOT, intersample, lockstep

from intersample.core import load_plan
from intersample.launch import audit, load_scenario, read_recording
from intersample.launch.cli import _application
from intersample.runtime.bridge.guard import Guard
from intersample.runtime.link.protocol import decode, read_state, read_welcome

HERE = Path(__file__).parent
STORED = HERE / "format_1"
PACKAGES = ("core", "planner", "runtime", "runtime.serial", "sim", "report", "launch")


def arguments(function):
    """Each argument, with its place if it may be given by position."""
    for place, given in enumerate(inspect.signature(function).parameters.values()):
        by_name = given.kind is given.KEYWORD_ONLY
        yield given.name if by_name else f"{given.name}@{place}"


def offered(monkeypatch):
    """Return the arguments of each public function, the members of each class, and the flags."""
    found = {}
    for package in PACKAGES:
        module = import_module(f"intersample.{package}")
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                members = {*vars(value), *vars(value).get("__annotations__", ())}
                words = sorted(member for member in members if not member.startswith("_"))
            else:
                words = list(arguments(value))
            found[f"{package}.{name}"] = words
    monkeypatch.setattr("sys.argv", ["intersample"])
    for name, command in typer.main.get_command(_application([])).commands.items():
        flags = [flag for given in command.params for flag in given.opts if flag.startswith("-")]
        found[name] = [flag for flag in flags if flag != "--supervisor"]
    return found


def test_every_public_name_argument_and_flag_is_still_there(monkeypatch):
    promised = [line.split() for line in (HERE / "public_names.txt").read_text().splitlines()]
    found = offered(monkeypatch)
    assert {name for name, *_ in promised} == set(found), "list each new name in public_names.txt"
    for name, *words in promised:
        assert set(words) <= set(found[name]), name


def test_the_manual_lists_every_public_name():
    page = (ROOT / "docs/python.md").read_text()
    for package in PACKAGES:
        for name in import_module(f"intersample.{package}").__all__:
            assert f"`{name}`" in page


def test_a_stored_plan_opens_whole():
    plan, stored = load_plan(STORED / "run/plan.json"), (STORED / "run/plan.json").read_text()
    for key in ("U", "X", "u_d", "x_d", "A_d", "B_d"):
        assert getattr(plan, key).tolist() == json.loads(stored)[key]
    assert plan.certificate.robustness == pytest.approx(0.25, abs=1e-4)
    assert (set(plan.regions), plan.limits["x"]) == ({"dock", "slow"}, (-1, float("inf")))


def test_a_stored_scenario_opens_as_it_was_resolved_and_runs_its_stored_plan(here):
    written, resolved = load_scenario(STORED / "scenario.toml"), load_scenario(STORED / "run")
    assert written.sim == resolved.sim and written.planner == resolved.planner
    command = ("--plan", STORED / "run/plan.json", "--lockstep", "--no-report", "--json")
    summary = intersample("run", STORED / "run", *command).json
    assert (summary["completed"], summary["verdict"]) == (True, "satisfied")
    assert set(json.loads((STORED / "run/summary.json").read_text())) <= set(summary)
    own = ("task.u_d=[[3], [0], [0]]", 'sim.actuated=["x"]')
    assert lockstep(STORED / "scenario.toml", *own).json["completed"]


def test_a_stored_recording_opens_whole_and_audits_to_its_result(here):
    shutil.copytree(STORED / "run", "run")
    recording, live = read_recording("run"), json.loads(Path("run/summary.json").read_text())
    assert (recording.cut, len(recording.times), len(recording.ticks) > 230) == (False, 233, True)
    assert [recording.times[25], *recording.states[25]] == [0.5, 0.27, 0.6944811458552129]
    result, lines = audit("run"), Path("run/violations.jsonl").read_text().splitlines()
    assert (result["verdict"], result["violations"]) == ("satisfied", {"tube": 2})
    assert result["robustness"] == pytest.approx(live["robustness"])
    assert result["max_error"] == pytest.approx(live["max_error"])
    assert [line["t"] for line in result["episodes"]] == [json.loads(n)["t"] for n in lines]
    assert intersample("report", "run").code == intersample("export", "run").code == 0


def test_a_stored_exchange_means_what_it_did():
    lines = map(str.split, (STORED / "exchange.txt").read_text().splitlines())
    said = {kind: decode(bytes.fromhex(frame))[0] for kind, frame in lines}
    welcome = read_welcome(said["welcome"])
    assert (welcome.states, welcome.limits["a"], welcome.watchdog) == (("x", "v"), (-2, 2), 0.05)
    assert read_state(said["state"], 2)[:5] == (1251, 12.51, [0.25, -0.5], "running", "5f3a9c01")
    guard = Guard(welcome, 0.01)
    guard.rest()
    assert guard.claim(b"executor", said["claim"]["run"], 12.4) is None
    guard.command(b"executor", said["command"], 12.5)
    assert [guard.input(t) for t in (12.5, 12.51, 12.52, 12.56)] == [[1.5], [2], [2], None]
