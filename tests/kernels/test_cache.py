"""The disk cache, seen from outside: a tiny kernel in a copy of the package, in new processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import firmsim

TOP = """
from firmsim.kernels.compile import kernel
from firmsim.kernels.tiny_middle import middle

@kernel
def top(x):
    return middle(x) + {}
"""
MIDDLE = """
from firmsim.kernels.compile import inline
from firmsim.kernels.tiny_bottom import STEP

@inline
def middle(x):
    return x + STEP
"""
PROGRAM = """
from numba.core import event
from firmsim.runtime.display import command_line
with command_line(), event.install_recorder("numba:compile") as compiles:
    {before}
    from firmsim.kernels.tiny_top import top
    {after}
    print(top(0), "compiled" if compiles.buffer else "loaded")
"""


class Installation:
    def __init__(self, root):
        self.root = root
        self.kernels = root / "firmsim" / "kernels"
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(firmsim.__file__).parent, root / "firmsim", ignore=skipped)
        self.write("top", TOP.format(0))
        self.write("middle", MIDDLE)
        self.write("bottom", "STEP = 1")

    def write(self, name, source):
        (self.kernels / f"tiny_{name}.py").write_text(source)

    def files(self):
        return sorted((self.kernels / "__pycache__").glob("tiny_top.*"))

    def run(self, before="", after="", **variables):
        inherited = {name: v for name, v in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        home = {"HOME": str(self.root), "XDG_CACHE_HOME": str(self.root / "user")}
        done = subprocess.run(
            [sys.executable, "-B", "-c", PROGRAM.format(before=before, after=after)],
            cwd=self.root,
            env=inherited | home | variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        self.stderr = done.stderr
        return done.stdout.strip()


@pytest.fixture
def installed(tmp_path):
    return Installation(tmp_path)


def test_a_kernel_is_loaded_until_a_file_that_it_imports_changes(installed):
    assert installed.run() == "1 compiled"
    assert installed.run() == "1 loaded"
    installed.write("bottom", "STEP = 2")
    assert installed.run() == "2 compiled"


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_failed_write_after_an_upgrade_leaves_no_stale_kernel(installed):
    assert installed.run() == "1 compiled"
    installed.write("top", TOP.format(10))
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    assert installed.run(before=full_disk) == "11 compiled"
    assert installed.run() == "11 compiled"


def test_a_slower_process_with_older_code_cannot_pass_it_off_as_the_new(installed):
    assert installed.run() == "1 compiled"
    code = max(installed.files(), key=lambda file: file.stat().st_size)
    older = code.read_bytes()
    installed.write("top", TOP.format(10))
    assert installed.run() == "11 compiled"
    code.write_bytes(older)  # its write lands last
    assert installed.run() == "11 compiled"


def test_a_program_that_outlives_an_upgrade_does_not_store_its_code_as_the_new(installed):
    upgrade = "open('firmsim/kernels/tiny_bottom.py', 'w').write('STEP = 2')"
    assert installed.run(after=upgrade) == "1 compiled"
    assert installed.run() == "2 compiled"


def test_cut_files_are_replaced(installed):
    installed.run()
    for file in installed.files():
        file.write_bytes(file.read_bytes()[:100])
    assert installed.run() == "1 compiled"
    assert installed.run() == "1 loaded"


def test_an_unwritable_installation_uses_the_users_folder_without_a_temporary_file(installed):
    (installed.kernels / "__pycache__").touch()  # a file, so that even root cannot write in it
    # On Windows, TemporaryFile tries billions of names in a folder that refuses it.
    hangs = "import tempfile; tempfile.TemporaryFile = None"
    assert installed.run(before=hangs) == "1 compiled"
    assert installed.run(before=hangs) == "1 loaded"


def test_with_no_writable_folder_a_kernel_still_runs(installed):
    (installed.root / "file").touch()
    assert installed.run(NUMBA_CACHE_DIR=str(installed.root / "file" / "cache")) == "1 compiled"
    assert "Note" not in installed.stderr


@pytest.mark.parametrize(
    "moved",
    [
        "from numba.core.compiler import CompileResult; del CompileResult._reduce",
        "from numba.core.codegen import CPUCodegen; del CPUCodegen.magic_tuple",
    ],
)
def test_if_numbas_internals_move_a_kernel_runs_uncached_with_one_note(installed, moved):
    assert installed.run(before=moved) == "1 compiled"
    assert installed.stderr.count("cannot keep compiled kernels") == 1
    assert installed.files() == []
