"""Print pip constraints that hold the library's dependencies at the lower bounds of pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["dask"] + extras["excel"]:
    print(re.sub(r"\[.*]", "", requirement).replace(">=", "=="))  # a constraint may name no extras
