"""Ctrl-C ends as KeyboardInterrupt, wherever it lands."""

import json
import os
import pickle
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba.extending
import pytest
from support.populations import MODELS, random_world

import firmsim as fs
from firmsim.kernels.compile import kernel
from firmsim.runtime.parallel import ordered_map

pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture(autouse=True)
def usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


class Dropped:
    """Python drops an exception from a finaliser, as it does from LLVM's callbacks."""

    def __del__(self):
        signal.raise_signal(signal.SIGINT)


def converted():
    """What a compiled function does when Python code that it called was interrupted."""
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt as error:
        raise SystemError("returned a result with an exception set") from error


@pytest.mark.skipif(os.name != "posix", reason="needs pthread_kill")
def test_every_interrupt_of_a_long_job_is_a_keyboard_interrupt():
    program = Path(__file__).parents[1] / "support" / "interrupted_jobs.py"
    done = subprocess.run([sys.executable, "-P", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    endings = json.loads(done.stdout)
    assert {name: set(each) for name, each in endings.items()} == {
        name: {"KeyboardInterrupt"} for name in endings
    }


@pytest.mark.parametrize("library", [Dropped, converted])
def test_an_interrupt_that_a_library_mishandles_still_stops_a_map(library):
    started = []

    def task(number):
        started.append(number)
        library()

    with pytest.raises(KeyboardInterrupt):
        list(ordered_map(task, range(3), threads=1))
    assert started == [0]


@pytest.mark.parametrize("library", [Dropped, converted])
def test_an_interrupt_that_a_library_mishandles_still_stops_a_public_function(library):
    def shocks():
        library()
        yield fs.Iceberg(0.9)

    with pytest.raises(KeyboardInterrupt):
        fs.solve(random_world(3), MODELS["ek"], shocks=shocks())
    assert fs.solve(random_world(3), MODELS["ek"]).countries["welfare"].tolist() == [1, 1, 1]


def test_an_interrupt_stops_the_compiler_early_and_the_kernel_works_afterwards(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    stages = []

    @numba.extending.intrinsic
    def same(context, x):
        if not stages:
            stages.append("typed")
            Dropped()

        def generate(context, builder, signature, arguments):
            stages.append("generated")
            return arguments[0]

        return x(x), generate

    @kernel
    def plus_one(x):
        return same(x) + 1

    with pytest.raises(KeyboardInterrupt):
        plus_one(1)
    assert stages == ["typed"]
    assert plus_one(1) == 2


def test_a_programs_own_handler_decides_what_ctrl_c_does():
    received = []
    before = signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    try:
        assert len(list(ordered_map(signal.raise_signal, [signal.SIGINT] * 2, threads=1))) == 2
    finally:
        signal.signal(signal.SIGINT, before)
    assert received == [signal.SIGINT] * 2


def test_a_public_function_pickles_and_runs_off_the_main_thread():
    assert pickle.loads(pickle.dumps(fs.solve)) is fs.solve
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(fs.solve, random_world(3), MODELS["ek"]).result().shocks == ()


def test_a_warning_points_at_the_users_line():
    eq = fs.solve(random_world(3), MODELS["bejk"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fs.simulate(eq, draws=2_000, sampling="plain")
    assert [each.filename for each in caught] == [__file__]
