"""Prints each dependency pinned to its floor."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
print("\n".join(line.replace(">=", "==") for line in project["dependencies"]))
