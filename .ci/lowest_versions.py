"""Prints pip constraints that pin each dependency to its lower bound in pyproject.toml."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
groups = [project["dependencies"], *project["optional-dependencies"].values()]
print("\n".join(each.replace(">=", "==") for group in groups for each in group if ">=" in each))
