"""Print pip constraints that hold each dependency at the lowest version that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    if ">=" not in requirement.partition(";")[0]:
        raise SystemExit(f"pyproject.toml: {requirement!r} needs a lower bound, given by >=.")
    print(requirement.replace(">=", "==", 1))
