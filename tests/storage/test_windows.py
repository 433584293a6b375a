"""Saving under Windows' rules, which are imitated here."""

import errno
import os
import shutil
import stat
import tempfile
from pathlib import Path

import pytest
from support.commands import firmsim, write_config
from support.results import numbered, snapshot
from support.windows import Windows

import firmsim as fs
from firmsim.storage.folder import require_writable


@pytest.fixture
def solved(tmp_path):
    """A command, and the folder that it has filled."""
    command = ["solve", write_config(tmp_path), "--out", tmp_path / "out", "--no-report"]
    assert firmsim(*command).status == 0
    return command, tmp_path / "out"


@pytest.fixture
def earlier(tmp_path):
    return numbered(1, "a", "b").save(tmp_path / "out", report=False)


def take_kept(folder, message):
    """The tables of the folder that the message names, which is then removed."""
    (kept,) = folder.glob("kept-*")
    assert f"whole in {kept}," in message
    tables = fs.load(kept).tables()
    shutil.rmtree(kept)
    return tables


@pytest.mark.parametrize("name", ["countries.csv", "welfare.csv", "run.json"])
def test_a_result_open_in_excel_is_found_before_the_job(solved, monkeypatch, name):
    command, out = solved
    before = snapshot(out)
    Windows(monkeypatch).in_excel.add(out / name)
    monkeypatch.setattr(fs, "solve", lambda *_, **__: pytest.fail("the job started"))
    status, _, err = firmsim(*command)
    assert status == 2
    assert f"{out / name} cannot be replaced: it is open in another program" in err
    assert snapshot(out) == before


def test_a_result_opened_during_the_job_loses_no_work(solved, monkeypatch):
    command, out = solved
    before = snapshot(out)
    windows = Windows(monkeypatch)
    solve = fs.solve

    def open_and_solve(*arguments, **options):
        windows.in_excel.add(out / "flows.csv")
        return solve(*arguments, **options)

    monkeypatch.setattr(fs, "solve", open_and_solve)
    status, _, err = firmsim(*command)
    assert status == 2
    kept = take_kept(out, err)
    expected = fs.load(out).tables()
    assert kept.keys() == expected.keys()
    assert all(kept[name].equals(expected[name]) for name in expected)
    assert snapshot(out) == before


@pytest.mark.parametrize("step", range(6))  # three files move out, and three move in
def test_a_file_opened_at_any_step_of_the_swap_loses_neither_run(earlier, monkeypatch, step):
    before = snapshot(earlier)
    windows = Windows(monkeypatch)
    rename = Path.rename
    moves = []

    def opened_just_before(path, target):
        if path != target:
            if len(moves) == step:
                windows.in_excel.add(path)
            moves.append(path)
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", opened_just_before)
    with pytest.raises(fs.InputError) as refusal:
        numbered(2, "a", "b").save(earlier, report=False)
    kept = take_kept(earlier, str(refusal.value))
    assert [table["value"][0] for table in kept.values()] == [2, 2]
    assert snapshot(earlier) == before


def test_a_file_that_is_held_for_a_moment_is_waited_for(earlier, monkeypatch):
    windows = Windows(monkeypatch)
    windows.in_excel.add(earlier / "a.csv")
    monkeypatch.setattr("time.sleep", lambda seconds: windows.in_excel.clear())
    numbered(2, "a").save(earlier, report=False)
    assert fs.load(earlier).a["value"][0] == 2


def test_results_are_not_made_in_an_owner_only_folder(tmp_path):
    """On Windows a file keeps the access list of the folder that it was made in."""
    modes = set()

    def look(staging):
        modes.update(stat.S_IMODE(path.stat().st_mode) for path in (staging, staging.parent))

    umask = os.umask(0o022)
    try:
        out = numbered(1, "a", extra=look).save(tmp_path / "out", report=False)
    finally:
        os.umask(umask)
    assert modes == {stat.S_IMODE(out.stat().st_mode)}


@pytest.mark.parametrize(
    "write", [lambda folder: require_writable(folder, []), numbered(1, "a").save]
)
def test_an_unwritable_folder_is_refused_after_few_attempts(tmp_path, monkeypatch, write):
    """`os.access` says yes where an access list says no, so `tempfile` tries name after name."""
    attempts = []

    def denying(real):
        def call(path, *arguments, **options):
            if Path(path).parent != tmp_path:
                return real(path, *arguments, **options)
            attempts.append(path)
            assert len(attempts) < 20
            raise PermissionError(errno.EACCES, "Access is denied")

        return call

    Windows(monkeypatch)
    monkeypatch.setattr(os, "open", denying(os.open))
    monkeypatch.setattr(os, "mkdir", denying(os.mkdir))
    for name in ("TemporaryFile", "NamedTemporaryFile", "mkstemp", "mkdtemp"):
        monkeypatch.setattr(tempfile, name, lambda *_, **__: pytest.fail("tempfile would hang"))
    with pytest.raises(fs.InputError, match=r"Cannot write to .*: Permission denied"):
        write(tmp_path)
