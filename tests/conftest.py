"""Each test gets a folder and endpoints of its own, so that none can meet a real robot or run."""

import os
import tempfile
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def sockets(monkeypatch, tmp_path_factory):
    """A temporary folder whose path is short enough for ipc sockets."""
    tmp_path_factory.getbasetemp()  # settled first, so that it outlives this folder
    with tempfile.TemporaryDirectory(prefix="t", dir="/tmp") as folder:
        monkeypatch.setattr(tempfile, "tempdir", folder)
        monkeypatch.setenv("TMPDIR", folder)
        monkeypatch.setenv("INTERSAMPLE_ROBOT", f"ipc://{folder}/usual")
        yield Path(folder)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def start(here):
    """Starts `intersample ...` in the background. Whatever is left at the end is killed."""
    from command_line import Started

    started = []

    def begin(*arguments, **options):
        started.append(Started(arguments, **options))
        return started[-1]

    yield begin
    for process in started:
        process.kill()
