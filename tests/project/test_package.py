"""What an installed firmsim holds, and what the reference promises of it."""

import inspect
import subprocess
import sys
import tomllib

from support.commands import ROOT

import firmsim as fs
from firmsim.cli.commands import app
from firmsim.config.document import Config
from firmsim.validator.run import group_names

REFERENCE = (ROOT / "docs/reference/files.md").read_text(encoding="utf-8")


def test_a_wheel_would_hold_every_file_of_the_package():
    setup = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    files = [path for path in (ROOT / "firmsim").rglob("*.*") if "__pycache__" not in path.parts]
    assert {".".join(path.parent.relative_to(ROOT).parts) for path in files} <= {*setup["packages"]}
    patterns = ["*.py", *setup["package-data"]["*"]]
    assert [path for path in files if not any(map(path.match, patterns))] == []


def test_every_public_name_exists_and_is_in_the_reference():
    assert [name for name in fs.__all__ if not hasattr(fs, name)] == []
    assert [name for name in fs.__all__ if f"`{name}`" not in REFERENCE] == []


def test_the_reference_has_every_command_flag_and_config_table():
    commands = [name for name in app if not name.startswith("-")]
    flags = {
        "--" + name.replace("_", "-")
        for command in commands
        for name, argument in inspect.signature(app[command].default_command).parameters.items()
        if argument.kind is argument.KEYWORD_ONLY
    }
    tables = [f"[{name}]" for name in Config.model_fields]
    wanted = [*(f"firmsim {name}" for name in commands), *flags, *tables]
    assert [text for text in wanted if text not in REFERENCE] == []


def test_the_validation_page_lists_every_group():
    page = (ROOT / "docs/studies/validation.md").read_text(encoding="utf-8")
    assert [group for group in group_names() if f"`{group}`" not in page] == []


def test_help_waits_for_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "firmsim", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "Exit status" in done.stdout
    assert not imported & {"pandas", "numba", "matplotlib", "scipy", "distributed"}
