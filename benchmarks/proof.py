"""Times planning with [uncertainty] beside planning the same scenario without it."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from intersample.launch import Scenario, load_scenario

NAMES = ("cart-proved", "reach-avoid-proved", "cart-pole-proved")
MOST = 5.0  # times as long


def command(scenario: Scenario, folder: Path) -> Callable[[], object]:
    """Return a call of `intersample plan` on this scenario."""
    path = folder / f"{scenario.uncertainty is None}.toml"
    path.write_text(scenario.to_toml())
    words = [sys.executable, "-m", "intersample.launch", "plan", path, "-o", folder / "plan.json"]
    return partial(subprocess.run, words, check=True, capture_output=True)


def medians(calls: list[Callable[[], object]], repeats: int) -> list[float]:
    """Take turns, so that a busy moment costs both alike. The first turn only warms up."""
    seconds: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats + 1):
        for call, taken in zip(calls, seconds, strict=True):
            began = time.perf_counter()
            call()
            taken.append(time.perf_counter() - began)
    return [statistics.median(taken[1:]) for taken in seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--repeats", type=int, default=5)
    arguments, ratios = parser.parse_args(), []
    print("| Scenario | Timed | Without, s | With the proof, s | Ratio |\n|---|---|---|---|---|")
    for name in arguments.names:
        proved = load_scenario(name)
        both = (replace(proved, uncertainty=None), proved)
        with tempfile.TemporaryDirectory() as folder:
            ways: dict[str, list[Callable[[], object]]] = {
                "`make_plan()`": [scenario.make_plan for scenario in both],
                "`intersample plan`": [command(scenario, Path(folder)) for scenario in both],
            }
            for way, calls in ways.items():
                plain, robust = medians(calls, arguments.repeats)
                ratios.append(robust / plain)
                print(f"| {name} | {way} | {plain:.2f} | {robust:.2f} | {ratios[-1]:.1f} |")
    print(f"\nThe greatest ratio is {max(ratios):.1f}; the target is at most {MOST:g}.")


if __name__ == "__main__":
    main()
