"""An audit gives the live result, from the recording and from its export."""

import csv
import json
import os

import numpy as np
import pytest
from command_line import ROOT, intersample
from jsonschema import Draft202012Validator
from mcap.reader import SeekingReader
from monitored_plans import cart_plan, feed, followed, plan_through, record

from intersample.core import InputError, save_plan
from intersample.runtime.monitor.recorder.run_log import RunLog
from intersample.runtime.monitor.recorder.summary import exit_code
from intersample.runtime.monitor.settings import MonitorSettings
from intersample.traces.audit import audit
from intersample.traces.export import export

PLAN = cart_plan()


def without_basis(result):
    assert result.pop("basis")["log_rows"] == result["samples"]
    return result


def logged(folder):
    return [json.loads(line) for line in (folder / "violations.jsonl").read_text().splitlines()]


@pytest.fixture(scope="module")
def heavy(tmp_path_factory):
    """A cart with 20% more mass and no feedback: the same force moves it 1.2 times less."""
    folder = tmp_path_factory.mktemp("heavy")
    t, x, u = followed(PLAN)
    return folder, record(folder, PLAN, t, x / 1.2, u, size=20)


def test_a_mass_error_is_logged_as_tube_and_audits_to_the_live_result(heavy):
    folder, live = heavy
    assert live["violations"].keys() == {"tube"}
    assert json.loads((folder / "summary.json").read_text()) == live
    for trace in (folder, folder / "run.mcap"):
        result = without_basis(audit(trace))
        assert result == {**live, "cut": False, "notes": [], "episodes": logged(folder)}
        assert exit_code(result) == exit_code(live) == 1


def test_a_troubled_run_audits_to_the_live_result(tmp_path):
    t, x, u = followed(PLAN)
    x[50], t[80], x[300:400, 0] = np.nan, 0.01, 5
    log = RunLog(tmp_path, PLAN, MonitorSettings(tolerance={"x": 0.1}, regions=["dock"]), 1e-3)
    feed(log, t[:500], x[:500], u[:500], size=7)
    log.clipped(0.5, {"motor": (60.0, 50.0)})
    feed(log, t[500:600], x[500:600], u[500:600])
    log.clipped(0.6, {})
    log.silent(0.599, 0.3)
    feed(log, t[900:1500], x[900:1500], u[900:1500])
    feed(log, t[1500:], 0 * x[1500:], u[1500:], tracking=False)
    live = log.close(False, "stopped", {"ticks": 3}, {"stopped_by_violation": True})
    assert live["violations"] == {"tube": 1, "limit": 1, "data": 3}
    result = without_basis(audit(tmp_path))
    assert result == {**live, "cut": False, "notes": [], "episodes": logged(tmp_path)}


def test_a_recording_can_be_held_to_another_spec_plan_or_settings(heavy):
    folder, _ = heavy
    result = audit(folder, spec="G[0,2](x >= -2)")
    assert (result["verdict"], result["robustness"]) == ("violated", pytest.approx([-0.5, -0.5]))
    assert exit_code(audit(folder, settings=MonitorSettings(tolerance={"x": 9, "v": 9}))) == 0
    slower = plan_through(np.array([0, -3, 0, 3, -3]) / 1.2, 0.5)
    assert max(audit(folder, plan=slower)["max_error"].values()) < 1e-12
    with pytest.raises(InputError, match="the plan has q, but the recording has only x, v, a"):
        audit(folder, plan=plan_through([0, 1], 1.0, positions=["q"]))


def test_an_export_is_exact_and_audits_like_its_recording(heavy, tmp_path):
    folder, live = heavy
    assert export(folder, tmp_path / "trace.csv") == []
    header, *rows = csv.reader((tmp_path / "trace.csv").read_text().splitlines())
    t, x, u = followed(PLAN)
    assert header == ["t", "x", "v", "a"]
    assert np.array_equal(np.array(rows, dtype=float), np.column_stack([t, x / 1.2, u]))
    result = without_basis(audit(tmp_path / "trace.csv", plan=PLAN))
    assert result == {**live, "cut": False, "notes": [], "episodes": logged(folder)}


def test_audit_and_export_say_that_a_file_was_cut(tmp_path):
    record(tmp_path, PLAN, *followed(PLAN))
    os.truncate(tmp_path / "run.mcap", (tmp_path / "run.mcap").stat().st_size // 2)
    result = audit(tmp_path)
    assert (result["cut"], result["verdict"], exit_code(result)) == (True, "undecided", 4)
    assert "was cut short" in result["notes"][0]
    assert export(tmp_path, tmp_path / "trace.csv") == result["notes"]
    assert len((tmp_path / "trace.csv").read_text().splitlines()) == result["samples"] + 1 > 1


def test_a_failed_export_leaves_what_was_there(heavy, tmp_path):
    (tmp_path / "trace.csv").write_text("earlier")
    with pytest.raises(InputError, match="cannot be read"):
        export(tmp_path, tmp_path / "trace.csv")
    with pytest.raises(InputError, match="cannot be written"):
        export(heavy[0], tmp_path / "trace.csv" / "below.csv")
    with pytest.raises(InputError, match="is a part of the run"):
        export(heavy[0], heavy[0] / "run.mcap")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    for name in ("=1+1", "@SUM", "-x", "+x", "a,b", 'a"b'):
        with pytest.raises(InputError, match="is not a name"):
            plan_through([0, 1], 0.01, positions=[name])
    plan = plan_through([0, 1], 0.01, positions=["θ"], speeds=["null"])
    t, x, u = followed(plan)
    u[-1] = np.nan
    record(tmp_path, plan, t, x, u)
    export(tmp_path, tmp_path / "trace.csv")
    lines = (tmp_path / "trace.csv").read_text(encoding="utf-8").splitlines()
    assert lines[0] == "\ufefft,θ,null,a"
    assert lines[-1].endswith(",")
    assert exit_code(audit(tmp_path / "trace.csv", plan=plan)) == 0


@pytest.mark.parametrize(
    ("spec", "verdict", "code"),
    [
        ("G[0,2](x <= 3)", "satisfied", 0),
        ("F[0,9](x >= 1)", "satisfied", 0),
        ("G[0,9](x <= 1)", "violated", 1),
        ("G[0,9](x <= 3)", "undecided", 4),
    ],
)
def test_a_csv_needs_only_a_spec_and_enough_time_to_decide_it(tmp_path, spec, verdict, code):
    (tmp_path / "log.csv").write_text("t,x\n0,0\n1,1\n2,2\n")
    result = audit(tmp_path / "log.csv", spec=spec)
    assert (result["verdict"], exit_code(result)) == (verdict, code)
    assert json.loads(json.dumps(result, allow_nan=False)) == result


def test_a_csv_may_lack_the_inputs_that_the_spec_does_not_use(tmp_path):
    t, x, _ = followed(PLAN, rate=100)
    path = tmp_path / "log.csv"
    np.savetxt(path, np.column_stack([t, x]), header="t x v")
    result = audit(path, plan=PLAN)
    assert (exit_code(result), result["samples"]) == (0, 201)
    assert result["notes"] == ["No column is named a, so that input is not checked."]
    with pytest.raises(InputError, match="no column is named a"):
        audit(path, plan=PLAN, spec="G[0,1](a <= 1)")
    with pytest.raises(InputError, match="Give --spec, --plan or both"):
        audit(path)


def test_a_cut_recording_can_be_copied_with_an_index(tmp_path):
    record(tmp_path, PLAN, *followed(PLAN))
    os.truncate(tmp_path / "run.mcap", (tmp_path / "run.mcap").stat().st_size // 2)
    assert "was cut short" in export(tmp_path, tmp_path / "copy.mcap")[0]
    original, copy = audit(tmp_path), audit(tmp_path / "copy.mcap")
    assert {**copy, "notes": []} == {**original, "notes": []} and copy["cut"]
    with (tmp_path / "copy.mcap").open("rb") as file:
        reader = SeekingReader(file, validate_crcs=True)
        assert reader.get_summary().chunk_indexes
        assert len(list(reader.iter_messages("/state"))) == original["samples"] > 0


def test_the_copy_of_a_released_recording_fits_its_schemas(tmp_path):
    stored = ROOT / "tests/promises/format_1/run"
    assert intersample("export", stored, "-o", tmp_path / "copy.mcap").code == 0
    assert audit(tmp_path / "copy.mcap") == audit(stored)
    with (tmp_path / "copy.mcap").open("rb") as file:
        for schema, _, message in SeekingReader(file).iter_messages():
            Draft202012Validator(json.loads(schema.data)).validate(json.loads(message.data))


def test_the_command_exports_a_plan_but_never_over_it(tmp_path):
    plan = tmp_path / "plan.json"
    save_plan(PLAN, plan)
    assert intersample("export", plan, "-o", tmp_path / "plan.csv", "--rate", 50).code == 0
    assert audit(tmp_path / "plan.csv", plan=PLAN)["samples"] == 101
    assert "would be lost" in intersample("export", plan, "-o", plan).err


def test_the_command_takes_a_spec_from_a_file_and_writes_a_page(tmp_path):
    log, spec, page = (tmp_path / name for name in ("log.csv", "spec.stl", "page.html"))
    log.write_text("stamp,<b>x\n0,0\n100,2\n200,0\n300,9\n400,0\n")
    spec.write_text("# limits\r\ntop = 1\r\nout = always(`<b>x` <= top);\r\n", encoding="utf-16")
    command = ("audit", log, "--spec", f"@{spec}", "--time-unit", "ms", "--report")
    result = intersample(*command, page)
    assert (result.code, "5 of 5 rows, from 0 to 0.4 s" in result.out) == (1, True)
    html = page.read_text()
    assert "Spec violated" in html and "the worst at 0.3 s" in html and "<svg" in html
    assert "&lt;b&gt;x" in html and "<b>x" not in html
    for own in (log, spec):
        assert "would be lost" in intersample(*command, own).err


def test_the_page_of_a_recording_shows_its_plan(heavy, tmp_path):
    assert intersample("audit", heavy[0], "--report", tmp_path / "page.html").code == 1
    html = (tmp_path / "page.html").read_text()
    assert (html.count("<svg"), "but other checks failed" in html) == (3, True)
