import importlib
import math
import sys
import types

import pytest
from support.commands import firmsim

import firmsim as fs
from firmsim.validator import checks
from firmsim.validator import run as validator
from firmsim.validator.checks import Check


@pytest.fixture
def group(monkeypatch):
    """Make `rows` the only file of validation/."""

    def install(rows):
        module = types.SimpleNamespace(__doc__="A heading.", checks=rows)
        monkeypatch.setitem(sys.modules, "firmsim.validation.trial", module)
        monkeypatch.setattr(validator, "group_names", lambda: ["trial"])

    return install


@pytest.mark.parametrize(
    ("ours", "tolerance", "status", "exit_status"),
    [
        (1.04, 0.05, "passed", 0),
        (0.94, 0.05, "failed", 4),
        (math.nan, 0.05, "failed", 4),
        (9.0, None, "comparison", 0),
        (math.nan, None, "failed", 4),
    ],
)
def test_status_of_a_row_and_of_the_command(group, tmp_path, ours, tolerance, status, exit_status):
    group(lambda: [Check("theta", 1.0, ours, tolerance, "A paper, Table 1")])
    outcome = firmsim("validate", "--out", tmp_path)
    assert outcome.status == exit_status
    assert all(text in outcome.out.lower() for text in ("a heading", "a paper, table 1", status))
    assert list(fs.load(tmp_path).validation["status"]) == [status]
    assert "A paper, Table 1" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "needs", [lambda: checks.dataset("oecd1990"), lambda: checks.data_file("brazil2005", "x.csv")]
)
def test_absent_data_is_not_run_and_not_downloaded(group, tmp_path, monkeypatch, needs):
    def rows():
        yield Check("needs no data", 1.0, 2.0, None, "A paper")
        needs()
        yield Check("needs data", 1.0, 1.0, 0.1, "A paper")

    group(rows)
    monkeypatch.setenv("FIRMSIM_DATA", str(tmp_path))
    monkeypatch.setattr(
        "firmsim.data.inputs.load_dataset", lambda *_, **__: pytest.fail("downloading")
    )
    validation = validator.validate()
    assert list(validation.tables()["validation"]["status"]) == ["comparison", "not run"]
    assert validation.passed is None
    assert "FIRMSIM_DATA" in firmsim("validate").out


def test_download_asks_only_for_what_is_absent(group, monkeypatch):
    def offline(name, table):
        raise fs.InputError(f"cannot fetch {name}")

    group(lambda: [Check("theta", 1.0, 1.0, 0.1, "A paper")])
    monkeypatch.setattr("firmsim.data.datasets.loading.is_cached", lambda name: name != "oecd1990")
    monkeypatch.setattr("firmsim.data.datasets.loading.load_table", offline)
    assert firmsim("validate", "--download").err == "Warning: cannot fetch oecd1990\n"


def test_a_check_that_does_not_converge_has_failed(group):
    def rows():
        raise fs.ConvergenceError("no answer")

    group(rows)
    outcome = firmsim("validate")
    assert outcome.status == 4
    assert "no answer" in outcome.out


def test_a_data_folder_under_an_unknown_home_is_named(monkeypatch):
    monkeypatch.setenv("FIRMSIM_DATA", "~no-such-user/data")
    with pytest.raises(fs.FirmsimError, match=r"no such home folder|not in the folder"):
        checks.data_file("brazil2005", "sellers.csv")


@pytest.mark.parametrize("name", validator.group_names())
def test_every_group_can_be_imported(name):
    assert callable(importlib.import_module(f"firmsim.validation.{name}").checks)
