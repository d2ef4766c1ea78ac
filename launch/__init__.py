"""The command line, scenario loading and the supervisor."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from intersample.launch.running import run
    from intersample.launch.scenario import Scenario, load_scenario

__all__ = ["Scenario", "load_scenario", "run"]


def __getattr__(name: str) -> Any:
    # Loaded on first use: every command passes through this package, and most need none of them.
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{'running' if name == 'run' else 'scenario'}"), name)
