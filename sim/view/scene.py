"""A window's contents: the robot, among its plan's path and its named regions."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise, product

import numpy as np
from PIL import ImageColor
from scipy.spatial import ConvexHull

from intersample.core.arrays import Matrix
from intersample.core.errors import InputError
from intersample.core.plan.plan import Plan
from intersample.core.plan.space import Shape
from intersample.sim.physics.bullet import captured_output
from intersample.sim.rig import Rig
from intersample.sim.settings import SimSettings
from intersample.sim.view.camera import angles
from intersample.sim.view.stage import Stage, require_shape

_PATH, _FLOOR = (0.88, 0.48, 0.0), (0.96, 0.98, 1.0, 1)
_OPACITY = 0.4


def require_window(settings: SimSettings) -> None:
    """Refuse a window where there is nothing to show, or no screen to show it on."""
    require_shape(settings)
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError("--gui needs a screen, and DISPLAY is not set. Try `report --animation`.")


class Scene:
    """Each region has the colour of its role, and the planned path is orange."""

    def __init__(self, rig: Rig, plan: Plan | None, window: bool) -> None:
        stage = self._stage = Stage(rig, plan, window)
        world = self._world = stage.world
        for feature in (world.COV_ENABLE_GUI, world.COV_ENABLE_SHADOWS, world.COV_ENABLE_RENDERING):
            world.configureDebugVisualizer(feature, 0)
        path, links = stage.trace(stage.planned), stage.links(stage.planned[0])
        task = stage.placed(stage.view) if stage.slides else path
        seen = np.vstack([task, *(shape.corners for shape in stage.shapes)])
        seen = seen if stage.slides else np.vstack([seen, links])
        low, high = seen.min(axis=0), seen.max(axis=0)
        centre, self._size = (low + high) / 2, max(float(np.linalg.norm(high - low)), 1.0)
        with captured_output():
            floor = world.createVisualShape(
                world.GEOM_BOX, halfExtents=[3 * self._size] * 2 + [0.005], rgbaColor=_FLOOR
            )
            height = min(low[2], 0) - (0.25 if stage.railed else 0.01)
            world.createMultiBody(0, -1, floor, [*centre[:2], height])
            self._path(path)
            for shape in stage.shapes:
                self._region(shape)
        stage.pose(stage.planned[0])
        world.resetDebugVisualizerCamera(
            (0.38 if stage.slides else 0.58) * self._size, *angles(stage, task), centre
        )
        world.configureDebugVisualizer(world.COV_ENABLE_RENDERING, 1)

    def show(self, state: Sequence[float] | None) -> bool:
        """Pose the robot if there is a state, and tell whether the window is still open."""
        with suppress(self._world.error):
            if state is not None:
                self._stage.pose(state)
        return bool(self._world.isConnected())

    def _path(self, path: Matrix) -> None:
        cube = 0.002 * self._size * np.array(list(product([-1, 1], repeat=3)))
        steps = pairwise(np.r_[path[::2], path[-1:]])
        self._solids([np.r_[start + cube, end + cube] for start, end in steps], (*_PATH, 1.0))

    def _region(self, shape: Shape) -> None:
        colour = np.array(ImageColor.getrgb(shape.role.colour)) / 255
        thickness = 1e-3 * self._size * np.eye(3)  # a region may be flat
        self._solids(
            [np.vstack([shape.corners, *(shape.corners + thickness[:, None])])], (*colour, _OPACITY)
        )
        top = np.r_[shape.corners.mean(axis=0)[:2], shape.corners[:, 2].max() + 0.02 * self._size]
        self._world.addUserDebugText(shape.name, top, 0.5 * colour, 1.0)

    def _solids(self, clouds: Sequence[Matrix], colour: Sequence[float]) -> None:
        """Add the convex hulls of sets of points, as one body."""
        corners, normals = [], []
        for cloud in clouds:
            solid = ConvexHull(cloud, qhull_options="QJ")
            for face, normal in zip(cloud[solid.simplices], solid.equations[:, :3], strict=True):
                outward = np.cross(face[1] - face[0], face[2] - face[0]) @ normal > 0
                corners += (face if outward else face[::-1]).tolist()
                normals += [normal.tolist()] * 3
        shape = self._world.createVisualShape(
            self._world.GEOM_MESH,
            vertices=corners,
            indices=list(range(len(corners))),
            normals=normals,
            rgbaColor=colour,
            specularColor=[0, 0, 0],
        )
        self._world.createMultiBody(0, -1, shape)
