"""Print pins for the lowest version that pyproject.toml allows of each dependency, and of each extra's."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for text in sum(project["optional-dependencies"].values(), project["dependencies"]):
    requirement = Requirement(text)
    bounds = [each.version for each in requirement.specifier if each.operator == ">="]
    if bounds:
        print(f"{requirement.name}=={bounds[0]}")
    elif text in project["dependencies"]:
        raise SystemExit(f"pyproject.toml: give {requirement.name} a lower bound, with >=")
