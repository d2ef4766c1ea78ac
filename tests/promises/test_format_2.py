"""What release 0.2 stored keeps opening. Add to format_2; never regenerate it."""

import json
import shutil
from pathlib import Path

import pytest
from command_line import intersample

from intersample.core import load_plan, save_plan
from intersample.launch import audit, load_scenario, read_recording
from intersample.runtime.bridge.guard import Guard
from intersample.runtime.link.protocol import decode, read_welcome

STORED = Path(__file__).parent / "format_2"


def holds_all_of(found, stored):
    if isinstance(stored, dict):
        return all(key in found and holds_all_of(found[key], part) for key, part in stored.items())
    return found == stored


@pytest.mark.parametrize("run", ["run", "arm_run"])
def test_a_stored_plan_opens_whole(here, run):
    save_plan(load_plan(STORED / run / "plan.json"), "again.json")
    again, stored = (
        json.loads(p.read_text()) for p in (here / "again.json", STORED / run / "plan.json")
    )
    for derived in ("format", "digest", "bounds", "nodes"):
        del stored[derived]
    assert holds_all_of(again, stored)


def test_a_stored_scenario_opens_as_it_was_resolved_and_runs_its_stored_plan(here):
    written, resolved = load_scenario(STORED / "scenario.toml"), load_scenario(STORED / "run")
    plan = load_plan(STORED / "run/plan.json")
    assert written.plant.to_json() == resolved.plant.to_json() == plan.plant.to_json()
    assert written.uncertainty == resolved.uncertainty == plan.certificate.robust.uncertainty
    command = ("--plan", STORED / "run/plan.json", "--lockstep", "--no-report", "--json")
    summary = intersample("run", STORED / "run", *command).json
    assert (summary["verdict"], summary["violations"]) == ("satisfied", {"watch": 1})
    assert summary["proof"]["held"] and summary["gain"] == plan.certificate.robust.gain.tolist()
    assert set(json.loads((STORED / "run/summary.json").read_text())) <= set(summary)


def test_a_stored_arm_opens_and_its_recording_is_audited_without_its_urdf():
    scenario, plan = load_scenario(STORED / "arm.toml"), load_plan(STORED / "arm_run/plan.json")
    assert scenario.sim.drive == "position" and scenario.plant.input_rates[1][1] == 40
    assert set(plan.plant.names) <= set(scenario.plant.names)
    result = audit(STORED / "arm_run/run.mcap")
    assert result["robustness"] == pytest.approx([0.09997] * 2, abs=1e-5)
    assert not result["violations"]


def test_a_stored_recording_opens_whole_and_audits_to_its_result(here):
    shutil.copytree(STORED / "run", "run")
    recording, live = read_recording("run"), json.loads(Path("run/summary.json").read_text())
    assert (recording.cut, len(recording.times)) == (False, live["samples"])
    assert recording.ticks[:, 0] == pytest.approx([tick / 50 for tick in range(88)])
    assert recording.states[:, 0] == pytest.approx(recording.measured[:, 0] - 0.5)
    result = audit("run")
    assert (result["verdict"], result["violations"]) == ("satisfied", {"watch": 1})
    assert result["robustness"] == pytest.approx(live["robustness"], abs=1e-3)
    assert intersample("report", "run").code == intersample("export", "run").code == 0


def test_trials_still_give_every_field(here):
    task = (STORED / "scenario.toml", "--plan", STORED / "run/plan.json")
    assert intersample("trials", *task, "--count=4", "--no-report", "--out=trials").code == 1
    found, stored = (
        json.loads(p.read_text()) for p in (here / "trials/trials.json", STORED / "trials.json")
    )
    for key, value in stored.items():
        assert set(value) <= set(found[key]) if isinstance(value, dict) else key in found


def test_a_stored_exchange_with_setpoints_means_what_it_did():
    lines = map(str.split, (STORED / "exchange.txt").read_text().splitlines())
    said = {kind: decode(bytes.fromhex(frame))[0] for kind, frame in lines}
    welcome = read_welcome(said["welcome"])
    assert (welcome.setpoints, welcome.stop_timeout) == (("x", "v"), 90)
    guard = Guard(welcome, 0.01)
    guard.rest()
    assert guard.claim(b"executor", said["claim"]["run"], 12.4) is None
    guard.command(b"executor", said["command"], 12.5)
    assert [guard.input(t) and guard.setpoints for t in (12.5, 12.51)] == [[0.25, 1], [0.5, 2]]
