"""Times a trial, linear and in PyBullet, beside a whole `run --lockstep` of the same scenario.

Each figure is a command's wall-clock time from start to exit, planning and page included, as the
median of three. That of `trials` is divided by its count. An argument scales the counts.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SCENARIO = "cart-proved"
COUNTS = {"linear": 2000, "cart": 60}


def seconds(*arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-m", "intersample.launch", *arguments]
        began = time.perf_counter()
        subprocess.run([*command, "--out", Path(folder, "out")], check=True, capture_output=True)
        return time.perf_counter() - began


def main(scale: float = 1.0) -> None:
    print(f"{'robot':8}{'whole run':>12}{'trials':>8}{'a trial':>12}{'of a run':>10}")
    for robot, usual in COUNTS.items():
        count, task = max(round(usual * scale), 1), (SCENARIO, f"--set=sim.robot={robot}")
        pairs = [
            (seconds("run", *task, "--lockstep"), seconds("trials", *task, f"--count={count}"))
            for _ in range(3 if scale >= 1 else 1)
        ]
        run, trials = map(statistics.median, zip(*pairs, strict=True))
        share = f"1/{run * count / trials:.3g}"
        print(f"{robot:8}{run:10.2f} s{count:8}{1e3 * trials / count:9.1f} ms{share:>10}")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
