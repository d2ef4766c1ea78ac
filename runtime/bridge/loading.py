"""Finding the robot in a user's Python file."""

import inspect
import sys
import types
from pathlib import Path

from intersample.core.errors import InputError
from intersample.core.files import read_text
from intersample.runtime.bridge.driver import explain
from intersample.runtime.bridge.robot import Robot


def load_robot(path: Path) -> Robot:
    """Run `path`, and return its `robot`, or else an instance of its one `Robot` subclass."""
    source = read_text(path, most_bytes=16 * 2**20)
    module = types.ModuleType("intersample_user_robot")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.resolve().parent))  # as `python FILE` would
    try:
        exec(compile(source, str(path), "exec"), vars(module))
        if isinstance(robot := vars(module).get("robot"), Robot):
            return robot
        return _only_class(module)()
    except Exception as error:
        raise InputError(f"{path}: {explain(error)}") from None


def _only_class(module: types.ModuleType) -> type[Robot]:
    classes = [
        value
        for value in vars(module).values()
        if inspect.isclass(value)
        and issubclass(value, Robot)
        and value.__module__ == module.__name__
    ]
    leaves = [c for c in classes if not any(d is not c and issubclass(d, c) for d in classes)]
    if len(leaves) != 1:
        raise InputError(
            f"it defines {len(leaves)} subclasses of intersample.runtime.Robot. Define one, or "
            "assign the instance to use to a variable named `robot`."
        )
    if missing := sorted(leaves[0].__abstractmethods__):
        raise InputError(f"{leaves[0].__name__} lacks {', '.join(f'{m}()' for m in missing)}.")
    return leaves[0]
