"""The `intersample` command: its table of commands, and how an error reaches the user."""

import atexit
import gc
import json
import os
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

import typer

_ALLOCATIONS = 50_000  # between garbage collections
_COMMANDS = [  # the panel of --help, the module, and its commands
    ("Plan", "scenarios", ["new", "model", "plan"]),
    ("Experiment", "experiments.identify", ["identify"]),
    ("Experiment", "experiments.trials", ["trials"]),
    ("Experiment", "experiments.home", ["home"]),
    ("Experiment", "runs", ["run"]),
    ("Afterwards", "traces", ["report", "audit", "export"]),
    ("One process each", "processes", ["executor", "monitor"]),
    ("Robots", "robots", ["sim", "bridge", "view"]),
    ("The link to a robot", "link", ["probe", "stop", "keygen"]),
]


def main() -> None:
    """Run the command that the process was given."""
    # Before numpy loads: the matrices are small, and idle BLAS threads spin on the loop's core.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Imports leave no garbage, and nor is any worth collecting at the exit.
    gc.set_threshold(_ALLOCATIONS)
    atexit.register(gc.freeze)
    begun: list[str] = []
    try:
        _application(begun)(prog_name="intersample")
    except SystemExit as ending:
        if ending.code and not begun and "--json" in sys.argv:
            usage = "the arguments are wrong; stderr says how."
            print(json.dumps({"error": usage, "exit_code": ending.code}))
        raise


def _application(begun: list[str]) -> typer.Typer:
    from importlib import import_module

    application = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    application.callback()(_intersample)
    named = [row for row in _COMMANDS if set(sys.argv[1:2]) & set(row[2])]
    for panel, module, names in named or _COMMANDS:  # each takes time to build, so only if needed
        commands = import_module(f"intersample.launch.commands.{module}")
        for name in names:
            application.command(rich_help_panel=panel)(_explained(getattr(commands, name), begun))
    return application


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"intersample {version('intersample')}")
        raise typer.Exit


def _intersample(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """From a Signal Temporal Logic task to a certified plan and a monitored robot run."""


def _explained(command: Callable[..., None], begun: list[str]) -> Callable[..., None]:
    """Turn an error into one message and its exit code, and into JSON where that was asked for."""
    from intersample.core.errors import InputError, IntersampleError, NoPlanError, RunError
    from intersample.launch.terminal.console import say

    @wraps(command)
    def guarded(**arguments: Any) -> None:
        error: IntersampleError
        begun.append(command.__name__)
        try:
            return command(**arguments)
        except IntersampleError as raised:
            error = raised
        except KeyboardInterrupt:
            error = RunError("interrupted.")
        except OSError as raised:
            error = InputError(f"{raised.filename or 'the system'}: {raised.strerror or raised}.")
        say(str(error))
        if arguments.get("as_json"):
            cause = {"cause": error.cause} if isinstance(error, NoPlanError) else {}
            say(
                json.dumps({"error": str(error), "exit_code": error.exit_code, **cause}), sys.stdout
            )
        raise typer.Exit(error.exit_code)

    return guarded
