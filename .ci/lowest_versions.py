"""Prints the lowest Python, or else the lowest version of each dependency, from pyproject.toml."""

import sys
from pathlib import Path

try:
    import tomllib
except ImportError:
    # Python 3.10, where pytest brings this.
    import tomli as tomllib

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
if sys.argv[1:] == ["python"]:
    print(project["requires-python"].removeprefix(">="))
    sys.exit()

extras = project["optional-dependencies"]
# The frameworks' old releases are too large to install a second time.
left_out = ("dev", "docs", "torch", "jax")
offered = [each for name in extras if name not in left_out for each in extras[name]]
for requirement in (*project["dependencies"], *offered):
    if ">=" not in requirement:
        sys.exit(f"{requirement} in pyproject.toml has no lower bound.")
    print(requirement.replace(">=", "==", 1))
