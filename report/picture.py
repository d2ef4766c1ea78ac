"""A run as one PNG, for a README or a slide."""

import io
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from intersample.core.errors import InputError
from intersample.report.charts.plane import draw_plane, extent, planes_of, region_key
from intersample.report.charts.style import (
    BAD,
    CAUTION,
    ESTIMATED,
    GOOD,
    MEASURED,
    MUTED,
    PLANNED,
    TUBE,
    house_style,
)
from intersample.report.charts.time_series import DASHES, draw_signal
from intersample.report.evidence import Evidence, gather
from intersample.report.sections.verdict import interval, run_headline
from intersample.runtime.monitor.recorder.summary import refuse_run_file

_SIZE, _DPI = (10.0, 4.8), 160
_MOST_STATES = 3
_TONES = {"good": GOOD, "bad": BAD, "unsure": CAUTION}


def write_picture(run: str | PathLike[str], out: str | PathLike[str]) -> None:
    """Draw a planar task's path beside its two states; any other task's first states and input."""
    evidence, target = gather(Path(run)), Path(out)
    refuse_run_file(Path(run), target)
    image = io.BytesIO()
    with house_style():
        _figure(evidence).savefig(image, format="png", dpi=_DPI)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(image.getvalue())
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}.") from None


def _figure(run: Evidence) -> Figure:
    figure = Figure(figsize=_SIZE, layout="constrained")
    figure.get_layout_engine().set(rect=(0.01, 0.01, 0.98, 0.88))  # type: ignore[union-attr, call-arg]
    plant, pair = run.plan.plant, next(reversed(planes_of(run)), None)
    signals = [*(run.space or plant.states[:_MOST_STATES]), plant.inputs[0]]
    if pair:
        across, up = np.ptp(extent(run), axis=0)[list(pair)]
        share = float(np.clip(0.42 * across / up, 0.3, 0.62))
        grid = figure.add_gridspec(len(signals), 2, width_ratios=[share, 1 - share], wspace=0.04)
        axes = figure.add_subplot(grid[:, 0])
        draw_plane(axes, run, pair)
        axes.set(xlabel=plant.label(run.space[pair[0]]), ylabel=plant.label(run.space[pair[1]]))
    else:
        grid = figure.add_gridspec(len(signals), 1)
    for row, signal in enumerate(signals):
        axes = figure.add_subplot(grid[row, -1])
        draw_signal(axes, run, signal)
        axes.set_ylabel(signal)
        axes.tick_params(labelbottom=signal == signals[-1])
    figure.align_ylabels(figure.axes[-len(signals) :])
    headline = run_headline(run)
    score = f" (robustness {interval(run.summary.get('robustness'))})" if run.plan.spec else ""
    colour = _TONES[headline.tone]
    figure.text(0.02, 0.955, headline.title + score, size=12, weight="bold", color=colour)
    figure.legend(
        handles=_key(run),
        loc="upper left",
        bbox_to_anchor=(0.012, 0.95),
        ncols=10,
        columnspacing=1.4,
        frameon=False,
        labelcolor=MUTED,
    )
    return figure


def _key(run: Evidence) -> list[Artist]:
    areas = [(GOOD, "to reach"), (BAD, "to stay out of"), *region_key(run)]
    areas += [(MUTED, "braking")] if run.braking else []
    handles: list[Artist] = [
        Line2D([], [], color=MEASURED, lw=2, label="measured"),
        Line2D([], [], color=PLANNED, lw=1, ls=DASHES, label="planned"),
        Line2D([], [], color=CAUTION, lw=1, ls=DASHES, label="limit"),
        Patch(color=TUBE, lw=0, label="tube"),
        *(
            Patch(color=colour, alpha=0.2, lw=0, label=text)
            for colour, text in dict.fromkeys(areas)
        ),
    ]
    if run.estimated:
        handles.insert(1, Line2D([], [], color=ESTIMATED, lw=2, label="estimated"))
    if run.episodes:
        handles.append(Line2D([], [], color=BAD, ls="", marker="v", label="violation"))
    return handles
