"""What stands still in an animation: the floor, the regions, their names and the planned path."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.ticker import MaxNLocator
from PIL import Image, ImageColor, ImageDraw, ImageFont
from scipy.spatial import ConvexHull, QhullError

from intersample.core.arrays import Matrix
from intersample.core.plan.space import Shape, hull, label_places
from intersample.sim.view.camera import Camera, Shot
from intersample.sim.view.stage import Stage

FINE = 2  # pixels that are drawn, each way, for one that is shown
INK, _MUTED, _PAPER, _GRID = "#1c2430", "#5f6b7a", "#fbfcfd", "#dde2ea"
_TINT = 0.2  # how much of its colour a region lends to what is seen through it
_TEXT = 13  # pixels


@cache
def font(size: int = _TEXT) -> ImageFont.FreeTypeFont:
    """Return a face that has Greek and Cyrillic letters, as users' names may."""
    face = Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf")
    return ImageFont.truetype(str(face), FINE * size)


def flat(pixels: Matrix) -> list[float]:
    """Return projected points as Pillow takes them."""
    return list(np.clip(pixels[:, :2], -1e5, 1e5).ravel())


class Backdrop:
    """`under` goes behind the robot and `over` in front. `tint` veils what is beyond `depth`."""

    def __init__(self, stage: Stage, camera: Camera, path: Matrix) -> None:
        self._camera = camera
        self.under = Image.new("RGB", camera.size, _PAPER)
        self.over = Image.new("RGBA", camera.size)
        self.depth = np.full(camera.size[::-1], np.inf)
        self.tint = np.zeros((*camera.size[::-1], 3))
        self._pen = ImageDraw.Draw(self.under, "RGBA")
        self._floor(stage)
        for shape in sorted(stage.shapes, key=lambda s: -camera.project(s.corners)[:, 2].max()):
            self._region(shape)
        planned = camera.project(path)
        along = np.r_[0, np.linalg.norm(np.diff(planned[:, :2], axis=0), axis=1).cumsum()]
        for at in np.arange(0, along[-1], 6 * FINE):
            spot = [np.interp(at, along, axis) for axis in planned.T[:2]]
            self._pen.ellipse(flat(np.add(spot, [[-FINE], [FINE]])), _MUTED)
        self._names(stage.shapes, planned[:, :2])

    def veiled(self, shot: Shot) -> Image.Image:
        """Return the robot's colours, as they look through the regions in front of it."""
        behind = np.isfinite(shot.depth) & (shot.depth > self.depth)
        colours = shot.colours.copy()
        colours[behind] = (1 - 1.5 * _TINT) * colours[behind] + 1.5 * _TINT * self.tint[behind]
        return Image.fromarray(colours)

    def _floor(self, stage: Stage) -> None:
        """Draw a grid: in the task's units for a robot that slides, and else around its base."""
        project, locator = self._camera.project, MaxNLocator(8, steps=[1, 2, 5, 10])
        if not stage.slides or stage.view.shape[1] == 3:
            ticks = np.asarray(locator.tick_values(-self._camera.reach, self._camera.reach)) / 2
            for tick in ticks if not stage.railed else ():
                ends = np.array([[tick, ticks[0], 0], [tick, ticks[-1], 0]])
                for line in (ends, ends[:, [1, 0, 2]]):
                    self._pen.line(flat(project(line)), _GRID, FINE)
            return
        for axis, (low, high) in enumerate(stage.view.T):
            for tick in (t for t in locator.tick_values(low, high) if low <= t <= high):
                ends = stage.view.copy()
                ends[:, axis] = tick
                line = stage.placed(ends)
                if stage.view.shape[1] == 1:
                    line = line + np.array([[0, 0, -0.45], [0, 0, 0.45]])
                pixels = project(line)
                self._pen.line(flat(pixels), _GRID, FINE)
                spot = pixels[0, :2] + FINE * np.array([-4, 0] if axis else [0, 3])
                self._pen.text(
                    tuple(spot), f"{tick + 0:g}", _MUTED, font(10), "rm" if axis else "ma"
                )

    def _region(self, shape: Shape) -> None:
        colour, pixels = ImageColor.getrgb(shape.role.colour), self._camera.project(shape.corners)
        outline = hull(pixels[:, :2])
        if len(outline) > 2:
            self._pen.polygon(flat(outline), (*colour, int(255 * _TINT)))
        for face, (across, down, away, offset) in _front_faces(pixels):
            mask = Image.new("1", self._camera.size)
            ImageDraw.Draw(mask).polygon(flat(face), 1)
            rows, columns = np.nonzero(np.asarray(mask))
            depth = -(across * columns + down * rows + offset) / away
            nearer = depth < self.depth[rows, columns]
            self.depth[rows[nearer], columns[nearer]] = depth[nearer]
            self.tint[rows[nearer], columns[nearer]] = colour
            if not shape.round:
                self._pen.line(flat(np.r_[face, face[:1]]), (*colour, 110), FINE)
        self._pen.line(flat(np.r_[outline, outline[:1]]), (*colour, 200), FINE, "curve")

    def _names(self, shapes: Sequence[Shape], path: Matrix) -> None:
        seen = [s._replace(corners=hull(self._camera.project(s.corners)[:, :2])) for s in shapes]
        frame = np.array([[0, 0], self._camera.size], dtype=float)
        letter = 0.56 * FINE * _TEXT / frame.max()
        for shape, (spot, angle) in zip(seen, label_places(seen, frame, path, letter), strict=True):
            side = int(font().getlength(shape.name)) + 2 * FINE * _TEXT
            label = Image.new("RGBA", (side, side))
            halo = {"stroke_width": FINE, "stroke_fill": (255, 255, 255, 170)}
            middle = (side / 2, side / 2)
            ImageDraw.Draw(label).text(middle, shape.name, shape.role.colour, font(), "mm", **halo)  # type: ignore[arg-type]
            corner = np.clip(spot - side / 2, -1e5, 1e5).astype(int).tolist()
            self.over.alpha_composite(label.rotate(angle), tuple(corner))


def _front_faces(pixels: Matrix) -> Iterator[tuple[Matrix, Matrix]]:
    """Yield the corners and the plane of each face that a solid turns to the camera."""
    stretch = np.array([1.0, 1.0, np.ptp(pixels[:, :2]) / max(np.ptp(pixels[:, 2]), 1e-12)])
    points = pixels * stretch
    if len(points) < 4 or np.linalg.svd(points - points.mean(axis=0))[1][2] < 1e-3:
        return  # it lies flat on the floor
    try:
        planes = ConvexHull(points).equations
    except QhullError:
        return
    for plane in planes[np.unique(planes[:, :3].round(4) + 0.0, axis=0, return_index=True)[1]]:
        if plane[2] < -1e-3:
            on = np.abs(points @ plane[:3] + plane[3]) < 1e-2
            yield hull(pixels[on, :2]), plane * [*stretch, 1]
