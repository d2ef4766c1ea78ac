"""The first release, taken from git, for a benchmark to run beside today's code."""

import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RELEASE = "63f24aa"

# Its folders come first in the namespace package, ahead of however this tree was installed.
_LAUNCHER = """
import os, sys, types
package = sys.modules["intersample"] = types.ModuleType("intersample")
package.__path__ = [os.path.dirname(__file__)]
sys.meta_path[:] = [f for f in sys.meta_path if "editable" not in getattr(f, "__module__", "")]
"""


@contextmanager
def released() -> Iterator[dict[str, str]]:
    """Yield an environment in which Python, and its children, import the release."""
    root = Path(__file__).parent.parent
    archive = subprocess.run(["git", "archive", RELEASE], cwd=root, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"This needs the git history, for the commit {RELEASE}.")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        Path(folder, "sitecustomize.py").write_text(_LAUNCHER)
        yield {**os.environ, "PYTHONPATH": folder}
