"""Runs that are interrupted, killed, or denied a place to write."""

import os
import shutil
import signal
import time
from pathlib import Path

import pytest
from support.commands import SMALL_RUN, firmsim, start, unprivileged, write_config
from support.results import snapshot

import firmsim as fs
from firmsim.runtime import checkpoint
from firmsim.runtime.checkpoint import read_checkpoint

WITH_MOMENTS = SMALL_RUN + 'home = "Fir"\n'
# The process checkpoints after every chunk, and then dawdles so that it can be caught in mid-run.
SLOW_CHECKPOINTS = """
import signal, time
from firmsim.runtime.checkpoint import Checkpoint
signal.signal(signal.SIGINT, signal.default_int_handler)
save = Checkpoint.save
Checkpoint.due = lambda self: True
Checkpoint.save = lambda self, *state: (save(self, *state), time.sleep(0.2))
"""


def tables(folder):
    return {name: data for name, data in snapshot(folder).items() if name.endswith(".csv")}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """A config, and the results of one thread that was left alone."""
    folder = tmp_path_factory.mktemp("unbroken")
    config, out = write_config(folder, WITH_MOMENTS), folder / "out"
    assert firmsim("run", config, "--out", out, "--threads", 1, "--no-report").status == 0
    return config, out


@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_leaves_earlier_results_and_resumes_to_the_same_bits(
    unbroken, tmp_path, monkeypatch, name
):
    config, expected = unbroken
    out, number = tmp_path / "out", getattr(signal, name)
    firmsim("solve", config, "--out", out, "--no-report")
    earlier, state = snapshot(out), out / "checkpoint.npz"
    run = ["run", config, "--out", out, "--no-report"]
    with start(*run, "--threads", 2, prelude=SLOW_CHECKPOINTS) as process:
        while process.poll() is None and not (state.exists() and read_checkpoint(state)[1] > 2):
            time.sleep(0.02)
        process.send_signal(number)
        err = process.communicate()[1]
    if name == "SIGINT":
        assert process.returncode == 130
        assert err.endswith("Stopped. The same command resumes from the last checkpoint.\n")
    assert earlier.items() <= snapshot(out).items()

    refused = firmsim(*run, "--seed", 2)
    assert refused.status == 2
    assert "another config" in refused.err

    done, drawn = read_checkpoint(state)[1], []
    monkeypatch.setattr(
        "firmsim.simulation.continuum.run.ordered_map",
        lambda task, chunks, **_: (drawn.append(chunk) or task(chunk) for chunk in chunks),
    )
    assert firmsim(*run).status == 0
    assert done > 0
    assert drawn[0].start > 0
    assert tables(out) == tables(expected)
    assert snapshot(out).keys() == snapshot(expected).keys()


def test_a_failed_save_keeps_the_checkpoint_of_the_finished_draws(unbroken, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "")

    config, expected = unbroken
    run = ["run", config, "--out", tmp_path, "--no-report"]
    with monkeypatch.context() as patch:
        first = iter([True])
        patch.setattr(checkpoint.Checkpoint, "due", lambda self: next(first, False))
        patch.setattr("firmsim.storage.saving.write_table", full_disk)
        status, _, err = firmsim(*run)
    assert status == 2
    assert all(text in err for text in ("No space left on device", "resumes"))
    monkeypatch.setattr(
        "firmsim.simulation.continuum.run.ordered_map", lambda *_, **__: pytest.fail("drew")
    )
    assert firmsim(*run).status == 0
    assert tables(tmp_path) == tables(expected)


def test_a_job_that_keeps_no_checkpoint_leaves_another_runs_alone(tmp_path):
    checkpoint.Checkpoint(tmp_path / "checkpoint.npz", "another run").save(3, {})
    text = SMALL_RUN.replace("200_000", "100") + 'population = "finite"\nreplications = 20\n'
    outcome = firmsim("run", write_config(tmp_path, text), "--out", tmp_path, "--no-report")
    assert outcome.status == 0, outcome.err
    assert read_checkpoint(tmp_path / "checkpoint.npz")[1] == 3


def test_an_unwritable_folder_is_refused_at_once_and_left_whole(unbroken, tmp_path):
    config, results = unbroken
    out = shutil.copytree(results, tmp_path / "out")
    out.chmod(0o555)
    process = start("run", config, "--out", out, "--draws", "1e12", prefix=unprivileged())
    try:
        _, err = process.communicate(timeout=120)
    finally:
        process.kill()
        out.chmod(0o755)
    assert process.returncode == 2
    assert err.startswith(f"Error: Cannot write to {out}: Permission denied.")
    assert snapshot(out) == snapshot(results)


def test_a_read_only_install_with_no_writable_cache_runs(tmp_path):
    site = tmp_path / "site"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(fs.__file__).parent, site / "firmsim", ignore=ignored)
    for path in (site, *site.rglob("*")):
        path.chmod(0o555)
    caches = ("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in caches}
    before, config = snapshot(site), write_config(tmp_path, SMALL_RUN.replace("bejk", "melitz"))
    process = start(
        *("run", config, "--out", tmp_path / "out"),
        prelude=f"import firmsim; assert firmsim.__file__.startswith({str(site)!r})",
        prefix=unprivileged(),
        env=environment | {"HOME": str(site), "PYTHONPATH": str(site)},
        cwd=tmp_path,
    )
    _, err = process.communicate()
    for path in (site, *site.rglob("*")):
        path.chmod(0o755)
    assert process.returncode == 0, err
    assert snapshot(site) == before
    assert "<img" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
