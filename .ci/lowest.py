"""Prints the lowest version of each package that pyproject.toml allows, as pip's constraints."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in dict.fromkeys(project["dependencies"] + extras["dask"] + extras["test"]):
    floor = re.fullmatch(r"([\w-]+)>=([\d.]+)(,.*)?", requirement)
    if floor is None:
        raise SystemExit(f"{requirement} has no lowest version. Write it as NAME>=VERSION.")
    print(f"{floor[1]}=={floor[2]}")
