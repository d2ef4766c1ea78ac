"""The tutorial, walked as it is written. Its outputs must match but for their figures."""

import re
import shlex

from command_line import ROOT, intersample

QUICKER = {"run": ["--lockstep"], "trials": ["--count=8"]}


def wording(text):
    return re.sub(r"\d[\d.e-]*", "N", text)


def test_each_step_of_the_tutorial_says_what_the_page_shows(here):
    page = (ROOT / "docs/tutorial.md").read_text()
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.S | re.M):
        if kind == "toml":
            with open("lift.toml", "a") as scenario:
                scenario.write(block)
            continue
        for command, shown in re.findall(r"^\$ intersample (.*)\n((?:[^$].*\n)*)", block, re.M):
            words = shlex.split(command)
            result = intersample(*words, *QUICKER.get(words[0], ()))
            assert result.code == (3 if "No plan" in shown else 0), (command, result)
            for line in shown.splitlines():
                assert wording(line) in wording(result.out + result.err), (command, result)
    for path in re.findall(r"`(\S+\.html)`", page):
        assert (here / path).is_file()
