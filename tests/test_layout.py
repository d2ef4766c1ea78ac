"""Which folder may import which, and how little a robot's own computer has to load."""

import ast
import subprocess
import sys

import pytest
from command_line import ROOT

MAY_IMPORT = {
    "core": set(),
    "planner": {"core"},
    "runtime": {"core"},
    "traces": {"core", "runtime"},
    "sim": {"core", "runtime"},
    "report": {"core", "runtime", "traces"},
    "experiments": {"core", "planner", "runtime", "traces", "sim", "report"},
    "launch": {"core", "planner", "runtime", "traces", "sim", "report", "experiments"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    names = [name.split(".") for path in (ROOT / folder).rglob("*.py") for name in imports(path)]
    assert {name[1] for name in names if name[0] == "intersample"} - {folder} <= MAY_IMPORT[folder]


def reached_from(folder):
    """Every module that the folder's files import, at first hand or through others of ours."""
    seen, waiting = set(), list((ROOT / folder).rglob("*.py"))
    while waiting:
        for name in set(imports(waiting.pop())) - seen:
            seen.add(name)
            parts = name.split(".")[1:] if name.startswith("intersample.") else []
            files = (
                ROOT.joinpath(*some).with_suffix(".py") for some in (parts, parts[:-1]) if some
            )
            waiting += [file for file in files if file.is_file()]
    return seen


def test_the_certificate_owes_nothing_to_the_encoding_or_a_solver():
    stages = ("encoding", "search", "diagnosis", "attempts", "planning")
    solving = (*(f"intersample.planner.{stage}" for stage in stages), "highspy", "clarabel")
    assert not [name for name in reached_from("planner/certificate") if name.startswith(solving)]
    assert [name for name in reached_from("planner/attempts") if name.startswith("clarabel")]


def test_the_executor_and_the_bridge_kit_load_only_numpy_zmq_and_msgpack():
    script = """
import sys
from importlib.metadata import packages_distributions
before = set(sys.modules)
import intersample.runtime.executor.process, intersample.runtime.bridge.server
loaded = {name.partition(".")[0] for name in set(sys.modules) - before}
print(*sorted(loaded & set(packages_distributions()) - {"intersample"}))
"""
    found = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert found.stdout.split() == ["msgpack", "numpy", "zmq"], found.stderr
