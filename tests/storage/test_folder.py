"""Earlier results survive every way in which a save can fail."""

import errno
import itertools
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.results import Tables, numbered, snapshot

import firmsim as fs
from firmsim.storage.firms import write_firms
from firmsim.storage.folder import require_writable


def save(result, folder):
    return result.save(folder, report=False)


@pytest.fixture
def earlier(tmp_path):
    """A folder with one run's results and a file of the user's."""
    folder = save(numbered(1, "both", "old"), tmp_path / "out")
    (folder / "notes.txt").write_text("mine")
    return folder


def test_a_new_run_clears_stale_results_and_nothing_else(earlier):
    (earlier / "moments.csv").write_text("mine, though it has a result's name")
    save(numbered(2, "both", "new"), earlier)
    assert set(snapshot(earlier)) == {"both.csv", "new.csv", "run.json", "notes.txt", "moments.csv"}
    assert fs.load(earlier).both["value"][0] == 2


@pytest.mark.parametrize("name", ["new.csv", "both.csv", "old.csv", "run.json"])
def test_a_file_that_the_user_wrote_or_edited_is_never_replaced(earlier, name):
    (earlier / name).write_text("mine")
    before = snapshot(earlier)
    with pytest.raises(fs.InputError, match="Move or delete it"):
        require_writable(earlier, ["both.csv", "new.csv"])
    assert snapshot(earlier) == before
    with pytest.raises(fs.InputError, match="Move or delete it") as refusal:
        save(numbered(2, "both", "new"), earlier)
    (kept,) = earlier.glob("kept-*")
    assert str(kept) in str(refusal.value)
    assert fs.load(kept).new["value"][0] == 2
    shutil.rmtree(kept)
    assert snapshot(earlier) == before


def test_an_earlier_output_that_is_now_an_input_is_not_cleared(earlier):
    with pytest.raises(fs.InputError, match="an input of this run"):
        require_writable(earlier, ["new.csv"], [earlier / ".." / "out" / "old.csv"])


def test_a_failed_first_save_leaves_no_folder(tmp_path):
    require_writable(tmp_path / "a" / "b", ["x.csv"])
    with pytest.raises(ZeroDivisionError):
        save(numbered(1, "x", extra=lambda folder: 1 / 0), tmp_path / "a" / "b")
    assert snapshot(tmp_path) == {}


@pytest.mark.parametrize("place", ["notes.txt", "notes.txt/below"])
def test_a_file_in_place_of_the_folder_is_explained(earlier, place):
    with pytest.raises(fs.InputError, match=r"is a file|Not a directory"):
        save(numbered(1, "x"), earlier / place)


@pytest.mark.parametrize("file", ["table", "firms"])
def test_a_write_that_the_system_cuts_short_leaves_earlier_results(earlier, file):
    resource = pytest.importorskip("resource")
    before, limits = snapshot(earlier), resource.getrlimit(resource.RLIMIT_FSIZE)
    rows = pd.DataFrame({"value": np.random.default_rng(1).random(150_000)})
    large = Tables({"both": rows})
    if file == "firms":
        large = Tables({}, extra=lambda folder: write_firms(folder / "firms.parquet", [rows]))
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, limits[1]))
    try:
        with pytest.raises(fs.InputError, match=r"Cannot write to .*out: .* has room"):
            save(large, earlier)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert snapshot(earlier) == before


def test_a_full_disk_that_shows_only_on_flushing_leaves_earlier_results(earlier, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "")

    before = snapshot(earlier)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(fs.InputError, match="No space left on device"):
        require_writable(earlier, [])
    with pytest.raises(fs.InputError, match="No space left on device"):
        save(numbered(2, "both"), earlier)
    assert snapshot(earlier) == before


def runs_in_view(folder):
    return {path.read_text() for path in folder.glob("*.csv")}


@pytest.mark.parametrize("step", range(6))  # three files move out, and three move in
def test_a_swap_stopped_at_any_step_is_undone(earlier, tmp_path, monkeypatch, step):
    before, rename, calls = snapshot(earlier), Path.rename, itertools.count()
    killed = tmp_path / "killed"

    def stopping(path, target):
        if next(calls) == step:
            shutil.copytree(earlier, killed)  # what a kill at this moment would leave
            raise KeyboardInterrupt
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", stopping)
    with pytest.raises(KeyboardInterrupt):
        save(numbered(2, "both", "new"), earlier)
    assert snapshot(earlier) == before
    assert len(runs_in_view(killed)) <= 1
    assert (killed / "run.json").exists() == (step == 0)
    assert fs.load(killed).old["value"][0] == 1
    assert snapshot(killed) == before


def test_saves_at_the_same_time_take_turns(tmp_path):
    results = [numbered(k, "both", f"only{k}") for k in range(6)]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(save, results, itertools.repeat(tmp_path / "out")))
    listed = json.loads((tmp_path / "out" / "run.json").read_text())["files"]
    assert set(snapshot(tmp_path / "out")) == {*listed, "run.json"}
    assert len(runs_in_view(tmp_path / "out")) == 1
