"""A robot posed in PyBullet, and where its plan's path and regions lie in that world."""

from collections.abc import Sequence
from functools import cached_property
from itertools import islice, product

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.plan.plan import Plan
from intersample.core.plan.space import Shape, hull, roles_of, shapes_in, space_of, view_of
from intersample.core.system.regions import Region
from intersample.sim.physics.bullet import World
from intersample.sim.physics.layout import lay_out
from intersample.sim.rig import Rig
from intersample.sim.settings import LINEAR, SimSettings

_PATH_POINTS = 300
_MOST_POSES = 256  # corners of a box of joint angles that are tried
# These stand for a point mass, so their size means nothing. Each is drawn so many metres from one
# end of its task to the other, whatever the task's own size.
_SPANS = {"cart": 6.0, "puck": 11.0}


def require_shape(settings: SimSettings) -> None:
    """Refuse to draw a robot that has no URDF."""
    if settings.robot == LINEAR:
        raise InputError(
            'the "linear" robot has no shape to draw. Set [sim] robot to a built-in or a URDF file.'
        )


class Stage:
    """What a window and an animation share. All points are in the world's frame."""

    def __init__(
        self, rig: Rig, plan: Plan | None, window: bool, seen: Matrix | None = None
    ) -> None:
        """`seen` holds the states that will be shown, where they are known beforehand."""
        layout = self._layout = lay_out(rig.plant, rig.settings)
        world = self.world = World(layout.urdf, visible=True, window=window)
        self._plant = plan.plant if plan else rig.plant
        self._plan, self._positions = plan, list(layout.positions)
        self._joints = [world.index[joint.name] for joint in layout.joints]
        self.planned = rig.x0[None]
        if plan:
            self.planned = plan.state(np.linspace(0, plan.duration, _PATH_POINTS))
        self._seen = self.planned if seen is None else np.vstack([self.planned, seen])
        kinds = [world.getJointInfo(world.body, i)[2] for i in sorted(self._joints)]
        self.slides = set(kinds) == {world.JOINT_PRISMATIC} and len(self._joints) <= 3
        self.railed = kinds[0] == world.JOINT_PRISMATIC  # its base may be of any length
        self._axes = tuple(rig.plant.states[i] for i in self._positions) if self.slides else ()
        if plan and (space := space_of(plan)) and space[0] in plan.plant.nonlinear:
            self._axes, self.slides = space, False  # a point on the robot, in the base's frame
        self._scale, self._shift = 1.0, np.zeros(len(rig.x0))
        if self.slides and rig.settings.robot in _SPANS:
            self._scale = _SPANS[rig.settings.robot] / float(np.ptp(self.view, axis=0).max())
            self._shift[self._positions] = self.view.mean(axis=0)

    def pose(self, state: Sequence[float] | Vector) -> None:
        """Put the robot where `state` says."""
        drawn = self._scale * (state - self._shift)
        for name, position in self._layout.pose(drawn.tolist()).items():
            self.world.resetJointState(self.world.body, self.world.index[name], position)

    def links(self, state: Vector) -> Matrix:
        """Pose the robot, and return each link's centre."""
        world = self.world
        self.pose(state)
        found = world.getLinkStates(world.body, range(world.links), computeForwardKinematics=True)
        return np.array([link[0] for link in found])

    def trace(self, states: Matrix) -> Matrix:
        """Return, for each state, the point that the task is about, or else the last link."""
        if self._axes:
            return self.placed(self._coordinates(states))
        return np.array([self.links(x)[max(self._joints)] for x in states])

    def placed(self, points: Matrix) -> Matrix:
        """Return where points of the task's space are."""
        if not self.slides:
            return points
        states = np.zeros((len(self._positions) + 1, len(self._plant.states)))
        states[1:, self._positions] = np.eye(len(self._positions))
        origin, *ends = (self.links(x)[max(self._joints)] for x in states)
        return np.asarray(origin + points @ (ends - origin))

    @cached_property
    def view(self) -> Matrix:
        """`[low, high][axis]` of the part of the task's space that matters."""
        places = self._coordinates(self._seen)
        if self._plan:
            return view_of(self._plan, self._axes, places)
        return np.asarray(places[0] + np.array([[-5.0], [5.0]]))

    @cached_property
    def shapes(self) -> list[Shape]:
        """The regions that have a place in the world."""
        if not self._plan:
            return []
        found = shapes_in(self._plan, self._axes, self.view) if self._axes else []
        if len(self._axes) == 1:  # a stretch of a rail becomes a gate around it
            gate = np.array(list(product([0], [-0.35, 0.35], [-0.3, 0.45])))
            return [
                s._replace(corners=hull(np.vstack(self.placed(s.corners)[:, None] + gate)))
                for s in found
            ]
        found = [shape._replace(corners=self.placed(shape.corners)) for shape in found]
        return found if self.slides else [*found, *self._poses(self._plan)]

    def _coordinates(self, states: Matrix) -> Matrix:
        idle = np.zeros((len(states), len(self._plant.inputs)))
        return self._plant.values(self._axes, np.hstack([states, idle]))

    def _poses(self, plan: Plan) -> list[Shape]:
        """Return each box that bounds every joint, as where it lets the traced point be."""
        shapes = []
        for name, role in roles_of(plan).items():
            region = plan.regions[name]
            if isinstance(region, Region) and region.over is None and region.ranges is not None:
                ends = np.array(region.ranges)[:, self._positions]
                if np.isfinite(ends).all():
                    corners = list(islice(product(*ends.T), _MOST_POSES))
                    states = np.zeros((len(corners), len(self._plant.states)))
                    states[:, self._positions] = corners
                    shapes.append(Shape(name, role, hull(self.trace(states)), True))
        return shapes
