"""`intersample trials`, as a user meets it."""

import json
import os
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from command_line import intersample, is_alive, until

from intersample.core import save_plan
from intersample.experiments.trials import workers
from intersample.launch import load_scenario, read_recording

SCENARIO = """
[plant]
states = ["x", "v"]
inputs = ["a"]
A = [[0, 1], [0, 0]]
B = [[0], [1]]
x0 = [0, 0]
[limits]
a = [-8, 8]
[task]
spec = "G[0.8,1](abs(x - 0.5) <= 0.05)"
[planner]
tau = 0.25
model = "free"
margin = 0.01
end_at_rest = true
[executor]
rate = 100
"""
BOUNDS = "[uncertainty]\ngain = 0.3\ndisturbance = { a = 3 }\nnoise = { x = 0.002 }\ndelay = 0.01"
TRIALS = ("trials", "cart.toml", "--plan", "plan.json")
QUICK = ("--no-report", "--json")


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """It was made with no thought of the errors, so that some trials fail."""
    path = tmp_path_factory.mktemp("trials") / "cart.toml"
    path.write_text(SCENARIO)
    return load_scenario(path).make_plan()


@pytest.fixture(autouse=True)
def cart(here, plan):
    save_plan(plan, "plan.json")
    Path("cart.toml").write_text(SCENARIO + BOUNDS)


def lines(folder):
    path = Path(folder, "trials.jsonl")
    return path.read_text().splitlines() if path.exists() else []


def test_the_result_the_page_and_a_replay_agree():
    done = intersample(*TRIALS, "--count", 60, "--seed", 3, "--out", "my <b>trials")
    result = json.loads(Path("my <b>trials/trials.json").read_text())
    each = [json.loads(line) for line in lines("my <b>trials")]
    values = [line["robustness"] for line in each]
    assert done.code == 1 and 0 < result["satisfied"] == sum(value > 0 for value in values) < 60
    assert result["robustness"]["least"] == min(values) == result["worst"][0]["robustness"]
    assert result["robustness"]["median"] == np.median(values)
    assert result["interval"][0] < result["satisfied"] / 60 < result["interval"][1]
    worst = result["worst"][0]
    assert f"{result['satisfied']} of 60" in done.out and "60 of 60" in done.err
    assert f"intersample trials 'my <b>trials' --replay {worst['trial']}" in done.out
    page = Path("my <b>trials/report.html").read_text()
    assert f"{60 - result['satisfied']} of 60 trials failed" in page and "<b>trials" not in page
    assert "Spread of motions" in page and "What drives the failures" in page

    replayed = intersample("trials", "my <b>trials", "--replay", worst["trial"], *QUICK)
    summary = replayed.json
    assert replayed.code == 1 and summary["completed"] and summary["at_rest"]
    assert summary["robustness"][1] == pytest.approx(worst["measured"]["robustness"], abs=1e-9)
    assert summary["robustness"][1] == pytest.approx(worst["robustness"], abs=0.002 + 1e-9)
    assert read_recording(summary["folder"]).times[-1] > 1.1
    assert intersample("audit", summary["folder"], "--json").json["verdict"] == "violated"


def test_results_depend_on_the_seed_alone():
    intersample(*TRIALS, *QUICK, "--count", 70, "--jobs", 2, "--out", "shared")
    intersample(*TRIALS, *QUICK, "--count", 7, "--jobs", 1, "--out", "grown")
    assert lines("grown") == lines("shared")[:7]
    edited = "\n".join(lines("grown")).replace('"violated"', '"satisfied"')
    assert edited.splitlines() != lines("grown")
    Path("grown/trials.jsonl").write_text(f"{edited}\n{lines('shared')[7][:90]}")  # and torn
    assert intersample("trials", "grown", *QUICK, "--count", 70).json["count"] == 70
    for name in ("trials.jsonl", "trials.json", "motions.f32"):
        assert Path("grown", name).read_bytes() == Path("shared", name).read_bytes()
    intersample(*TRIALS, *QUICK, "--count", 7, "--seed", 1, "--out", "other")
    assert lines("other")[2] != lines("shared")[2]


def test_ctrl_c_keeps_what_is_done_and_leaves_no_worker(start):
    running = start(*TRIALS, "--count", 100_000, "--jobs", 2, "--out", "many")
    until(lambda: lines("many"), "the first trials")
    assert "another command" in intersample("trials", "many").err
    task = Path(f"/proc/{running.process.pid}/task")
    pids = [int(pid) for path in task.glob("*/children") for pid in path.read_text().split()]
    for pid in pids:  # a terminal sends it to all of them
        os.kill(pid, signal.SIGINT)
    stopped = running.interrupt()
    kept = lines("many")
    assert stopped.code == 4 and f"{len(kept):,} of 100,000 trials are done" in stopped.out
    assert "Go on with: intersample trials many" in stopped.out
    assert len(pids) >= 2 and until(lambda: not any(map(is_alive, pids)), "the workers to end")
    count = json.loads(kept[-1])["trial"] + 5
    resumed = intersample("trials", "many", "--count", count, *QUICK)
    assert f"{len(kept):,} are done already" in resumed.err
    assert resumed.json["count"] == count and set(kept) < set(lines("many"))


def test_a_cluster_gives_the_same_though_a_worker_is_killed():
    distributed = pytest.importorskip("distributed")
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    asked = (*TRIALS, *QUICK, "--count", 14, "--set", "sim.robot=cart")

    def kill(worker):
        until(lambda: lines("far"), "the first trial")
        os.kill(worker.pid, signal.SIGKILL)
        return len(lines("far"))

    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, **place)
    with cluster, ThreadPoolExecutor() as thread:
        done_by_then = thread.submit(kill, cluster.workers[0])
        far = intersample(*asked, "--out", "far", "--cluster", cluster.scheduler_address)
    assert done_by_then.result() < far.json["count"] == 14
    intersample(*asked, "--jobs", 1, "--out", "near")
    assert lines("far") == lines("near")


def test_a_cluster_that_cannot_be_had_is_explained(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_TIME", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        asked = (*TRIALS, "--cluster", f"tcp://127.0.0.1:{unheard.getsockname()[1]}")
        absent = intersample(*asked)
        monkeypatch.setitem(sys.modules, "distributed", None)
        lacking = intersample(*asked, "--out", "none")
    assert absent.code == 4 and "no Dask scheduler answers" in absent.err
    assert lacking.code == 2 and "intersample[cluster]" in lacking.err
    assert not Path("none").exists()


def test_with_nothing_to_draw_it_says_so():
    Path("cart.toml").write_text(SCENARIO)
    done = intersample(*TRIALS, *QUICK, "--count", 3)
    assert done.code == 0 and "Every trial is the same run" in done.json["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--seed", 1), "trials of another seed"),
        (("--set", "uncertainty.gain=0.1"), "trials of another scenario"),
        (("--count", 10**7), "the limit is 1,000,000"),
        (("--jobs", 2, "--cluster", "inproc://nowhere"), "Drop it, or --jobs"),
        (("--out", "cart.toml"), "is a file"),
        (("--out", "."), "already holds plan.json"),
    ],
)
def test_nothing_is_mixed_or_replaced(arguments, words):
    intersample(*TRIALS, *QUICK, "--count", 2, "--out", "some")
    before = lines("some")
    refused = intersample(*TRIALS, "--out", "some", *arguments)
    assert refused.code == 2 and words in refused.err and lines("some") == before
