"""Pictures of the robot alone, rendered in software, and where any other point falls in them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Array, Matrix
from intersample.sim.view.stage import Stage

_FIELD_OF_VIEW = 12.0  # degrees; from far off, so that a plan's regions keep their shape
_SURVEY, _SURVEY_POSES = 160, 12  # pixels and poses of the first look, which finds the robot's size
_PADDING = 0.07  # of the picture, on each side


class Shot(NamedTuple):
    """One picture of the robot. Each array is [row][column]."""

    colours: NDArray[np.uint8]
    depth: Array  # as `Camera.project` gives it; infinite where there is no robot
    moving: NDArray[np.bool_]  # where there is a link that is not the base


def angles(stage: Stage, points: Matrix) -> tuple[float, float]:
    """Return the yaw and the pitch, in degrees, from which `points` are best seen."""
    spread = np.ptp(points, axis=0)
    if spread[1] <= 1e-6 * spread.max():
        return 0.0, -10.0
    if stage.slides and spread[2] <= 1e-6 * spread.max():
        return 0.0, -68.0
    x, y, _ = points.mean(axis=0)  # a little to one side of where the robot faces
    return float(np.degrees(np.arctan2(y, x))) + 62.0, -24.0


class Camera:
    """Aimed once, so that the robot in all its states, and the given points, fill the frame."""

    def __init__(self, stage: Stage, states: Matrix, points: Matrix, size: tuple[int, int]) -> None:
        self._stage, world = stage, stage.world
        poses = states[np.linspace(0, len(states) - 1, _SURVEY_POSES).astype(int)]
        links = np.vstack([stage.links(x)[[*world.index.values()]] for x in poses])
        seen = np.vstack([points, links[len(world.index) - 1 :: len(world.index)]])
        self.yaw, self.pitch = angles(
            stage, np.vstack([stage.trace(states), stage.trace(stage.planned)])
        )
        if stage.slides and stage.view.shape[1] > 1:
            self.yaw, self.pitch = angles(stage, stage.placed(stage.view))
        low, high = np.vstack([seen, links]).min(axis=0), np.vstack([seen, links]).max(axis=0)
        self.reach = float(np.linalg.norm(high - low)) + 1.0  # links stand out beyond their centres
        distance = self.reach / np.tan(np.radians(_FIELD_OF_VIEW / 2))
        centre = (low + high) / 2
        view = world.computeViewMatrixFromYawPitchRoll(centre, distance, self.yaw, self.pitch, 0, 2)
        lens = world.computeProjectionMatrixFOV(_FIELD_OF_VIEW, 1.0, distance / 2, 2 * distance)
        self._view, self._lens = (np.reshape(matrix, (4, 4)).T for matrix in (view, lens))
        self.size = (_SURVEY, _SURVEY)
        shots = [self.shoot(x) for x in poses]
        covered = np.any([s.moving if stage.railed else np.isfinite(s.depth) for s in shots], 0)
        pixels = np.vstack([np.argwhere(covered)[:, ::-1] + 0.5, self.project(seen)[:, :2]])
        self._frame(pixels.min(axis=0), pixels.max(axis=0), size)

    def _frame(self, low: Array, high: Array, size: tuple[int, int]) -> None:
        """Zoom in on a part of the survey's picture. The height shrinks to what that part needs."""
        across, up = np.maximum(high - low, 2.0) * (1 + 2 * _PADDING)
        height = np.clip(size[0] * (up / across + _PADDING), 0.45 * size[1], size[1])
        self.size = (size[0], 4 * int(height / 4))
        zoom = min(self.size[0] / across, self.size[1] / up) * _SURVEY / np.array(self.size)
        middle = ((low + high) / _SURVEY - 1) * [1, -1]
        crop = np.diag([*zoom, 1.0, 1.0])
        crop[:2, 3] = -zoom * middle
        self._lens = crop @ self._lens

    def project(self, points: Matrix) -> Matrix:
        """Return each point's column, row and depth. On a plane, depth is linear in the others."""
        clip = np.c_[points, np.ones(len(points))] @ (self._lens @ self._view).T
        unit = (clip[:, :3] / clip[:, 3:] * [1, -1, 1] + 1) / 2
        return np.asarray(unit * [*self.size, 1])

    def shoot(self, state: Array) -> Shot:
        """Return the robot in this state."""
        world, (width, height) = self._stage.world, self.size
        self._stage.pose(state.tolist())
        colours, depth, owners = world.getCameraImage(
            width,
            height,
            self._view.T.ravel().tolist(),
            self._lens.T.ravel().tolist(),
            lightDirection=(self._view[:3, :3].T @ [-0.4, 0.7, 0.8]).tolist(),
            lightAmbientCoeff=0.5,
            lightDiffuseCoeff=0.5,
            lightSpecularCoeff=0.0,
            renderer=world.ER_TINY_RENDERER,
            flags=world.ER_SEGMENTATION_MASK_OBJECT_AND_LINKINDEX,
        )[2:]
        owners = np.reshape(owners, (height, width))
        return Shot(
            np.asarray(colours, dtype=np.uint8).reshape(height, width, 4)[..., :3],
            np.where(owners >= 0, np.reshape(depth, (height, width)), np.inf),
            owners >> 24 > 0,  # the link's index, plus one, is kept above the body's
        )
