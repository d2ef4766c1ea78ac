"""Starting PyBullet and loading a robot into it, without the chatter that it prints from C."""

import ctypes
import os
import sys
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from intersample.core.errors import InputError
from intersample.core.mechanism.tree import GRAVITY
from intersample.core.mechanism.urdf import Urdf

_NO_CLAMP = 1e9  # PyBullet would otherwise clamp joint speeds at 100 without a word


@contextmanager
def captured_output() -> Iterator[IO[bytes]]:
    """Send what is written to file descriptors 1 and 2 to a temporary file, and yield it."""
    sys.stdout.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    with tempfile.TemporaryFile() as sink:
        try:
            for descriptor in saved:
                os.dup2(sink.fileno(), descriptor)
            yield sink
        finally:
            ctypes.CDLL(None).fflush(None)
            for descriptor, copy in saved.items():
                os.dup2(copy, descriptor)
                os.close(copy)


def _disconnect(pybullet: Any, client: int) -> None:
    with suppress(pybullet.error):
        pybullet.disconnect(client)


class World:
    """One PyBullet server with one fixed-base robot in it. Its attributes are PyBullet's own."""

    def __init__(self, urdf: Urdf, visible: bool = False, window: bool = False) -> None:
        with captured_output() as output, tempfile.TemporaryDirectory() as folder:
            import pybullet

            self._pybullet = pybullet
            self._client = pybullet.connect(pybullet.GUI if window else pybullet.DIRECT)
            if not window:
                weakref.finalize(self, _disconnect, pybullet, self._client).atexit = False
            flags = pybullet.URDF_USE_INERTIA_FROM_FILE | pybullet.URDF_IGNORE_COLLISION_SHAPES
            flags |= 0 if visible else pybullet.URDF_IGNORE_VISUAL_SHAPES
            clean = Path(folder, "robot.urdf")
            clean.write_text(urdf.xml, encoding="utf-8")
            try:
                self.body: int = self.loadURDF(str(clean), useFixedBase=True, flags=flags)
            except pybullet.error:
                ctypes.CDLL(None).fflush(None)
                output.seek(0)
                said = output.read().decode(errors="replace").split("]:")
                cause = " ".join(said[-1].split("b3")[0].split()) if len(said) > 1 else "no reason"
                raise InputError(f"{urdf.path}: PyBullet cannot load it: {cause}.") from None
        self.setGravity(0, 0, -GRAVITY)
        infos = [self.getJointInfo(self.body, i) for i in range(self.getNumJoints(self.body))]
        self.links = len(infos)
        # PyBullet's index of each movable joint, in the order of its degrees of freedom.
        self.index = {info[1].decode(): info[0] for info in infos if info[2] != self.JOINT_FIXED}
        for link in range(-1, self.links):
            self.changeDynamics(
                self.body, link, linearDamping=0, angularDamping=0, maxJointVelocity=_NO_CLAMP
            )

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._pybullet, name)
        if callable(value) and not isinstance(value, type):
            value = partial(value, physicsClientId=self._client)
        setattr(self, name, value)
        return value
