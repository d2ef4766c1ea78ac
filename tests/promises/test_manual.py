"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
from command_line import ROOT, intersample, lockstep

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SECTIONS = re.findall(r"`\[(\w+)\]`", (ROOT / "docs/scenarios.md").read_text())
NEEDS_A_PEER = {"bridge", "probe", "sim", "monitor", "executor", "--robot", "--gui"}


def blocks(language):
    return [
        pytest.param(text, id=page.name)
        for page in PAGES
        for text in re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)
    ]


@pytest.mark.parametrize("text", blocks("toml"))
def test_a_part_of_a_scenario_has_only_sections_that_exist(text):
    assert set(tomllib.loads(text)) <= {"format", *SECTIONS}


@pytest.mark.parametrize(
    "text", [b for b in blocks("toml") if "[task]" in b.values[0] and b.id != "tutorial.md"]
)
def test_a_scenario_meets_its_spec(here, text):
    (here / "example.toml").write_text(text)
    result = lockstep("example.toml", "executor.rate=200")
    assert result.code == 0, result


@pytest.mark.parametrize("text", [*blocks("python"), ROOT / "examples/from_python.py"])
def test_a_script_ends_with_its_spec_satisfied(here, text):
    source = text if isinstance(text, str) else text.read_text()
    done = subprocess.run([sys.executable, "-c", source], capture_output=True, text=True)
    assert "\nsatisfied " in done.stdout and not done.stderr, done


@pytest.mark.parametrize("text", [b for b in blocks("sh") if "intersample " in b.values[0]])
def test_commands_work(here, text):
    """Those that need a screen or a second terminal are only parsed; others run their like."""
    shutil.copy(ROOT / "examples/first_move.toml", here)
    if "RUN" in text:
        shutil.copytree(ROOT / "tests/promises/format_1/run", "RUN")
        shutil.copy("RUN/plan.json", here)
        intersample("export", "RUN", "-o", "log.csv")
    for line in re.findall(r"^intersample (.*)", text, re.M):
        words = shlex.split(line, comments=True)
        extra = ["--lockstep", "--set=executor.rate=200"] * (words[0] == "run")
        result = intersample(*words, *(["--help"] if NEEDS_A_PEER & set(words) else extra))
        assert result.code == 0 or (words[0] == "audit" and result.code == 1), (line, result)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
