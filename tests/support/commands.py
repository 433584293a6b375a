"""Running the `firmsim` command, in this process or in another."""

import contextlib
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from firmsim.cli import execute

ROOT = Path(__file__).parents[2]
SMALL_RUN = """
[data]
dataset = "synthetic"
[model]
kind = "bejk"
theta = 3.6
sigma = 3.79
[[shock]]
instrument = "iceberg"
factor = 0.9
[simulation]
draws = 200_000
seed = 1
"""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def firmsim(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = execute([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


def write_config(folder, text=SMALL_RUN):
    (folder / "config.toml").write_text(text, encoding="utf-8")
    return folder / "config.toml"


def start(*arguments, prelude="", prefix=(), **options):
    """The command in a new process, after the Python statements of `prelude`."""
    code = f"{prelude}\nfrom firmsim.cli import main\nmain()"
    command = [*prefix, sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def unprivileged():
    """A command prefix under which file permissions bind, as they do not for root."""
    if sys.platform == "win32":
        pytest.skip("needs POSIX permissions")
    if os.geteuid() != 0:
        return []
    if not shutil.which("setpriv"):
        pytest.skip("root needs setpriv to give up its power over permissions")
    return ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]


def require_real_data_if_named(text, request):
    """Skip, rather than download, where an example names a real data set that is absent."""
    names = (
        "manufacturing2017",
        "oecd1990",
        "nafta1993",
        "gravity_panel",
        "brazil2005",
        "mexico2005",
    )
    if any(name in text for name in (*names, "wiod")):
        request.getfixturevalue("real_data")
