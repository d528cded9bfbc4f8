"""Print pip's constraints for `make test-lowest`: each lower bound in pyproject.toml, exactly.

Any other library may be as new as constraints.txt has it, or older if a lower bound needs that.
"""

import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
USERS_EXTRAS = ("registry", "parquet", "xlsx", "demo")


def lower_bounds(pyproject: str) -> dict[str, str]:
    """Those of what a user builds or installs. Exits if a library has none."""
    tables = tomllib.loads(pyproject)
    project = tables["project"]
    extras = (text for name in USERS_EXTRAS for text in project["optional-dependencies"][name])
    bounds = {}
    for text in [*tables["build-system"]["requires"], *project["dependencies"], *extras]:
        requirement = Requirement(text)
        name = canonicalize_name(requirement.name)
        for limit in requirement.specifier:
            if limit.operator == ">=":
                bounds[name] = limit.version
        if name not in bounds:
            sys.exit(f"{name} has no lower bound in pyproject.toml")
    return bounds


def constraints(pyproject: str, pins: str) -> list[str]:
    pinned = (line.split("==") for line in pins.split())
    limits = {canonicalize_name(name): f"<={version}" for name, version in pinned}
    limits |= {name: f"=={version}" for name, version in lower_bounds(pyproject).items()}
    return [name + limit for name, limit in sorted(limits.items())]


if __name__ == "__main__":
    files = (ROOT / "pyproject.toml").read_text(), (ROOT / "constraints.txt").read_text()
    print(*constraints(*files), sep="\n")
