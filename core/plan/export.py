"""A plan for another controller: rows of CSV, or the fields of a ROS JointTrajectory."""

import json
import math
from pathlib import Path

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.files import write_text
from intersample.core.plan.plan import Plan
from intersample.core.system.plant import Plant

RATE = 100.0  # Hz
MAX_VALUES = 20_000_000

_TRAJECTORY_SUFFIXES = (".json", ".yaml", ".yml")
_NANO = 10**9


def export_plan(plan: Plan, out: Path, rate: float | None = None) -> list[str]:
    """Write the plan at `rate` rows a second, with its very end as the last. Return notes.

    A .json or .yaml file gets a JointTrajectory, and any other CSV.
    """
    if out.is_dir():
        raise InputError(f"{out}: is a folder. Name a file, such as {out / 'plan.csv'}.")
    times = _times(plan, RATE if rate is None else rate)
    signals = plan.trajectory.at(times)
    if out.suffix.lower() not in _TRAJECTORY_SUFFIXES:
        write_text(out, _table(plan.plant, times, signals))
        return []
    write_text(out, _joint_trajectory(plan.plant, times, signals))
    if plan.plant.arm:
        return []
    return ["The plan names no URDF joints, so joint_names holds its position states."]


def _times(plan: Plan, rate: float) -> Vector:
    if not 0 < rate < math.inf:
        raise InputError(f"--rate is {rate:g}, but must be above 0 Hz.")
    if (values := plan.duration * rate * len(plan.plant.names)) > MAX_VALUES:
        raise InputError(
            f"--rate {rate:g} gives {values:,.0f} values; the limit is {MAX_VALUES:,}. Lower it."
        )
    rows = max(1, math.ceil(plan.duration * rate - 1e-6))
    return np.append(np.arange(rows) / rate, round(plan.duration, 9))


def _table(plant: Plant, times: Vector, signals: Matrix) -> str:
    def repeats(name: str) -> bool:  # a joint's name for a signal that is clear enough already
        signal = plant.signal_of(name)
        return signal != name and plant.label(signal) == signal

    names = [name for name in plant.names if not repeats(name)]
    rows = np.column_stack([times, plant.values(names, signals)]) + 0.0
    # The names are identifiers, so none needs quotes or can start a spreadsheet's formula.
    header = ",".join(["t", *names])
    mark = "" if header.isascii() else "\ufeff"  # without it, Excel misreads UTF-8
    return "\n".join([mark + header, *(",".join(map(repr, row)) for row in rows.tolist()), ""])


def _joint_trajectory(plant: Plant, times: Vector, signals: Matrix) -> str:
    """Return JSON that is also YAML, as `ros2 topic pub` takes it."""
    positions, speeds = plant.positions_and_speeds()
    if not positions:
        raise InputError(
            "a JointTrajectory needs positions and their speeds, and the plant's states "
            f"({', '.join(plant.states)}) have no such pair. Export to a .csv file."
        )
    names = (
        [j.name for j in plant.arm.joints] if plant.arm else [plant.states[i] for i in positions]
    )
    x, u = np.split(signals, [len(plant.states)], axis=1)
    motion = zip(
        times, x[:, positions], x[:, speeds], plant.derivative(x, u)[:, speeds], strict=True
    )
    points = []
    for t, q, v, a in motion:
        sec, nanosec = divmod(round(t * _NANO), _NANO)
        points.append(
            f'  {{"positions": {_numbers(q)}, "velocities": {_numbers(v)}, "accelerations": '
            f'{_numbers(a)}, "time_from_start": {{"sec": {sec}, "nanosec": {nanosec}}}}}'
        )
    listed, joints = ",\n".join(points), json.dumps(names, ensure_ascii=False)
    return f'{{"joint_names": {joints},\n "points": [\n{listed}\n]}}\n'


def _numbers(values: Vector) -> str:
    """YAML 1.1 reads 1e-05 as text, so no number has an exponent."""
    texts = (np.format_float_positional(value, trim="0") for value in values.round(12) + 0.0)
    return f"[{', '.join(texts)}]"
