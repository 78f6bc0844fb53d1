"""Print the oldest version that pyproject.toml allows of each dependency, as requirements for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
print(*(wanted.replace(">=", "==") for wanted in project["dependencies"] + project["optional-dependencies"]["places"]))
