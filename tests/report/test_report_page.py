"""What the page says and shows, for runs that went well, went wrong, or were cut short."""

import base64
import json
import os
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from monitored_plans import cart_plan, feed, followed, plan_through, record
from PIL import Image

from intersample.core import Certificate, InputError, Region
from intersample.core.plan.space import space_of
from intersample.core.stl.parser import parse
from intersample.core.stl.roles import Role, role
from intersample.report import write_plan_report, write_report
from intersample.report.charts.decimation import BUCKETS, decimated
from intersample.report.charts.requirements import Demand, demands
from intersample.report.picture import write_picture
from intersample.runtime.monitor.recorder.run_log import RunLog
from intersample.runtime.monitor.settings import MonitorSettings

PLAN = cart_plan()
HOSTILE = '</style></svg><script>alert("$x^$")</script><img src=x onerror=alert(1)>&amp;'


class Page(HTMLParser):
    """The elements of a page, and the text within each kind of them."""

    def __init__(self, path):
        super().__init__()
        self.source = path.read_text(encoding="utf-8")
        self.elements, self.texts, self.text = [], {}, ""
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        if self.elements and data.strip():
            self.texts.setdefault(self.elements[-1][0], []).append(data)
            self.text += f"{data} "

    def count(self, name):
        return sum(tag == name for tag, _ in self.elements)


def planar_plan(**regions):
    states = ["x", "y", "vx", "vy"]
    regions |= {
        "goal": Region.box(states, {"x": (3, 5), "y": (2, 4)}),
        "rock": Region([[1, 0, 0, 0], [0, -1, 0, 0], [-1, 1, 0, 0]], [2, -1, 1]),
    }
    spec = "G[0,2](not rock) and F[1,2] goal"
    names = (states[:2], states[2:], ["ax", "ay"])
    return plan_through([[0, 0], [4, 0], [4, 3]], 1.0, *names, spec=spec, regions=regions)


def test_a_good_run_shows_the_verdict_first_and_then_every_part(tmp_path):
    t, x, u = followed(PLAN, after=0.2)
    log = RunLog(tmp_path, PLAN, MonitorSettings(), 1e-3)
    feed(log, t, x, u, size=500)
    log.commands(t, u, t * 1e-4, t * 1e-5)
    timing = {"rate": 1000, "ticks": 2201, "missed": 3, "late_p99_us": 217.5}
    log.close(
        True, None, timing, {"robot": {"dropped": {"stale": 41}}, "notes": ["The floor was wet."]}
    )
    path = write_report(tmp_path, animation=b"GIF89a")
    page = Page(path)
    assert path == tmp_path / "report.html"
    assert page.texts["h1"] == ["Spec satisfied"]
    assert page.source.index("<h1") < page.source.index("<section")
    parts = ["Spec", "Animation", "States", "Inputs", "Stopping", "Between samples", "Loop timing"]
    assert page.texts["h2"] == parts
    assert page.texts["code"] == PLAN.spec.split(" and ")
    assert page.count("svg") == 6
    for words in (
        "3 missed",
        "217.5",
        "41 stale",
        "floor was wet",
        "tube implies the spec",
        "-200 and 200",
    ):
        assert words in page.text
    links = [
        v for _, pairs in page.elements for k, v in pairs.items() if k.endswith(("src", "href"))
    ]
    gif = f"data:image/gif;base64,{base64.b64encode(b'GIF89a').decode()}"
    assert [link for link in links if not link.startswith("#")] == [gif]
    assert not re.search(r"https?://|@import|url\((?!#)|<script", page.source)


def test_violations_are_listed_and_marked_on_the_charts_that_they_concern(tmp_path):
    t, x, u = followed(PLAN)
    x[1750, 1] = -25
    record(tmp_path, PLAN, t, x, u)
    page = Page(write_report(tmp_path))
    assert page.texts["h1"] == ["Spec violated"]
    assert "At 1.75 s it was certain that G[0,2](abs(v) <= 24) fails." in page.text
    for line in (tmp_path / "violations.jsonl").read_text().splitlines():
        assert json.loads(line)["message"] in page.text
    charts = re.findall(r"<figcaption><b>(.*?)</b>(.*?)</figure>", page.source)
    marked = [name for name, chart in charts if re.search("<use [^>]*fill: #d02b2b", chart)]
    assert marked == ["v", "Distance from the plan"]


def test_a_run_whose_monitor_was_killed_is_judged_from_its_recording(tmp_path):
    t, x, u = followed(PLAN)
    log = RunLog(tmp_path, PLAN, MonitorSettings(), 1e-3)
    first = (tmp_path / "summary.json").read_text()
    feed(log, t, x / 1.2, u)
    log.close(True, None, None)
    (tmp_path / "summary.json").write_text(first)
    os.truncate(tmp_path / "run.mcap", (tmp_path / "run.mcap").stat().st_size // 2)
    page = Page(write_report(tmp_path))
    assert page.texts["h1"] == ["Spec undecided, but other checks failed"]
    assert "run.mcap was cut short" in page.text
    assert "no final summary.json" in page.text
    assert "from the plan; its tolerance is 1." in page.text


@pytest.mark.parametrize("lost", [(), ("run.mcap", "summary.json", "violations.jsonl")])
def test_a_run_with_no_samples_says_so(tmp_path, lost):
    RunLog(tmp_path, PLAN, MonitorSettings(), 1e-3).close(False, "the robot never answered", None)
    for name in lost:
        (tmp_path / name).unlink()
    page = Page(write_report(tmp_path))
    assert page.texts["h1"] == ["Spec undecided"]
    assert "No sample was recorded" in page.text


def test_bad_data_is_drawn_without_being_called_satisfied(tmp_path):
    plan = planar_plan()
    t, x, u = followed(plan)
    x[100], x[200], x[300, 0], t[400], t[500], u[:] = np.nan, np.inf, 1e308, np.nan, -5, np.nan
    record(tmp_path, plan, *(np.delete(a, slice(900, 1100), axis=0) for a in (t, x, u)))
    page = Page(write_report(tmp_path / "run.mcap"))
    assert (tmp_path / "run.html").exists()
    assert "satisfied" not in page.texts["h1"][0]
    assert "no sample for 0.201 s" in page.text


def test_names_and_formulas_stay_text(tmp_path):
    plan = planar_plan(**{HOSTILE: Region.box(["x", "y", "vx", "vy"], {"x": (0, 1), "y": (3, 4)})})
    plan = replace(
        plan, spec="F[0,2](x<y)", certificate=Certificate("samples", warnings=(HOSTILE,))
    )
    folder = tmp_path / "<b>run&"
    log = RunLog(folder, plan, MonitorSettings(), 1e-3)
    log.clipped(0.0, {HOSTILE: (2.0, 1.0)})
    feed(log, *followed(plan, rate=100))
    log.close(False, HOSTILE, None, {"robot": {"dropped": {HOSTILE: 1}}})
    page = Page(write_report(folder))
    assert page.count("script") == page.count("img") == 0
    assert HOSTILE in page.texts["text"]
    assert HOSTILE in page.texts["li"]
    assert page.texts["code"] == ["F[0,2](x<y)"]
    assert f"actuator {HOSTILE} is saturated" in page.text
    assert "Run <b>run&" in page.text


def test_an_arm_gets_a_chart_for_each_signal(tmp_path):
    names = [[f"{letter}{joint}" for joint in range(7)] for letter in "qwa"]
    plan = plan_through(np.random.default_rng(0).normal(size=(2, 7)), 0.5, *names)
    record(tmp_path, plan, *followed(plan, rate=100))
    page = Page(write_report(tmp_path))
    assert page.texts["h1"] == ["Checks satisfied"]
    assert {*page.texts["b"]} >= {*plan.plant.signals}
    assert page.count("svg") == 21 + 2


@pytest.mark.parametrize(
    ("proof", "title"),
    [
        (Certificate("continuous", 0.5, 0.5), "Plan certified"),
        (Certificate("samples", 0.8, -3.5), "Plan certified at the samples only"),
        (Certificate("continuous", -1.0, -1.0), "Plan not certified"),
    ],
)
def test_a_plan_alone_claims_what_was_proved(tmp_path, proof, title):
    page = Page(write_plan_report(replace(planar_plan(), certificate=proof), tmp_path / "p.html"))
    assert page.texts["h1"] == [title]
    assert page.texts["h2"] == ["Spec", "Path", "States", "Inputs", "Between samples"]
    assert {"goal", "rock"} <= {*page.texts["text"]}
    assert "measured" not in page.text


def test_a_report_never_replaces_the_record_and_needs_one(tmp_path):
    with pytest.raises(InputError, match="Give a run folder"):
        write_report(tmp_path)
    record(tmp_path, PLAN, *followed(PLAN, rate=50))
    with pytest.raises(InputError, match="is a part of the run"):
        write_report(tmp_path, tmp_path / "summary.json")


@pytest.mark.parametrize("plan", [PLAN, planar_plan()], ids=["cart", "planar"])
def test_the_picture_shows_the_measured_curve(tmp_path, plan):
    record(tmp_path, plan, *followed(plan, rate=100))
    write_picture(tmp_path, tmp_path / "run.png")
    with Image.open(tmp_path / "run.png") as image:
        pixels = np.asarray(image.convert("RGB"))
    assert (pixels == (0x1F, 0x5F, 0xD6)).all(axis=2).sum() > 1000


def test_an_hour_is_decimated_with_its_peaks_and_holes():
    t = np.arange(3_600_001) / 1000
    values = np.sin(t)
    values[[1_234_567, 1_234_568, 1_234_570]] = 9, -7, np.nan
    times, drawn = decimated(t, values)
    assert len(times) <= 2 * BUCKETS + 4
    assert (np.nanmax(drawn), np.nanmin(drawn), np.isnan(drawn).sum()) == (9, -7, 1)
    assert (times[0], times[-1], times[np.nanargmax(drawn)]) == (0, 3600, 1234.567)


def test_windows_regions_and_the_plane_are_read_from_the_task():
    formula = parse("F[1,2](x >= 2) and G[0,3](abs(v) <= 4) and G[0,1](x + v <= 1)", ["x", "v"])
    assert [list(demands(formula, np.array(row))) for row in ([1, 0, 0], [0, 1, 0], [2, 2, 5])] == [
        [Demand(1, 2, 2, np.inf, False)],
        [Demand(0, 3, -4, 4, True)],
        [Demand(0, 1, -np.inf, 7, True)],
    ]
    plan = planar_plan()
    formula = parse(plan.spec, plan.plant.signals, plan.regions)
    roles = [role(formula, name) for name in ("goal", "rock", "x")]
    assert roles == [Role.REACH, Role.AVOID, Role.OTHER]
    waiting = parse("(not rock) U[0,2] goal", plan.plant.signals, plan.regions)
    assert role(waiting, "rock") is Role.WAIT
    assert (space_of(plan), space_of(PLAN)) == (("x", "y"), ())
