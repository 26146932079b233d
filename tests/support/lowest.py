"""Print the lowest version of each library that pyproject.toml admits for a user, as requirements for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_users = [
    each
    for name in extras
    if name not in ("bench", "browser", "dev", "fuzz", "installers")
    for each in extras[name]
]
for requirement in project["dependencies"] + for_users:
    assert ">=" in requirement, f"{requirement} has no lower bound"
    print(requirement.replace(">=", "=="))
