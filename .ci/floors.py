"""Print each library of pyproject.toml at its lowest allowed version, as pip's requirements."""

import re
import tomllib
from pathlib import Path
from typing import Any

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
_TOOLS = ("test", "docs", "dev")
# A name with its extras, a floor, and perhaps a cap or versions to avoid.
_REQUIREMENT = re.compile(r"(?P<name>[\w.-]+(\[[\w,-]+\])?)>=(?P<floor>[\d.]+)(,(<|!=)[\d.]+)*")


def pins(project: dict[str, Any]) -> list[str]:
    """`name==floor` for all that a user can install. The development tools have no floor."""
    requirements = list(project["dependencies"])
    for extra, libraries in project["optional-dependencies"].items():
        if extra not in _TOOLS:
            requirements += libraries
    return [_pin(requirement) for requirement in requirements]


def _pin(requirement: str) -> str:
    parts = _REQUIREMENT.fullmatch(requirement)
    if parts is None:
        raise SystemExit(f"pyproject.toml: give {requirement!r} a floor, as in 'numpy>=2.0'.")
    return f"{parts['name']}=={parts['floor']}"


if __name__ == "__main__":
    settings = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))
    print(*pins(settings["project"]), sep="\n")
