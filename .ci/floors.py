"""Print pip constraints for the lowest version of each library that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for need in project["dependencies"] + extras["files"] + extras["plots"] + extras["sklearn"]:
    print(re.sub(r"(\[.*\])?>=", "==", need))
