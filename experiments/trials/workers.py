"""Sharing chunks of trials out: to this process, to one on each core, or to a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from importlib import import_module
from importlib.metadata import version
from itertools import islice
from types import ModuleType

from intersample.core.errors import InputError, IntersampleError, RunError
from intersample.experiments.trials.trial import Runner, Trial

_WORTH_SHARING = 3.0  # seconds of work; a process takes about one to start
_CONNECT_TIME = 10.0  # seconds
_AHEAD = 4  # chunks that wait for each worker, so that none goes idle
_LOOK = 0.5  # seconds between looks at how many workers there are

# Threads gain nothing here, and loading a robot redirects the whole process's output.
_ONE_AT_A_TIME = threading.Lock()

_Pool = tuple[futures.Executor, Callable[[], int]]  # and how many workers it has now


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_dask() -> ModuleType:
    """Return the `distributed` package, or say how to get it."""
    try:
        return import_module("distributed")
    except ImportError:
        raise InputError("--cluster needs Dask: pip install 'intersample[cluster]'.") from None


def run_chunks(
    runner: Runner,
    chunks: Sequence[int],
    count: int,
    jobs: int | None = None,
    cluster: str | None = None,
    idle: Callable[[], None] = lambda: None,
) -> Generator[list[Trial], None, None]:
    """Yield each chunk's trials as they are done. `idle` is called while there is no worker."""
    while chunks and not cluster and (jobs or 1) == 1:
        began = time.monotonic()
        yield runner.chunk(chunks[0], count)
        chunks, seconds = chunks[1:], time.monotonic() - began
        if jobs is None and len(chunks) > 1 and seconds * len(chunks) > _WORTH_SHARING:
            jobs = cores()
    if not chunks:
        return
    parcel = version("intersample"), pickle.dumps(replace(runner.campaign))  # without its caches
    with _dask(cluster) if cluster else _local(min(jobs or 1, len(chunks))) as (pool, workers):
        waiting, running = iter(chunks), set[futures.Future[list[Trial]]]()
        while True:
            if not (able := workers()):
                idle()
            with _interrupt_held():
                more = islice(waiting, max(_AHEAD * max(able, 1) - len(running), 0))
                running |= {pool.submit(_run_chunk, *parcel, chunk, count) for chunk in more}
            if not running:
                return
            done, running = futures.wait(running, _LOOK, futures.FIRST_COMPLETED)
            yield from (future.result() for future in done)


def _run_chunk(release: str, campaign: bytes, chunk: int, count: int) -> list[Trial]:
    with _ONE_AT_A_TIME:
        return _runner(release, campaign).chunk(chunk, count)


@lru_cache(maxsize=2)
def _runner(release: str, campaign: bytes) -> Runner:
    if (own := version("intersample")) != release:
        raise RunError(f"a worker has Intersample {own}, and this is {release}. Install the same.")
    return Runner(pickle.loads(campaign))


@contextmanager
def _interrupt_held() -> Iterator[None]:
    """A process that starts in here never hears Ctrl-C, which is for its parent to act on."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _local(jobs: int) -> Iterator[_Pool]:
    others = set(multiprocessing.active_children())
    pool = futures.ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool, lambda: jobs
    except futures.BrokenExecutor:
        raise RunError(
            "a worker was killed, perhaps for lack of memory. Try fewer --jobs."
        ) from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown()


def _follow_parent() -> None:
    def leave() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=leave, daemon=True).start()


@contextmanager
def _dask(address: str) -> Iterator[_Pool]:
    distributed = require_dask()
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIME, set_as_default=False)
    except ValueError:
        raise InputError(f"--cluster {address}: write the scheduler as tcp://HOST:PORT.") from None
    except (OSError, RuntimeError):
        raise RunError(f"--cluster {address}: no Dask scheduler answers there.") from None
    try:
        yield client.get_executor(pure=False), lambda: len(client.nthreads())
    except IntersampleError:
        raise
    except (
        Exception
    ) as error:  # whatever a cluster raises, the trials that are done must be told of
        raise RunError(f"--cluster {address}: {type(error).__name__}: {error}") from None
    finally:
        client.close()
