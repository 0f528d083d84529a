"""Prints each requirement that a user can install, pinned to its lower bound in pyproject.toml."""

from pathlib import Path

import tomllib
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

DEVELOPMENT_EXTRAS = {"test", "docs", "bench"}

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
declared = list(project["dependencies"])
for extra, requirements in project["optional-dependencies"].items():
    if extra not in DEVELOPMENT_EXTRAS:
        declared += requirements

for requirement in map(Requirement, declared):
    bounds = [clause.version for clause in requirement.specifier if clause.operator == ">="]
    if len(bounds) != 1:
        raise SystemExit(f"{requirement} in pyproject.toml needs one lower bound, given with >=.")
    requirement.specifier = SpecifierSet(f"=={bounds[0]}")
    print(requirement)
