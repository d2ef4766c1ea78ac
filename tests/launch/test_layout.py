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
    "sim": {"core", "runtime"},
    "report": {"core", "runtime"},
    "launch": {"core", "planner", "runtime", "sim", "report"},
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
    assert {name[1] for name in names if name[0] == "intersample"} - {folder} == MAY_IMPORT[folder]


def test_the_executor_and_the_bridge_kit_load_only_numpy_zmq_and_msgpack():
    script = """
import sys
from importlib.metadata import packages_distributions
before = set(sys.modules)
import intersample.runtime.executor, intersample.runtime.bridge.server
loaded = {name.partition(".")[0] for name in set(sys.modules) - before}
print(*sorted(loaded & set(packages_distributions()) - {"intersample"}))
"""
    found = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert found.stdout.split() == ["msgpack", "numpy", "zmq"], found.stderr
