"""Print, for `make test-lowest`, each dependency pinned to the lowest version that is allowed."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())["project"]
extras = [needs for name, needs in project["optional-dependencies"].items() if name != "dev"]
for requirement in sum(extras, project["dependencies"]):
    print("==".join(re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()))
