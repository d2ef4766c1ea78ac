"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ROBOT_VARIABLE = "INTERSAMPLE_ROBOT"
ROBOT_ENDPOINT = "tcp://127.0.0.1:7470"
EXECUTOR_ENDPOINT = "tcp://127.0.0.1:7471"

_KEYS = "Beyond this machine"

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario file, or a built-in's name.")
]
PlanFile = Annotated[Path, Argument(metavar="PLAN", help="A plan from `intersample plan`.")]
Settings = Annotated[
    str | None, Option("--scenario", metavar="SCENARIO", help="Take settings from this scenario.")
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key with a TOML value."),
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Out = Annotated[
    Path | None, Option("--out", "-o", metavar="DIR", help="The run folder. Default: in runs/.")
]
Lockstep = Annotated[
    bool, Option("--lockstep", help="One tick a command: repeatable, and as fast as the machine.")
]
Gui = Annotated[bool, Option("--gui", help="Show the robot in a window.")]
Yes = Annotated[bool, Option("--yes", "-y", help="Move hardware without asking.")]
Wait = Annotated[float, Option(min=0.1, metavar="SECONDS", help="How long to wait for an answer.")]
Robot = Annotated[str, Option(metavar="ENDPOINT", envvar=ROBOT_VARIABLE, help="The robot.")]
RobotListen = Annotated[
    str, Option("--listen", metavar="ENDPOINT", envvar=ROBOT_VARIABLE, help="Where to listen.")
]
Key = Annotated[
    Path | None, Option(metavar="FILE", help="Your own .key_secret file.", rich_help_panel=_KEYS)
]
RobotKey = Annotated[
    Path | None, Option(metavar="FILE", help="The robot's .key file.", rich_help_panel=_KEYS)
]
ExecutorKey = Annotated[
    Path | None, Option(metavar="FILE", help="The executor's .key file.", rich_help_panel=_KEYS)
]
Allow = Annotated[
    list[Path] | None,
    Option(
        metavar="PATH", help="A client's .key file, or a folder of them.", rich_help_panel=_KEYS
    ),
]
Insecure = Annotated[
    bool, Option("--insecure", help="Use the network without keys.", rich_help_panel=_KEYS)
]
Supervisor = Annotated[int | None, Option(hidden=True)]  # the descriptor of a lifeline
