"""Times whole runs, with robot, monitor and recording, in turn with the machine's own floor.

By default it sets the loop at 1 kHz beside `cyclictest` and the first release, in three minutes.
`--survey` takes higher rates, a busy core, a long plan and the start-up instead, in twelve.
Each figure is the median of several rounds. It needs Linux, and `cyclictest` from rt-tests.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from floor import Figures, bare_loop, cyclictest
from released import released

COMMAND = (sys.executable, "-P", "-m", "intersample.launch", "run", "--json", "--no-report")
SECONDS = 3
ROLES = ("executor", "sim", "monitor")
QUANTILES = ("p50", "p99", "p999", "max")
BEFORE_FIRST_TICK = (
    "clarabel, highspy, lark, mcap.writer, msgpack, numpy, pybullet, pydantic.type_adapter, "
    "tomli_w, typer, zmq, zstandard"
)
FOR_THE_REPORT = "matplotlib.figure, matplotlib.backends.backend_svg"


def cart(rate: int, seconds: int = SECONDS) -> list[str]:
    """Return the arguments for the demo's cart, swinging to and fro in PyBullet."""
    swing = [[5], [-5], [-5], [5]] * seconds + [[0]]
    task = {"u_d": swing, "spec": f"G[0,{seconds}](abs(x) <= 2 and abs(v) <= 3)"}
    keys = [f"task.{key}={value}" for key, value in task.items()]
    keys += ["planner.tau=0.25", f"executor.rate={rate}"]
    return ["double-integrator", *(f"--set={key}" for key in keys)]


def usage(supervisor: int) -> dict[str, tuple[float, float, float]]:
    """Return the time, and each child's CPU seconds and resident MiB."""
    found = {}
    for pid in Path(f"/proc/{supervisor}/task/{supervisor}/children").read_text().split():
        words = Path(f"/proc/{pid}/cmdline").read_text().split("\0")
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        cpu = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
        peak = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
        found[next(filter(ROLES.__contains__, words))] = time.monotonic(), cpu, int(peak[0]) / 1024
    return found


def run(arguments: Sequence[str], env: dict[str, str] | None = None) -> Figures:
    """Return a run's timing, with what each process used between its first and last quarter."""
    with tempfile.TemporaryDirectory() as folder:
        began, marks = time.monotonic(), {}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": env}
        with subprocess.Popen([*COMMAND, *arguments, f"--out={folder}/run"], **pipes) as process:
            for line in process.stderr:
                if line.startswith("Running"):
                    with suppress(OSError, IndexError, StopIteration):
                        marks[time.monotonic()] = usage(process.pid)
            summary = json.loads(process.stdout.read())
    if "error" in summary:
        raise SystemExit(summary["error"])
    figures = {**summary["timing"], **summary.get("robot", {})}
    figures["start"] = min(marks) - began if marks else None
    figures["cut short"] = not summary["completed"]
    if figures["cut short"]:
        print(f"At {figures['rate']:g} Hz a run was cut short: {summary['stop_reason']}")
    figures["unseen"] = round(summary["t"] * figures["rate"]) + 1 - summary["samples"]
    for role in ROLES if len(marks) > 1 else ():
        first, last = (marks[end(marks)][role] for end in (min, max))
        figures[f"{role} cpu"] = 100 * (last[1] - first[1]) / (last[0] - first[0])
        figures[f"{role} MiB"] = last[2]
    return figures


def importing(modules: str) -> Figures:
    began = time.monotonic()
    subprocess.run([sys.executable, "-c", f"import {modules}"], check=True, capture_output=True)
    return {"start": time.monotonic() - began}


@contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def in_turn(rounds: int, **contenders: Callable[[], Figures]) -> dict[str, Figures]:
    """Measure each contender once a round, and return the median of each figure."""
    results = [{name: measure() for name, measure in contenders.items()} for _ in range(rounds)]
    medians = {}
    for name in contenders:
        rows = [result[name] for result in results]
        for row in filter(lambda row: "missed" in row, rows):
            row["missed %"] = 100 * row["missed"] / (row["missed"] + row["ticks"])
        values = {key: [row.get(key) for row in rows] for key in set().union(*rows)}
        numbers = {k: [v for v in vs if isinstance(v, int | float)] for k, vs in values.items()}
        medians[name] = {key: statistics.median(vs) for key, vs in numbers.items() if vs}
        medians[name]["cut short"] = sum(row.get("cut short", 0) for row in rows)
    return medians


def show(title: str, results: dict[str, Figures]) -> None:
    print(f"\n{title}; microseconds as p50 / p99 / p99.9 / max")
    for name, row in results.items():
        cells = [
            f"{kind} " + " / ".join(f"{row[f'{kind}_{q}_us']:.0f}" for q in QUANTILES)
            for kind in ("late", "work", "latency")
            if f"{kind}_max_us" in row
        ]
        cells += [f"missed {row['missed %']:.2f}%"] if "missed %" in row else ["not available"]
        print(f"  {name:<11}" + ", ".join(cells))
        if "sim cpu" in row:
            used = (f"{r} {row[f'{r} cpu']:.0f}% {row[f'{r} MiB']:.0f} MiB" for r in ROLES)
            ends = f"{row['unseen']:.0f} samples unseen, {row['cut short']} runs cut short"
            print(f"  {'':<11}{', '.join(used)}; {ends}", flush=True)


def judge(figure: str, value: float, most: float) -> None:
    print(f"{figure:<62}{value:>7.2f}   at most {most:g}: {'met' if value <= most else 'MISSED'}")


def against_the_release(rounds: int, seconds: int) -> None:
    swing = cart(1000, seconds)
    with released() as old:
        carts = in_turn(
            rounds,
            cart=lambda: run(swing),
            cyclictest=lambda: cyclictest(1000, seconds),
            released=lambda: run(swing, old),
            filtered=lambda: run([*swing, '--set=plant.measured=["x"]']),
        )
        show("The cart at 1000 Hz; `filtered` reports its position alone", carts)
        arms = in_turn(min(rounds, 3), arm=lambda: run(["arm"]), released=lambda: run(["arm"], old))
        show("The arm at 1000 Hz", arms)
    print()
    late = ratio(carts, "late_p999_us", "cart", "cyclictest")
    judge("p99.9 lateness at 1 kHz, over cyclictest's", late, 1)
    for results, name in ((carts, "cart"), (carts, "filtered"), (arms, "arm")):
        work = ratio(results, "work_p50_us", name, "released")
        judge(f"Work a tick, {name}, over the release's", work, 1.2)


def ratio(results: dict[str, Figures], key: str, name: str, peer: str) -> float:
    return results[name][key] / max(results[peer].get(key, float("nan")), 1e-9)


def survey(rounds: int) -> None:
    idle = {}
    for load in ("idle", "one core busy"):
        for rate in (1000, 4000, 10_000):
            contenders = {
                "cart": lambda rate=rate: run(cart(rate)),
                "bare": lambda rate=rate: bare_loop(rate, SECONDS),
                "cyclictest": lambda rate=rate: cyclictest(rate, SECONDS),
            }
            if (load, rate) == ("idle", 1000):
                contenders["arm"] = lambda: run(["arm"])
                contenders["long"] = lambda: run(cart(1000, 10 * SECONDS))
            with nullcontext() if load == "idle" else busy_core():
                results = in_turn(rounds, **contenders)
            idle.setdefault(rate, results)
            show(f"{rate} Hz, {load}", results)
    starts = in_turn(
        rounds,
        demo=lambda: run(["double-integrator"]),
        early=lambda: importing(BEFORE_FIRST_TICK),
        whole=lambda: importing(f"{BEFORE_FIRST_TICK}, {FOR_THE_REPORT}"),
    )
    demo, early, whole = (row["start"] for row in starts.values())
    print(f"\nFirst tick after {demo:.2f} s; imports {whole:.2f} s, {early:.2f} s with no plots\n")

    def over(key: str, name: str, peer: str) -> float:
        return ratio(idle[1000], key, name, peer)

    judge("Work a tick, the cart over the bare loop", over("work_p50_us", "cart", "bare"), 1.5)
    judge("Work a tick, the arm over the bare loop", over("work_p50_us", "arm", "bare"), 2)
    missed = idle[4000]["cart"]["missed %"] - idle[4000]["bare"]["missed %"]
    judge("Missed ticks at 4 kHz, points above the bare loop's", missed, 1)
    judge("Samples that the monitor did not see at 4 kHz", idle[4000]["cart"]["unseen"], 0)
    judge("Work a tick, with a plan ten times as long", over("work_p50_us", "long", "cart"), 1.1)
    judge("Executor's memory, with that plan", over("executor MiB", "long", "cart"), 1.1)
    judge("Command to first tick, over importing the dependencies", demo / whole, 2)
    judge("The same, without matplotlib, which only the report needs", demo / early, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=4, help="of each run of the cart")
    parser.add_argument("--survey", action="store_true")
    options = parser.parse_args()
    if options.survey:
        survey(options.rounds)
    else:
        against_the_release(options.rounds, options.seconds)


if __name__ == "__main__":
    main()
