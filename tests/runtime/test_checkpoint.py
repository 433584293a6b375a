import errno
import os

import numpy as np
import pandas as pd
import pytest

import firmsim as fs
from firmsim.runtime import checkpoint
from firmsim.runtime.checkpoint import Checkpoint, fingerprint


def test_state_comes_back_to_the_bit_and_only_to_its_own_job(tmp_path):
    path = tmp_path / "new folder" / "state"
    sums = {"done": np.random.default_rng(1).random((3, 2)), "file": np.arange(3)}
    assert Checkpoint(path, "job").load() is None
    Checkpoint(path, "job").save(7, sums)
    path.with_name(".state.0123abcd.partial").write_text("from a process that was killed")
    done, arrays = Checkpoint(path, "job").load()
    assert list(path.parent.iterdir()) == [path]
    assert done == 7
    np.testing.assert_equal(arrays, sums)
    with pytest.raises(fs.InputError, match="another config"):
        Checkpoint(path, "other job").load()


@pytest.mark.parametrize("kept", [0, 3, 200, -30])
def test_a_damaged_file_is_explained(tmp_path, kept):
    state = Checkpoint(tmp_path / "state", "job")
    state.save(1, {"sums": np.ones(100)})
    state.path.write_bytes(state.path.read_bytes()[:kept])
    with pytest.raises(fs.InputError, match="start afresh"):
        state.load()


def test_a_full_disk_keeps_the_last_checkpoint_and_the_run_going(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    state = Checkpoint(tmp_path / "state", "job")
    state.save(1, {})
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(fs.FirmsimWarning, match="No space left"):
        state.save(2, {})
    assert state.load() == (1, {})
    assert list(tmp_path.iterdir()) == [state.path]


def test_a_save_is_due_only_after_the_interval(tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(checkpoint.time, "monotonic", lambda: now[0])
    state = Checkpoint(tmp_path / "state", "job")
    assert not state.due()
    now[0] += checkpoint.INTERVAL_SECONDS
    assert state.due()
    state.save(1, {})
    assert not state.due()


def test_fingerprints_tell_apart_whatever_differs():
    long = np.zeros(5000)
    changed = np.where(np.arange(5000) == 2500, 1e-300, long)
    models = [fs.BEJK(theta=4, sigma=3), fs.EK(theta=4, sigma=3), fs.EK(theta=4, sigma=2)]
    parts = [long, changed, long.reshape(2, -1), ("a", "b"), ("ab",), [["a"], "b"], 1, "1", None]
    assert len({fingerprint(part) for part in parts + models}) == len(parts + models)
    assert fingerprint({"a": 1, "b": np.int64(2)}) == fingerprint({"b": 2, "a": 1})
    with pytest.raises(TypeError):
        fingerprint(pd.DataFrame())
