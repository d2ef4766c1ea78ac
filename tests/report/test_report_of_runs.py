"""The parts of the page that only some runs have: joints, outputs, estimates, proofs, stops."""

import json
import re

from command_line import intersample, lockstep

from intersample.report import write_report

AXIS = """
[plant]
states = ["x", "v"]
inputs = ["a"]
A = [[0, 1], [0, 0]]
B = [[0], [1]]
x0 = [0, 0]
measured = ["x"]
[outputs]
lead = "x + 0.1*v"
[limits]
a = [-10, 10]
[uncertainty]
gain = 0.05
disturbance = { a = 0.1 }
noise = { x = 0.0005 }
[task]
spec = "G[0.75,1](abs(lead - 0.5*t) <= 0.2)"
[planner]
tau = 0.25
[executor]
rate = 200
"""


def sections(path):
    return dict(re.findall(r"<section><h2>(.*?)</h2>(.*?)</section>", path.read_text(), re.S))


def captions(html):
    return dict(re.findall(r"<figcaption><b>(.*?)</b> (.*?)</figcaption>", html))


def test_outputs_estimates_the_proof_and_the_stop_each_have_their_place(here):
    (here / "axis.toml").write_text(AXIS)
    summary = lockstep("axis.toml").json
    page = sections(write_report("run"))
    assert list(captions(page["Outputs"])) == ["lead"] and "to stay out of" in page["Outputs"]
    states = captions(page["States"])
    assert states["v"].startswith("estimated") and "estimated" not in states["x"]
    proved = json.loads((here / "run/plan.json").read_text())["certificate"]["robust"]["error"]
    assert captions(page["Proof"])["x"].endswith(f"proved within {proved['x']:.3g}")
    assert "stayed inside the proved tube" in page["Proof"] and "gain 0.05" in page["Proof"]
    assert "None that was rehearsed is unsafe" in page["Stopping"]

    summary["rehearsal"]["unsafe"] = [{"from": 0.25, "to": 0.5, "what": "breaks `x<b`", "by": 1}]
    summary["proof"] |= {"held": False, "broken": "delay"}
    (here / "run/summary.json").write_text(json.dumps(summary | {"stop_failure": "it crept on"}))
    page = sections(path := write_report("run"))
    assert "<td>0.25 s</td><td>0.5 s</td><td>breaks `x&lt;b`</td>" in page["Stopping"]
    assert "The likely one is delay." in page["Proof"]
    assert "<h1>Spec satisfied, but the stop failed</h1>" in path.read_text()


def test_an_arm_has_a_few_charts_that_name_its_joints_and_its_tool_among_the_regions(here):
    assert intersample("plan", "arm-tool", "--report", "plan.html").code == 0
    page = sections(here / "plan.html")
    assert list(captions(page["Path"])) == ["tool_y against tool_x", "tool_z against tool_y"]
    assert all(f">{name}</text>" in page["Path"] for name in ("pick", "place", "wall", "table"))
    unfolded = {title: html.partition("<details>")[0] for title, html in page.items()}
    assert list(captions(unfolded["States"])) == ["Positions", "Speeds"]
    assert list(captions(unfolded["Inputs"])) == ["Accelerations", "Torques"]
    assert "q4 (lbr_iiwa_joint_4)" in unfolded["States"]
    assert "limits -300 and 300" in captions(page["Inputs"])["lbr_iiwa_joint_2_torque"]
