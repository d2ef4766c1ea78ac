"""The run folder: what it holds, and what is left of it after a kill, a cut or a full disk."""

import gc
import json
import os
import subprocess
import sys
import threading
import time
import tracemalloc
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from mcap.reader import NonSeekingReader, SeekingReader
from mcap.writer import Writer
from monitored_plans import cart_plan, feed, followed, plan_through, record

from intersample.core import InputError
from intersample.core.plan.file import plan_to_json
from intersample.runtime.monitor.recorder import topics, writer
from intersample.runtime.monitor.recorder.run_log import RunLog
from intersample.runtime.monitor.recorder.summary import exit_code
from intersample.runtime.monitor.settings import MonitorSettings
from intersample.traces.audit import audit
from intersample.traces.mcap.recording import read_recording

PLAN = cart_plan()
PATIENCE = 60  # seconds; only a failing test waits this long
CHILD = """
import json, resource, signal, sys
from pathlib import Path
from monitored_plans import *
plan = cart_plan()
t, x, u = followed(plan)
log = RunLog(Path(sys.argv[1]), plan, MonitorSettings(), 1e-3)
"""


def child(folder, script):
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-c", CHILD + script, str(folder)]
    return subprocess.Popen(command, env=environment, stdin=-1, stdout=-1, text=True)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_samples_read_back_to_the_bit(tmp_path):
    t, x, u = followed(PLAN, after=0.1)
    x[5, 0], u[-1] = np.nan, np.nan
    settings = MonitorSettings(tolerance={"x": 0.3}, regions=["dock"])
    record(tmp_path, PLAN, t, x, u, settings)
    run = read_recording(tmp_path)
    for read, written in ((run.times, t), (run.states, x), (run.inputs, u)):
        np.testing.assert_array_equal(read, written)
    assert (run.cut, run.notes, run.settings) == (False, [], settings)
    assert plan_to_json(run.plan) == plan_to_json(PLAN)


@pytest.mark.parametrize("reader", [SeekingReader, NonSeekingReader])
def test_the_mcap_library_reads_every_topic_as_json_with_a_schema(tmp_path, reader):
    t, x, u = followed(PLAN)
    log = RunLog(tmp_path, PLAN, MonitorSettings(), 1e-3)
    u[-1], x[-3, 1] = np.nan, np.inf
    feed(log, t, 1.2 * x, u, size=100)
    log.commands(t, u, t * 1e-4, t * 1e-5)
    log.close(True, None, None)

    def opened(file):
        file.seek(0)
        return reader(file, validate_crcs=True)

    messages, stamps = {}, []
    with (tmp_path / "run.mcap").open("rb") as file:
        for schema, channel, message in opened(file).iter_messages():
            assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
            content = json.loads(message.data, parse_constant=pytest.fail)
            Draft202012Validator(json.loads(schema.data)).validate(content)
            assert set(content) <= set(json.loads(schema.data)["properties"])
            assert message.publish_time == message.log_time
            messages.setdefault(channel.topic, []).append(content)
            stamps += [message.log_time] * (channel.topic == "/state")
        (attachment,) = opened(file).iter_attachments()
        (metadata,) = opened(file).iter_metadata()
        statistics = opened(file).get_summary().statistics
    assert statistics.message_count == sum(map(len, messages.values()))
    assert set(np.diff(stamps)) == {1_000_000}
    assert messages["/state"][7] == {
        "t": t[7],
        "x": 1.2 * x[7, 0],
        "v": 1.2 * x[7, 1],
        "a": u[7, 0],
    }
    command, planned = messages["/command"][1], messages["/planned"][1]
    assert (command["t"], command["input"]) == (0.02, {"a": pytest.approx(u[20, 0], rel=1e-4)})
    assert (command["late"], planned["x"]) == (4e-6, pytest.approx(x[20, 0], rel=1e-6))
    ticks = read_recording(tmp_path).ticks
    np.testing.assert_allclose(ticks, np.outer(t, [1, 1e-4, 1e-5]), rtol=0, atol=5.1e-7)
    assert min(margin["tube"].get("v", 0) for margin in messages["/margins"]) == pytest.approx(
        -3.5, abs=5e-4
    )
    assert messages["/robustness"][-1]["high"] == pytest.approx(-3)
    logged = (tmp_path / "violations.jsonl").read_text().splitlines()
    known = [{k: v for k, v in json.loads(line).items() if v is not None} for line in logged]
    assert sorted(map(json.dumps, messages["/violations"])) == sorted(map(json.dumps, known))
    assert set(messages["/state"][-1]) == {"t", "x", "v"}
    assert attachment.data.decode() == plan_to_json(PLAN)
    assert metadata.metadata["version"] == version("intersample")


def test_a_sample_of_two_states_and_its_tick_take_under_66_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_CHUNK_BYTES", writer._WORTH_A_CHUNK)
    (t, x, u), rng = followed(PLAN), np.random.default_rng(0)
    x, u = x + rng.normal(0, 1e-4, x.shape), u + rng.normal(0, 1e-2, u.shape)
    log = RunLog(tmp_path, PLAN, MonitorSettings(), 1e-3)
    for part in (slice(at, at + 100) for at in range(0, len(t), 100)):
        log.samples(t[part], x[part], u[part])
        log.commands(t[part], u[part], *rng.exponential([[1e-6], [2e-5]], (2, len(t[part]))))
    log.close(True, None, None)
    fixed = len(plan_to_json(PLAN)) + 5000  # the plan, and the schemas twice
    assert ((tmp_path / "run.mcap").stat().st_size - fixed) / len(t) < 66


@pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.sweep)])
def test_a_file_cut_at_any_byte_gives_its_first_samples_and_says_so(tmp_path, monkeypatch, stride):
    monkeypatch.setattr(writer, "_CHUNK_BYTES", 1)
    plan = plan_through([0, 1], 0.004)
    t, x, u = followed(plan)
    record(tmp_path, plan, t, x, u, size=2)
    # Checking the same plan thousands of times would be most of this test's time.
    for name in ("plan_from_json", "load_plan"):
        monkeypatch.setattr(f"intersample.traces.mcap.recording.{name}", lambda *_: plan)
    path, counts = tmp_path / "run.mcap", []
    for size in range(path.stat().st_size - 1, -1, -stride):
        os.truncate(path, size)
        run = read_recording(path)
        assert run.cut
        assert "was cut short" in run.notes[0]
        assert np.array_equal(run.states, x[: len(run.times)])
        counts.append(len(run.times))
    assert counts == sorted(counts, reverse=True)
    assert set(counts) == {0, 2, 4, 5}


def test_a_lone_file_cut_before_its_plan_says_so(tmp_path):
    record(tmp_path, PLAN, *followed(PLAN))
    (tmp_path / "copy.mcap").write_bytes((tmp_path / "run.mcap").read_bytes()[:500])
    with pytest.raises(InputError, match=r"copy\.mcap: was cut short"):
        read_recording(tmp_path / "copy.mcap")


def test_damage_anywhere_gives_true_samples_or_a_message(tmp_path):
    t, x, u = followed(PLAN, rate=100)
    record(tmp_path, PLAN, t, x, u)
    path, rng = tmp_path / "run.mcap", np.random.default_rng(0)
    whole, outcomes = path.read_bytes(), set()
    for at in [*range(0, 400, 7), *rng.integers(0, len(whole), 150)]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x5A]) + whole[at + 1 :])
        try:
            run = read_recording(path)
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("cut" if run.cut else "whole")
            assert np.array_equal(run.states, x[: len(run.times)] if run.cut else x), at
    assert outcomes >= {"refused", "cut"}


def test_newer_foreign_and_missing_files_are_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(topics, "FORMAT", 3)
        record(tmp_path / "newer", PLAN, *followed(PLAN, rate=50))
    with (tmp_path / "foreign.mcap").open("wb") as file:
        foreign = Writer(file)
        foreign.start()
        foreign.finish()
    (tmp_path / "text.mcap").write_text("t,x\n0,1\n")
    for name, words in {
        "newer": "format 3 is newer",
        "foreign.mcap": "not recorded by Intersample",
        "text.mcap": "not an MCAP file",
        "absent.mcap": "cannot be read",
    }.items():
        with pytest.raises(InputError, match=words):
            read_recording(tmp_path / name)


def test_an_earlier_run_is_never_overwritten(tmp_path):
    record(tmp_path, PLAN, *followed(PLAN, rate=50))
    with pytest.raises(InputError, match="holds a run already"):
        RunLog(tmp_path, PLAN, MonitorSettings(), 1e-3)


def test_kill_9_leaves_the_samples_and_the_violations(tmp_path):
    script = "feed(log, t[:900], 1.2 * x[:900], u[:900]); log.flush(); print(flush=True); input()"
    with child(tmp_path, script) as process:
        try:
            process.stdout.readline()
            wait_until(lambda: len(read_recording(tmp_path).times) == 900)
            wait_until(
                lambda: "tube" in (tmp_path / "summary.json").read_text().split("max_error")[0]
            )
        finally:
            process.kill()
    result = audit(tmp_path)
    assert (process.returncode, result["cut"], result["samples"]) == (-9, True, 900)
    logged = [json.loads(line) for line in (tmp_path / "violations.jsonl").open()]
    assert logged == result["episodes"][: len(logged)] != []
    assert not json.loads((tmp_path / "summary.json").read_text())["completed"]
    assert exit_code(result) == 1


def test_a_full_disk_is_reported_and_the_checks_go_on(tmp_path):
    script = """
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))
feed(log, t, 1.2 * x, u)
print(json.dumps(log.close(True, None, None)))
"""
    with child(tmp_path, script) as process:
        summary = json.loads(process.communicate(timeout=PATIENCE)[0])
    assert (summary["samples"], summary["verdict"]) == (2001, "violated")
    assert "run.mcap is incomplete: it could not be written" in summary["warnings"][0]
    assert read_recording(tmp_path).cut


def test_a_stalled_disk_never_holds_up_the_checks(tmp_path, monkeypatch):
    log = RunLog(tmp_path, PLAN, MonitorSettings(), 1e-3)
    answers, write = threading.Event(), writer._File.write
    monkeypatch.setattr(writer._File, "write", lambda *a: answers.wait(PATIENCE) and write(*a))
    monkeypatch.setattr(writer, "MAX_BACKLOG", 50_000)
    feed(log, *followed(PLAN))
    log.flush()
    assert log.status()["verdict"] == "satisfied"
    assert len(read_recording(tmp_path).times) == 0
    answers.set()
    (warning,) = log.close(True, None, None)["warnings"]
    run = read_recording(tmp_path)
    assert f"lacks {2001 - len(run.times)} samples" in warning
    assert f"lacks {2001 - len(run.times)} samples" in run.notes[0]
    assert exit_code(audit(tmp_path)) == 4


def test_memory_stays_flat(tmp_path):
    spec = "G[0,58](abs(x) <= 9 and F[0,1](v <= 5)) and (x <= 5) U[0,60] (x >= 4)"
    plan = plan_through([0, 1], 60.0, spec=spec)
    t, x, u = followed(plan)
    x += np.random.default_rng(0).normal(0, 1e-3, x.shape)
    log, held = RunLog(tmp_path, plan, MonitorSettings(), 1e-3), []
    tracemalloc.start()
    try:
        for part in (slice(0, 10_000), slice(10_000, 50_000)):
            feed(log, t[part], x[part], u[part], size=500)
            wait_until(lambda: not log._writer._items)
            sizes = []
            for _ in range(5):  # the writer may still hold its last chunk
                time.sleep(0.02)
                gc.collect(0)
                sizes.append(tracemalloc.get_traced_memory()[0])
            held.append(min(sizes))
    finally:
        tracemalloc.stop()
    assert log.close(True, None, None)["samples"] == 50_000
    assert held[1] - held[0] < 4 * 40_000  # bytes: half of one float for each further sample
