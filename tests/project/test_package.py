"""What an installed firmsim holds, and how quickly it starts."""

import subprocess
import sys
import tomllib

from support.commands import ROOT

from firmsim.validator.run import group_names


def test_a_wheel_would_hold_every_file_of_the_package():
    setup = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    files = [path for path in (ROOT / "firmsim").rglob("*.*") if "__pycache__" not in path.parts]
    assert {".".join(path.parent.relative_to(ROOT).parts) for path in files} <= {*setup["packages"]}
    patterns = ["*.py", *setup["package-data"]["*"]]
    assert [path for path in files if not any(map(path.match, patterns))] == []


def test_the_validation_page_lists_every_group():
    page = (ROOT / "docs/studies/validation.md").read_text(encoding="utf-8")
    assert [group for group in group_names() if f"`{group}`" not in page] == []


def test_help_waits_for_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "firmsim", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "Exit status" in done.stdout
    assert not imported & {"pandas", "numba", "matplotlib", "scipy", "distributed"}
