"""The path among the regions, for a task that lives in a plane or in space."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from intersample.core.arrays import Matrix
from intersample.core.plan.space import hull, label_places, roles_of, shapes_in, view_of
from intersample.core.stl.roles import Role
from intersample.report.charts.decimation import drawable, kept
from intersample.report.charts.style import BAD, CAUTION, MEASURED, MUTED, PLANNED, UNSAFE
from intersample.report.charts.time_series import DASHES
from intersample.report.evidence import Evidence, Rehearsal

Pair = tuple[int, int]  # two of the axes of the task's space
_MOST_DOTS = 120  # planned samples
_MOST_LABELS = 40
_BROAD = 0.7  # of the view, both ways


def planes_of(run: Evidence) -> list[Pair]:
    """Return the views to draw: for a task in space, from above and from its longer side."""
    if len(run.space) < 3:
        return [(0, 1)] if run.space else []
    return [(0, 1), (int(np.ptp(_path(run, True)[:, :2], axis=0).argmax()), 2)]


def extent(run: Evidence) -> Matrix:
    """Return `[low, high][axis]` of a view that holds both paths, the regions and the limits."""
    paths = [_path(run, True), _path(run, False)]
    paths += [_places(run, run.rehearsal.last)] if run.rehearsal else []
    return view_of(run.plan, run.space, np.vstack(paths))


def draw_plane(axes: Axes, run: Evidence, pair: Pair) -> None:
    """Draw the regions, the planned and the measured path, and where each episode began."""
    plan, whole, two = run.plan, extent(run), list(pair)
    view, planned = whole[:, two], _path(run, True)[:, two]
    shapes = [
        shape._replace(corners=hull(shape.corners[:, two]))
        for shape in shapes_in(plan, run.space, whole)
    ]
    for shape in shapes:
        # Seen from above, a table would tint all that is over it.
        beneath = len(whole.T) == 3 and (np.ptp(shape.corners, 0) > _BROAD * np.ptp(view, 0)).all()
        colour, fill = shape.role.colour, 0.03 if beneath else 0.15
        axes.add_patch(Polygon(shape.corners, fc=(colour, fill), ec=(colour, 0.7), lw=0.9))
    if len(shapes) <= _MOST_LABELS:
        for shape, ((x, y), angle) in zip(shapes, label_places(shapes, view, planned), strict=True):
            label = axes.text(x, y, shape.name, ha="center", va="center", zorder=5, rotation=angle)
            backing = {"fc": "white", "ec": "none", "alpha": 0.6, "pad": 1}
            label.set(color=shape.role.colour, bbox=backing)
    for axis, line in zip(pair, (axes.axvline, axes.axhline), strict=True):
        for limit in filter(np.isfinite, run.limits.get(run.space[axis], ())):
            line(limit, color=CAUTION, lw=1.0, ls=DASHES)
    t, measured = run.curves(run.space)
    axes.plot(*_path(run, False)[:, two].T, color=MEASURED, lw=2.2, solid_capstyle="round")
    style = DASHES if run.summary else "-"
    axes.plot(*planned.T, color=PLANNED, lw=0.9 if run.summary else 1.5, ls=style)
    samples = _places(run, plan.x_d)[:, two]
    if len(samples) <= _MOST_DOTS:
        axes.plot(*samples.T, "o", ms=3, color=PLANNED)
    axes.plot(*samples[0], "o", ms=8, mfc="white", mec=PLANNED, mew=1.6)
    if run.episodes and len(t):
        at = np.minimum(t.searchsorted([episode.start for episode in run.episodes]), len(t) - 1)
        axes.plot(*drawable(measured[at][:, two]).T, "v", ms=7, color=BAD, mec="white")
    if run.rehearsal:
        _draw_stops(axes, run, run.rehearsal, two)
    axes.set(xlim=view[:, 0], ylim=view[:, 1], aspect="equal")


def region_key(run: Evidence) -> list[tuple[str, str]]:
    """Return the colour and the meaning of each kind of region that the plan has."""
    roles = set(roles_of(run.plan).values())
    return [(role.colour, role.meaning) for role in Role if role in roles]


def _draw_stops(axes: Axes, run: Evidence, stops: Rehearsal, two: list[int]) -> None:
    """Mark the stretches from which a stop is not safe, and where the last one comes to rest."""
    t, planned = run.curves(run.space, planned=True)
    for start, end, _ in stops.unsafe:
        stretch = planned[t.searchsorted(start) : t.searchsorted(end) + 1, two]
        axes.plot(*stretch.T, color=UNSAFE, lw=8, solid_capstyle="round", zorder=1.5)
    last = drawable(_places(run, stops.last)[:, two])
    axes.plot(*last.T, color=MUTED, lw=1.2, ls=":")
    axes.plot(*last[-1], "s", ms=6, mfc="white", mec=PLANNED, mew=1.4)


def _places(run: Evidence, states: Matrix) -> Matrix:
    idle = np.zeros((len(states), len(run.plan.plant.inputs)))
    return run.plan.plant.values(run.space, np.hstack([states, idle]))


def _path(run: Evidence, planned: bool) -> Matrix:
    places = run.curves(run.space, planned)[1]
    return drawable(places[np.unique(np.concatenate([kept(column) for column in places.T]))])
