"""Times the STL monitor beside RTAMT and mstlo, on the paper's formula at 1 kHz.

Figures are samples for each second of CPU time, the best of a few repeats. Parsing and setting up
are left out for every tool, and each gets the trace in the form that it asks for.
"""

import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import mstlo_python as mstlo
import numpy as np
import rtamt

from intersample.core import Plant
from intersample.core.stl.parser import parse
from intersample.planner import plan
from intersample.runtime.monitor.recorder.run_log import RunLog
from intersample.runtime.monitor.robustness.online import OnlineSpec
from intersample.runtime.monitor.settings import MonitorSettings

RATE = 1000  # Hz
BATCH = 20  # samples; what the live monitor gets every 20 ms
REPEAT_FOR = 1.0  # seconds of CPU time after which a measurement is not repeated
GIVE_UP = (
    45.0  # seconds of CPU time after which mstlo's interval mode is judged on what it has done
)

Run = Callable[[], tuple[float, int]]  # does the timed work; returns the robustness and the samples


def formula(scale: int, eventually: str = "F", always: str = "G") -> str:
    """Return the paper's formula with its windows stretched, in words that all three tools read."""

    def window(start: float, end: float) -> str:
        return f"[{start * scale:g},{end * scale:g}]"

    return (
        f"({eventually}{window(0.2, 0.8)}(x <= -2.0)) and ({eventually}{window(1, 1.4)}(x >= 2.0))"
        f" and ({eventually}{window(1.6, 2)}(x <= -2.0))"
        f" and ({always}{window(0, 2)}((v <= 15.0) and (v >= -15.0)))"
    )


def trace(scale: int) -> tuple[np.ndarray, np.ndarray]:
    """Return times, and a noisy x and v that meet the formula."""
    t = np.arange(2 * RATE * scale + 1) / RATE
    phase = 2 * np.pi * (t / scale - 0.5) / 1.4
    noise = np.random.default_rng(0).normal(0, 0.01, (len(t), 2))
    return t, np.column_stack([-3 * np.cos(phase), 13.5 * np.sin(phase)]) + noise


def ours(scale: int, block: int | None) -> Run:
    """Feed `block` samples at a time, or all at once, and read the interval after each."""
    t, signals = trace(scale)
    size = block or len(t)
    blocks = [(t[at : at + size], signals[at : at + size]) for at in range(0, len(t), size)]
    monitor = OnlineSpec(parse(formula(scale), ["x", "v"]), 1 / RATE)

    def run() -> tuple[float, int]:
        for times, values in blocks:
            monitor.extend(times, values)
            low, high = monitor.robustness
        return (low if low == high else math.nan), len(t)

    return run


def rtamt_offline(scale: int) -> Run:
    t, signals = trace(scale)
    spec = rtamt.StlDiscreteTimeOfflineSpecification()
    spec.declare_var("x", "float")
    spec.declare_var("v", "float")
    spec.set_sampling_period(1000 // RATE, "ms", 0.1)
    spec.spec = formula(scale, "eventually", "always")
    spec.parse()
    data = {"time": t.tolist(), "x": signals[:, 0].tolist(), "v": signals[:, 1].tolist()}
    return lambda: (spec.evaluate(data)[0][1], len(t))


def mstlo_offline(scale: int) -> Run:
    t, signals = trace(scale)
    monitor = mstlo.Monitor(mstlo.parse_formula(formula(scale)), semantics="DelayedQuantitative")
    steps = {
        name: list(zip(column, t.tolist(), strict=True))
        for name, column in zip("xv", signals.T.tolist(), strict=True)
    }
    return lambda: (dict(monitor.update_batch(steps).verdicts())[0.0], len(t))


def mstlo_intervals(scale: int) -> Run:
    t, signals = trace(scale)
    monitor = mstlo.Monitor(mstlo.parse_formula(formula(scale)), semantics="Rosi")
    rows = np.column_stack([t, signals]).tolist()

    def run() -> tuple[float, int]:
        deadline = time.process_time() + GIVE_UP
        for done, (now, x, v) in enumerate(rows, 1):
            monitor.update("x", x, now)
            output = monitor.update("v", v, now)
            if time.process_time() > deadline:
                return math.nan, done
        return dict(output.verdicts())[0.0][0], len(rows)

    return run


def speed(prepare: Callable[[], Run]) -> tuple[float, float, int]:
    """Return the best samples a second, the robustness found, and the samples that it took."""
    best, began = 0.0, time.process_time()
    while time.process_time() - began < REPEAT_FOR:
        run = prepare()
        start = time.process_time()
        robustness, samples = run()
        best = max(best, samples / (time.process_time() - start))
    return best, robustness, samples


def live_share(rate: int = 10_000) -> float:
    """Return the share of a core that all checks and the recording take, at `rate` in real time."""
    cart = Plant(["x", "v"], ["a"], [[0, 1], [0, 0]], [[0], [1]])
    task = plan(cart, [0, 0], tau=0.2, spec=formula(1), limits={"a": (-200, 200)})
    t = np.arange(round(task.duration * rate)) / rate
    x, u, seconds = task.state(t), task.input(t), np.random.default_rng(0).random(len(t)) / rate
    size = rate * BATCH // RATE
    with tempfile.TemporaryDirectory() as folder:
        log = RunLog(Path(folder), task, MonitorSettings(), 1 / rate)
        began, start = time.monotonic(), time.process_time()
        for block in (slice(at, at + size) for at in range(0, len(t), size)):
            time.sleep(max(began + t[block][-1] - time.monotonic(), 0))
            log.samples(t[block], x[block], u[block])
            log.commands(t[block], u[block], seconds[block], seconds[block])
            log.flush()
        log.close(True, None, None)
        return (time.process_time() - start) / task.duration


def main() -> None:
    contenders: dict[str, Callable[[int], Run]] = {
        "offline, Intersample": lambda scale: ours(scale, None),
        "offline, RTAMT": rtamt_offline,
        "offline, mstlo": mstlo_offline,
        "online, Intersample": lambda scale: ours(scale, 1),
        f"online, Intersample by {BATCH}": lambda scale: ours(scale, BATCH),
        "online, mstlo intervals": mstlo_intervals,
    }
    print(f"{'Samples a second':<34}{'2 s':>12}{'20 s':>12}")
    speeds, remarks = {}, []
    expected = {scale: ours(scale, None)()[0] for scale in (1, 10)}
    for name, prepare in contenders.items():
        speeds[name] = np.empty(len(expected))
        for column, scale in enumerate(expected):
            speeds[name][column], found, samples = speed(lambda p=prepare, s=scale: p(s))
            if samples < len(trace(scale)[0]):
                remarks.append(f"{name} was stopped after {samples} samples of {2 * scale} s.")
            elif not math.isclose(found, expected[scale], abs_tol=1e-9):
                raise SystemExit(f"{name} found {found}, where {expected[scale]} is expected.")
        print(f"{name:<34}" + "".join(f"{value:>12,.0f}" for value in speeds[name]), flush=True)
    print()
    for mode, peer, target in (
        ("offline", "RTAMT", 20),
        ("offline", "mstlo", 1),
        ("online", "mstlo intervals", 20),
    ):
        ratios = speeds[f"{mode}, Intersample"] / speeds[f"{mode}, {peer}"]
        cells = "".join(f"{ratio:>11.1f}x" for ratio in ratios)
        outcome = "met" if ratios.min() >= target else "MISSED"
        print(f"{f'{mode}, against {peer}':<34}{cells}   target {target}x {outcome}")
    short, long = speeds["online, Intersample"]
    print(
        f"\nWith windows ten times as long, a sample costs {short / long:.2f} times as much online."
    )
    print(f"Every check and the recording, at 10 kHz: {live_share():.0%} of a core.")
    print(*remarks, sep="\n")


if __name__ == "__main__":
    main()
