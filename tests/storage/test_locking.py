"""Runs that share an output folder take turns, by POSIX's locks and by imitated Windows ones."""

import errno
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support.commands import firmsim, write_config
from support.results import numbered, snapshot
from support.windows import Windows

import firmsim as fs
from firmsim.cli.running import carry_out
from firmsim.config import jobs
from firmsim.config.document import read_config
from firmsim.storage.folder import require_writable

PATIENCE_SECONDS = 60  # reached only if a test is failing


@pytest.fixture(params=["this system", "windows"])
def system(request, monkeypatch):
    if request.param == "windows":
        Windows(monkeypatch)


@pytest.fixture
def waiting(monkeypatch):
    """An event that is set when a run says that it is waiting."""
    event = threading.Event()

    def listen(text):
        if "Another firmsim run is using" in text:
            event.set()
        return text

    monkeypatch.setattr("firmsim.runtime.display._watched", lambda: True)
    monkeypatch.setattr("firmsim.runtime.display.printable", listen)
    return event


def test_a_new_folder_that_another_run_tidies_away_is_made_again(system, tmp_path, monkeypatch):
    out = tmp_path / "new"
    mkdir = Path.mkdir
    removals = [out]

    def made_and_removed(path, *arguments, **options):
        mkdir(path, *arguments, **options)
        if removals:
            removals.pop().rmdir()

    monkeypatch.setattr(Path, "mkdir", made_and_removed)
    numbered(1, "x").save(out, report=False)
    assert fs.load(out).x["value"][0] == 1


def test_many_runs_started_together_in_a_new_folder_all_succeed(system, tmp_path):
    def run(number, out, start):
        start.wait()
        require_writable(out, ["both.csv"])
        numbered(number, "both", f"only{number}").save(out, report=False)

    with ThreadPoolExecutor(4) as pool:
        for trial in range(5):
            out = tmp_path / str(trial) / "out"
            start = threading.Barrier(4)
            for future in [pool.submit(run, number, out, start) for number in range(4)]:
                future.result()
            last = fs.load(out).both["value"][0]
            assert set(snapshot(out)) == {"both.csv", f"only{last}.csv", "run.json"}


def test_a_second_run_leaves_the_first_ones_staging_folder(system, waiting, tmp_path):
    second = []

    def meanwhile(staging):
        second.append(pool.submit(require_writable, tmp_path, ["x.csv"]))
        second[0].add_done_callback(lambda _: waiting.set())
        assert waiting.wait(PATIENCE_SECONDS)
        assert (staging / "x.csv").exists()
        assert not second[0].done()

    with ThreadPoolExecutor(1) as pool:
        numbered(1, "x", extra=meanwhile).save(tmp_path, report=False)
    second[0].result()
    assert set(snapshot(tmp_path)) == {"x.csv", "run.json"}


def test_a_second_command_waits_and_never_sees_the_first_ones_checkpoint(system, waiting, tmp_path):
    config = read_config(write_config(tmp_path))
    out = tmp_path / "new"
    second = []

    def command(work):
        job = jobs.Job(
            name="run", do=work, section="model", example="", files=("x.csv",), resumes=True
        )
        return carry_out(job, config, out, report=False)

    def first_job(config, inputs, resources):
        out.mkdir(exist_ok=True)
        resources.checkpoint.write_bytes(b"the first run's")
        second.append(pool.submit(command, second_job))
        second[0].add_done_callback(lambda _: waiting.set())
        assert waiting.wait(PATIENCE_SECONDS)
        return numbered(1, "x")

    def second_job(config, inputs, resources):
        assert not resources.checkpoint.exists()
        assert fs.load(out).x["value"][0] == 1
        return numbered(2, "x")

    with ThreadPoolExecutor(1) as pool:
        assert command(first_job) == 0
    assert second[0].result() == 0
    assert fs.load(out).x["value"][0] == 2


def test_the_lock_file_of_a_killed_run_stops_nobody(system, tmp_path):
    (tmp_path / ".firmsim-lock").touch()
    numbered(1, "x").save(tmp_path, report=False)
    assert set(snapshot(tmp_path)) == {"x.csv", "run.json"}


def test_a_file_system_without_locks_still_saves(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    outcome = firmsim("solve", write_config(tmp_path), "--out", tmp_path / "out", "--no-report")
    assert outcome.status == 0
    assert len(fs.load(tmp_path / "out").countries) == 12
