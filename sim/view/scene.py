"""A robot among its plan's path and regions, for a window or for pictures."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.plan.plan import Plan
from intersample.core.system.regions import Region
from intersample.sim.physics.bullet import World, captured_output
from intersample.sim.physics.layout import lay_out
from intersample.sim.rig import Rig
from intersample.sim.settings import LINEAR, SimSettings

_PATH_POINTS = 160
_FIELD_OF_VIEW = 40.0  # degrees, for pictures; PyBullet's window has 90
_PATH, _FLOOR = (0.95, 0.5, 0.1, 1), (0.97, 0.97, 0.97, 1)
_ENTERED, _NOT_ENTERED = (0.45, 0.8, 0.5, 1), (0.55, 0.57, 0.6, 1)


def require_shape(settings: SimSettings) -> None:
    """Refuse to draw a robot that has no URDF."""
    if settings.robot == LINEAR:
        raise InputError(
            'the "linear" robot has no shape to draw. Set [sim] robot to a built-in or a URDF file.'
        )


def require_window(settings: SimSettings) -> None:
    """Refuse a window where there is nothing to show, or no screen to show it on."""
    require_shape(settings)
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError("--gui needs a screen, and DISPLAY is not set. Try `report --animation`.")


class Scene:
    """Regions that the plan enters are green, the others grey, and its path is orange."""

    def __init__(self, rig: Rig, plan: Plan | None, window: bool) -> None:
        layout = lay_out(rig.plant, rig.settings)
        world = self._world = World(layout.urdf, visible=True, window=window)
        self._window, self._positions = window, layout.positions
        self._indices = [world.index[joint.name] for joint in layout.joints]
        for name, index in world.index.items():
            world.resetJointState(world.body, index, layout.urdf.joints[name].parked)
        if window:
            world.configureDebugVisualizer(world.COV_ENABLE_GUI, 0)
            world.configureDebugVisualizer(world.COV_ENABLE_SHADOWS, 0)  # they double the path
            world.configureDebugVisualizer(world.COV_ENABLE_RENDERING, 0)
        states = plan.state(np.linspace(0, plan.duration, _PATH_POINTS)) if plan else rig.x0[None]
        links = np.array([self._links(x) for x in states])
        path, seen = links[:, max(self._indices)], [links.reshape(-1, 3)]
        # A robot that only slides in the plane has a place in the world for each region.
        flat = all(
            world.getJointInfo(world.body, i)[2] == world.JOINT_PRISMATIC for i in self._indices
        )
        self._flat = flat and len(self._indices) <= 2 and np.ptp(path[:, 2]) < 1e-9
        with captured_output():
            if plan and self._flat:
                seen += self._draw_regions(plan, states)
            low, high = np.vstack(seen).min(axis=0), np.vstack(seen).max(axis=0)
            if not self._flat:  # the last link's own length is not known without its shape
                high[2] += (
                    0.5 * np.linalg.norm(links[0, -1] - links[0, max(len(links[0]) - 2, 0)]) + 0.4
                )
            self._centre, self._size = (low + high) / 2, max(float(np.linalg.norm(high - low)), 1.0)
            self._box(
                [*self._centre[:2], min(low[2], 0) - 0.25], [2 * self._size] * 2 + [0.01], _FLOOR
            )
            self._draw_path(path)
        side_on = np.ptp(np.vstack(seen)[:, 1]) < 1e-6
        self._yaw, self._pitch = (0, -15) if side_on else (0, -70) if self._flat else (20, -20)
        self.pose(states[0].tolist())
        if window:
            world.resetDebugVisualizerCamera(0.6 * self._size, self._yaw, self._pitch, self._centre)
            world.configureDebugVisualizer(world.COV_ENABLE_RENDERING, 1)

    def show(self, state: Sequence[float] | None) -> bool:
        """Pose the robot if there is a state, and tell whether the window is still open."""
        with suppress(self._world.error):
            if state is not None:
                self.pose(state)
        return bool(self._world.isConnected())

    def pose(self, state: Sequence[float]) -> None:
        """Put the robot where `state` says."""
        for index, position in zip(self._indices, self._positions, strict=True):
            self._world.resetJointState(self._world.body, index, state[position])

    def picture(self, width: int, height: int) -> NDArray[np.uint8]:
        """Render the scene in software, as rows of RGB pixels."""
        world, distance = self._world, 1.55 * self._size
        view = world.computeViewMatrixFromYawPitchRoll(
            self._centre, distance, self._yaw, self._pitch, 0, 2
        )
        lens = world.computeProjectionMatrixFOV(
            _FIELD_OF_VIEW, width / height, distance / 50, distance * 10
        )
        pixels = world.getCameraImage(
            width,
            height,
            view,
            lens,
            lightDirection=[0.3, -0.5, 1],
            renderer=world.ER_TINY_RENDERER,
            flags=world.ER_NO_SEGMENTATION_MASK,
        )[2]
        return np.asarray(pixels, dtype=np.uint8).reshape(height, width, 4)[:, :, :3]

    def _links(self, state: Vector) -> Matrix:
        world = self._world
        self.pose(state.tolist())
        found = world.getLinkStates(world.body, range(world.links), computeForwardKinematics=True)
        return np.array([link[0] for link in found])

    def _box(
        self,
        centre: Sequence[float],
        half: Sequence[float],
        colour: Sequence[float],
        turn: Sequence[float] = (0, 0, 0, 1),
    ) -> None:
        world = self._world
        shape = world.createVisualShape(
            world.GEOM_BOX, halfExtents=half, rgbaColor=colour, specularColor=[0, 0, 0]
        )
        world.createMultiBody(0, -1, shape, centre, turn)

    def _draw_path(self, path: Matrix) -> None:
        width = 0.003 * self._size
        for start, end in pairwise(np.add(path, [0, 0, 0.03 * self._flat])):
            x, y, z = step = end - start
            if (length := float(np.linalg.norm(step))) > 1e-6:
                angles = [0, -np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]
                turn = self._world.getQuaternionFromEuler(angles)
                self._box((start + end) / 2, [(length + width) / 2, width, width], _PATH, turn)

    def _draw_regions(self, plan: Plan, states: Matrix) -> list[Matrix]:
        """Draw each region that bounds only positions, and return their corners."""
        world, drawn, positions = self._world, [], self._positions
        reach = 0.5 * max(float(np.ptp(states[:, positions], axis=0).max()), 1.0)
        low, high = states[:, positions].min(axis=0), states[:, positions].max(axis=0)
        faces = np.vstack([np.eye(len(positions)), -np.eye(len(positions))])
        for layer, (name, region) in enumerate(plan.regions.items()):
            if np.delete(region.A, positions, axis=1).any():
                continue
            corners = Region(
                np.vstack([region.A[:, positions], faces]),
                np.r_[region.b, high + reach, reach - low],
            ).vertices()
            placed = np.zeros((len(corners), states.shape[1]))
            placed[:, positions] = corners
            points = np.array([self._links(x)[max(self._indices)] for x in placed])
            if len(positions) == 1 and len(points):
                points = np.vstack([np.add(points, [0, side, -0.2]) for side in (-0.5, 0.5)])
            if len(points) < 3:
                continue
            middle = points.mean(axis=0)
            points = points[np.argsort(np.arctan2(*(points - middle)[:, 1::-1].T))]
            points[:, 2] += 1e-3 * layer / len(plan.regions)  # or overlapping ones would flicker
            fan = [index for i in range(1, len(points) - 1) for index in (0, i, i + 1)]
            entered = (states @ region.A.T < region.b).all(axis=1).any()
            shape = world.createVisualShape(
                world.GEOM_MESH,
                vertices=points.tolist(),
                indices=fan,
                normals=[[0, 0, 1]] * len(points),
                rgbaColor=_ENTERED if entered else _NOT_ENTERED,
            )
            world.createMultiBody(0, -1, shape)
            if self._window:
                world.addUserDebugText(name, np.add(middle, [0, 0, 0.05]), [0, 0, 0], 1.0)
            drawn.append(points)
        return drawn
