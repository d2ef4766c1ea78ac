"""The first release's own processes, taken from git, against today's."""

import io
import subprocess
import sys
import tarfile

import pytest
from command_line import COMMAND, ROOT, sets

RELEASE = "63f24aa"
PATIENT = sets("executor.monitor_timeout=5", "monitor.max_gap=2", "monitor.on_violation=log")
# Its folders come first in the namespace package, ahead of however this tree was installed.
LAUNCHER = """
import os, sys, types
package = sys.modules["intersample"] = types.ModuleType("intersample")
package.__path__ = [os.path.dirname(__file__)]
sys.meta_path[:] = [f for f in sys.meta_path if "editable" not in getattr(f, "__module__", "")]
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The release's folder, and the command that runs it, its own children included."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this copy has no git history to take the release from")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    (folder / "sitecustomize.py").write_text(LAUNCHER)
    command = ("env", f"PYTHONPATH={folder}", *COMMAND)
    script = "import intersample.runtime.executor as e; print(e.__file__)"
    found = subprocess.run([*command[:2], sys.executable, "-c", script], capture_output=True)
    assert found.stdout.startswith(bytes(folder)), found
    return folder, command


@pytest.mark.parametrize("old", ["bridge", "executor"])
def test_a_released_bridge_and_a_new_executor_work_together_and_the_reverse(
    start, sockets, released, old
):
    folder, command = released
    robot = folder.joinpath("examples/my_robot.py").read_text()
    with open("robot.py", "w") as file:  # a busy test machine stalls for longer than a robot's may
        file.write(robot.replace("    rate = 200", "    watchdog = 1.0\n    rate = 200"))
    endpoint = f"ipc://{sockets}/robot"
    bridge = start(
        "bridge",
        "robot.py",
        "--listen",
        endpoint,
        "--json",
        command=command if old == "bridge" else COMMAND,
    )
    bridge.wait_for("Listening")
    task = (folder / "examples/first_move.toml", "--robot", endpoint, "--yes", "--no-report")
    summary = (
        start("run", *task, "--json", *PATIENT, command=command if old == "executor" else COMMAND)
        .result()
        .json
    )
    assert (summary["completed"], summary["verdict"], summary["at_rest"]) == (
        True,
        "satisfied",
        True,
    )
    assert bridge.interrupt().json["fault"] is None
