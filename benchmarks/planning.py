"""Times the planner beside stlpy's SciPy solver, beside release 0.1, and on a long plan.

Against stlpy, each tool's input is integrated on the continuous plant, and judged there at 200 Hz.
Name parts to run only those: `python benchmarks/planning.py published`.
"""

import contextlib
import io
import multiprocessing
import re
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from released import released
from scipy.signal import lsim

from intersample.core import Plant
from intersample.core.stl.parser import parse
from intersample.launch import Scenario, load_scenario
from intersample.planner import plan
from intersample.runtime.monitor.robustness.online import OnlineSpec

RATE = 200  # Hz
OBSTACLE, GOAL = (3, 5, 4, 6), (7, 8, 8, 9)
SECONDS = {"reach-avoid": 12, "either-or": 20, "narrow-passage": 25, "door-puzzle": 25}
SPECS = {
    "reach-avoid": "G[0,12](not obstacle) and F[0,12] goal",
    "either-or": "F[0,15](G[0,5] west or G[0,5] east) and F[0,20] goal and G[0,20](not obstacle)",
    "narrow-passage": "F[0,25](upper_goal or lower_goal) "
    "and G[0,25](not (west or east or south or north))",
    "door-puzzle": "(not door1 U[0,25] key1) and (not door2 U[0,25] key2) and F[0,25] goal "
    "and G[0,25](not (wall1 or wall2 or wall3 or wall4 or wall5))",
}
ONE_PLAN = """
import sys, time
import intersample.planner
from intersample.core import NoPlanError
from intersample.launch import load_scenario
scenario, began = load_scenario(sys.argv[1]), time.process_time()
try:
    robustness = scenario.make_plan().certificate.robustness
except NoPlanError:
    robustness = "nan"
print(time.process_time() - began, robustness)
"""


def as_published(name: str) -> Scenario:
    """Return a built-in without what it adds for stopping, so that both tools get one task."""
    plain = [f'task.spec="{SPECS[name]}"', "planner.end_at_rest=false"]
    return load_scenario(name, [*plain, "planner.feedback_reserve=0"])


def true_robustness(scenario: Scenario, control: Callable[[np.ndarray], np.ndarray]) -> float:
    t = np.arange(SECONDS[scenario.source] * RATE + 1) / RATE
    u, plant = control(np.minimum(t + 0.5 / RATE, t[-1])), scenario.plant
    x = lsim((plant.A, plant.B, np.eye(4), np.zeros((4, 2))), u, t, scenario.x0, interp=False)[2]
    spec = OnlineSpec(parse(scenario.task.spec, plant.signals, scenario.regions), 1 / RATE)
    spec.extend(t, np.hstack([x, u]))
    return spec.robustness[0]


def ours(scenario: Scenario) -> tuple[float, float, float]:
    """Return the seconds, the claimed robustness and the true one."""
    began = time.perf_counter()
    made = scenario.make_plan()
    seconds = time.perf_counter() - began
    return seconds, made.certificate.robustness, true_robustness(scenario, made.input)


def stlpy(scenario: Scenario) -> tuple[float, float, float]:
    """The same for stlpy's own version of the task. This solver of its takes no limits."""
    with contextlib.redirect_stdout(io.StringIO()):  # it lists the paid solvers that it lacks
        from stlpy import benchmarks
        from stlpy.solvers import ScipyGradientSolver

    end = SECONDS[scenario.source]
    task = {
        "reach-avoid": benchmarks.ReachAvoid(GOAL, OBSTACLE, end),
        "either-or": benchmarks.EitherOr(GOAL, (1, 2, 6, 7), (7, 8, 4.5, 5.5), OBSTACLE, end, 5),
        "narrow-passage": benchmarks.NarrowPassage(end),
        "door-puzzle": benchmarks.DoorPuzzle(end, 2),
    }[scenario.source]
    for weight in (0.0, 1e-3):  # a small running cost gets it past a poor local optimum
        began = time.perf_counter()
        spec, system = task.GetSpecification(), task.GetSystem()
        solver = ScipyGradientSolver(spec, system, scenario.x0, end, verbose=False)
        solver.AddQuadraticCost(weight * np.diag([0, 0, 1, 1]), weight * np.eye(2))
        _, u, claimed, _ = solver.Solve()
        seconds = time.perf_counter() - began
        if claimed > 0:
            break
    if u is None:
        return seconds, np.nan, np.nan
    return seconds, claimed, true_robustness(scenario, lambda t: u.T[t.astype(int)])


def peak_memory() -> float:
    """Return MiB. `getrusage` would start from the peak of the parent process."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def long_plan(intervals: int) -> tuple[float, float]:
    """Return the seconds, and the MiB beyond what the shortest takes, for a task with no choice."""

    def make(count: int) -> None:
        end = count / 10
        spec = f"G[0,{end}](abs(v) <= 2) and G[{0.9 * end},{end}](x >= {end / 2})"
        cart = Plant(["x", "v"], ["a"], [[0, 1], [0, 0]], [[0], [1]])
        plan(cart, [0, 0], tau=0.1, spec=spec, limits={"a": (-5, 5)})

    make(4)
    before, began = peak_memory(), time.perf_counter()
    make(intervals)
    seconds = time.perf_counter() - began
    return seconds, peak_memory() - before


def planned_in(environment: dict[str, str] | None, task: Path) -> tuple[float, float]:
    """Return the CPU seconds and the robustness, from a fresh process."""
    command = [sys.executable, "-c", ONE_PLAN, str(task.resolve())]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    seconds, robustness = map(float, done.stdout.split())
    return seconds, robustness


def published(tasks: str = "*") -> None:
    """Plan the published tasks with this code and with the release."""
    print(f"\n{'':<20}{'This code':>22}{'Release 0.1':>22}")
    print(f"{'Task':<20}" + f"{'CPU s':>10}{'robustness':>12}" * 2)
    rows = []
    with released() as release:
        for task in sorted(Path(__file__).with_name("published").glob(f"{tasks}.toml")):
            rows.append([planned_in(environment, task) for environment in (None, release)])
            cells = "".join(f"{seconds:>10.1f}{value:>12.4f}" for seconds, value in rows[-1])
            print(f"{task.stem:<20}{cells}", flush=True)
    results = np.array(rows)
    both = np.isfinite(results[:, :, 1]).all(axis=1)
    ours, theirs = results[both, :, 0].sum(axis=0)
    as_robust = (results[both, 0, 1] >= results[both, 1, 1] * (1 - 1e-4)).all()
    met = theirs >= 3 * ours and as_robust and np.isfinite(results[:, 0, 1]).all()
    print(
        f"Where both have a plan, {theirs / ours:.1f} times as fast   "
        f"target 3, as robust, a plan for each {'met' if met else 'MISSED'}"
    )


def planar() -> None:
    print(f"{'':<16}{'Intersample':>27}{'stlpy':>27}")
    print(f"{'Task':<16}" + f"{'seconds':>9}{'claimed':>9}{'true':>9}" * 2)
    totals = np.zeros(2)
    for name in SECONDS:
        results = np.array([solver(as_published(name)) for solver in (ours, stlpy)])
        totals += results[:, 0]
        print(f"{name:<16}" + "".join(f"{value:>9.3f}" for value in results.ravel()), flush=True)
    share = totals[0] / totals[1]
    print(f"In all, {share:.2f} of stlpy's time   target 0.5 {'met' if share <= 0.5 else 'MISSED'}")


def long() -> None:
    spawn = multiprocessing.get_context("spawn")  # a fresh process each, for its peak memory
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        short, long = np.median(
            np.reshape(list(pool.map(long_plan, [100, 1000] * 3)), (3, 2, 2)), 0
        )
    print(f"\n{'Intervals':<16}{100:>9}{1000:>9}")
    for label, first, second in zip(("seconds", "MiB"), short, long, strict=True):
        outcome = "met" if second <= 15 * first else "MISSED"
        print(
            f"{label:<16}{first:>9.2f}{second:>9.2f}{second / first:>8.1f}x   target 15x {outcome}"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (planar, published, long)}
    for name in sys.argv[1:] or parts:
        parts[name]()
