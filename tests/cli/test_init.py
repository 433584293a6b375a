"""`firmsim init`: every starter runs as it is written, and no file is overwritten."""

import shlex
from pathlib import Path

import pytest
from support.commands import firmsim
from support.results import snapshot

import firmsim as fs
from firmsim.cli.starters.kinds import STARTERS
from firmsim.estimation.methods import METHODS
from firmsim.models.base import Model

# What the invented tables were drawn with, as the configs' comments say.
TRUE = {
    "estimate_price_gaps": {"theta": 4},
    "estimate_two_stage": {"sigma": 3},
    "estimate_melitz": {"theta": 4},
    "estimate_ekk": {"theta_tilde": 2.46, "sigma_alpha": 1.69, "sigma_eta": 0.34, "rho": -0.65},
}


def test_every_model_and_every_estimator_has_one():
    public = [getattr(fs, name) for name in fs.__all__]
    kinds = {each.kind for each in public if isinstance(each, type) and issubclass(each, Model)}
    assert len(kinds) >= 8
    assert kinds | {f"estimate_{method}" for method in METHODS} <= set(STARTERS)


@pytest.mark.parametrize("kind", STARTERS)
def test_the_printed_command_runs(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FIRMSIM_DATA", str(tmp_path / "no data"))
    started = firmsim("init", kind, "--out", "my study")
    program, *arguments = shlex.split(started.out.splitlines()[-1])
    ran = firmsim(*arguments, "--no-report")
    assert (program, started.status, ran.status) == ("firmsim", 0, 0), ran.err
    assert "Warning" not in ran.err or kind == "estimate_two_stage"  # which always warns
    saved = fs.load("my study/results")
    assert "<table" in saved._repr_html_()
    for name, value in TRUE.get(kind, {}).items():
        row = saved.estimates.set_index("parameter").loc[name]
        assert abs(row["estimate"] - value) < 4 * row["std_error"]


def test_the_kinds_are_listed_for_none_and_for_a_wrong_one(tmp_path):
    bare = firmsim("init", "--out", tmp_path)
    wrong = firmsim("init", "melits", "--out", tmp_path)
    assert (bare.status, wrong.status) == (0, 2)
    assert all(kind in bare.out and kind in wrong.err for kind in STARTERS)
    assert snapshot(tmp_path) == {}


def test_nothing_is_written_where_any_file_is_in_the_way(tmp_path):
    (tmp_path / "sellers.csv").write_text("mine")
    refused = firmsim("init", "melitz", "--out", tmp_path)
    assert (refused.status, "already has sellers.csv" in refused.err) == (2, True)
    assert firmsim("init", "melitz", "--out", tmp_path / "sellers.csv").status == 2
    assert snapshot(tmp_path) == {"sellers.csv": b"mine"}


def test_a_failed_write_leaves_no_part(tmp_path, monkeypatch):
    usual = Path.open

    def full_disk(path, mode="r", *arguments, **options):
        if path.name == "flows.csv":
            raise OSError(28, "No space left on device")
        return usual(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", full_disk)
    assert "No space left" in firmsim("init", "gravity", "--out", tmp_path).err
    assert snapshot(tmp_path) == {}
