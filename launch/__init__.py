"""The command line, scenario loading and the supervisor; and its commands as functions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from intersample.launch.scenario.scenario import Scenario, load_scenario
    from intersample.launch.supervisor.running import run
    from intersample.traces.audit import audit
    from intersample.traces.mcap.recording import read_recording

__all__ = ["Scenario", "audit", "load_scenario", "read_recording", "run"]

_HOMES = {
    "Scenario": "launch.scenario.scenario",
    "audit": "traces.audit",
    "load_scenario": "launch.scenario.scenario",
    "read_recording": "traces.mcap.recording",
    "run": "launch.supervisor.running",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use: every command passes through this package, and most need none of them.
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"intersample.{_HOMES[name]}"), name)
