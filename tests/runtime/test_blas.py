"""Results do not depend on the threads of numpy's and scipy's BLAS, whose setting is restored."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import scipy.linalg  # noqa: F401  (loads scipy's own BLAS)
import threadpoolctl
from support.populations import MODELS, random_world

import firmsim as fs
from firmsim.runtime.parallel import ordered_map


def blas_threads(_=None):
    libraries = threadpoolctl.threadpool_info()
    return {each["num_threads"] for each in libraries if each["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    """As if the process had started with OMP_NUM_THREADS=2."""
    libraries = threadpoolctl.ThreadpoolController().select(user_api="blas")
    with ThreadPoolExecutor(1) as pool:  # threadpoolctl reserves a limit for a thread that lives
        limit = pool.submit(libraries.limit, limits=2).result()
    if blas_threads() != {2}:
        pytest.skip("this BLAS has no process-wide number of threads")
    yield
    with limit:  # restores
        pass


def test_tables_have_the_same_bits_on_one_blas_thread_and_on_two(two_threads):
    def tables():
        eq = fs.solve(random_world(40), MODELS["bejk"], shocks=[fs.Iceberg(0.9)])
        return fs.simulate(eq, draws=20_000).tables()  # welfare is computed only here

    on_two = tables()
    with threadpoolctl.threadpool_limits(1):
        on_one = tables()
    assert [name for name in on_one if not on_one[name].equals(on_two[name])] == []
    assert blas_threads() == {2}


@pytest.mark.parametrize("threads", [1, 2])
def test_the_limit_holds_after_a_nested_job_and_is_lifted_after_an_error(two_threads, threads):
    def task(_):
        fs.solve(random_world(3), MODELS["ek"])
        return blas_threads()

    assert list(ordered_map(task, range(3), threads=threads)) == [{1}] * 3
    with pytest.raises(fs.InputError):
        fs.simulate("no equilibrium")
    assert blas_threads() == {2}


def test_the_limit_holds_until_the_last_of_two_overlapping_jobs_ends(two_threads):
    second_started = threading.Event()
    first_ended = threading.Event()

    def second(_):
        second_started.set()
        first_ended.wait(20)
        return blas_threads()

    def first(pool):
        running = pool.submit(list, ordered_map(second, [0], threads=1))
        second_started.wait(20)
        return running

    with ThreadPoolExecutor(1) as pool:
        [running] = ordered_map(first, [pool], threads=1)
        first_ended.set()
        assert running.result() == [{1}]
    assert blas_threads() == {2}


def test_a_library_with_a_limit_for_each_thread_is_limited_and_restored_in_each(monkeypatch):
    from firmsim.runtime import blas

    class PerThread(threading.local):
        threads = 8

        @contextmanager
        def limit(self, limits):
            before = self.threads
            self.threads = limits
            yield
            self.threads = before

    library = PerThread()
    monkeypatch.setattr(blas, "_libraries", lambda: library)
    with ThreadPoolExecutor(1) as pool, blas.one_blas_thread():
        in_task = ordered_map(lambda _: library.threads, [0], threads=1)
        assert pool.submit(list, in_task).result() == [1]
        assert pool.submit(lambda: library.threads).result() == 8
        assert library.threads == 1
    assert library.threads == 8


LOADS_SCIPY_LATE = """
import threadpoolctl
from firmsim.runtime.parallel import ordered_map

def task(_):
    import scipy.optimize
    return [each["num_threads"] for each in threadpoolctl.threadpool_info()]

print(*ordered_map(task, [0], threads=1))
"""


def test_scipys_blas_is_limited_though_a_job_is_the_first_to_import_it():
    two = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "2")
    command = [sys.executable, "-c", LOADS_SCIPY_LATE]
    done = subprocess.run(command, env=os.environ | two, capture_output=True, check=True)
    assert set(json.loads(done.stdout)) <= {1}
