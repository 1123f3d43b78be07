"""Prints each dependency in pyproject.toml, the extras too, pinned to its lowest version."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
for listed in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in listed:
        if not (floor := re.match(r"([^<>=]+)>=([^,;]+)", requirement)):
            raise SystemExit(f"{requirement} needs a lowest version, as in name>=1.2")
        print(f"{floor[1]}=={floor[2]}")
