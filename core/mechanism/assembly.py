"""From a URDF's links to the bodies that its driven joints move."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from intersample.core.arrays import Matrix
from intersample.core.mechanism.tree import ROOT, Body, float_trig
from intersample.core.mechanism.urdf import Urdf


def assemble(urdf: Urdf, driven: Sequence[str]) -> tuple[list[Body], dict[str, tuple[int, Matrix]]]:
    """Return the bodies, and each link's body and frame in it. Other joints are locked."""
    couplings, frames = urdf.couplings(driven), {urdf.root: (ROOT, np.eye(4))}
    hinges: list[tuple[Any, ...]] = []
    # Each is the integral of (x, y, z, 1) times its transpose, over a body's mass. The last is
    # the root's.
    integrals = np.zeros((len(couplings) + 1, 4, 4))
    for link in urdf.links:
        body, frame = frames[link.parent]
        frame = frame @ link.frame
        if link.joint is not None:
            aligned = _along(link.axis)
            frame = frame @ aligned
            if link.joint in couplings:
                leader, ratio, shift = couplings[link.joint]
                drive = (list(driven).index(leader), ratio, shift, link.sliding)
                hinges.append((link.joint, body, *drive, *_parts(frame[:3, :3], frame[:3, 3])))
                body, frame = len(hinges) - 1, aligned.T
            else:
                frame = frame @ _moved(urdf.parked(link.joint), link.sliding) @ aligned.T
        frames[link.name] = body, frame
        own, center = np.diag([0, 0, 0, link.mass]), frame @ link.center
        own[:3, :3] = np.trace(link.inertia) / 2 * np.eye(3) - link.inertia
        integrals[body] += center @ own @ center.T
    bodies = []
    for hinge, whole in zip(hinges, integrals, strict=False):
        inertia = np.trace(whole[:3, :3]) * np.eye(3) - whole[:3, :3]
        bodies.append(Body._make((*hinge, float(whole[3, 3]), *_parts(whole[:3, 3], inertia))))
    return bodies, frames


def _parts(*arrays: Matrix) -> list[list[float]]:
    return [array.ravel().tolist() for array in arrays]


def _along(axis: Sequence[float]) -> Matrix:
    """Return a frame whose z is the unit vector `axis`."""
    side = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    side /= np.linalg.norm(side)
    frame = np.eye(4)
    frame[:3, :3] = np.column_stack([side, np.cross(axis, side), axis])
    return frame


def _moved(position: float, sliding: bool) -> Matrix:
    frame = np.eye(4)
    if sliding:
        frame[2, 3] = position
    else:
        c, s = float_trig(position)
        frame[:2, :2] = [[c, -s], [s, c]]
    return frame
