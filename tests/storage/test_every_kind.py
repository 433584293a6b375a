"""Every kind of result that format 1 stored still opens whole, and can be saved and reported."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.commands import firmsim

import firmsim as fs

FIXTURES = Path(__file__).with_name("fixtures")
FOLDERS = sorted((FIXTURES / "format-1-kinds").iterdir())
each_kind = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
pytestmark = pytest.mark.filterwarnings("error::firmsim.FirmsimWarning")


def stored_record(folder):
    return json.loads((folder / "run.json").read_text(encoding="utf-8"))


def stored_columns(path):
    """A table as the standard library reads it: each column's cells, as text."""
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return {name: [row[place] for row in rows] for place, name in enumerate(header)}


@each_kind
def test_every_cell_and_the_record_come_back(folder):
    saved = fs.load(folder)
    assert saved.record() == stored_record(folder)
    assert set(saved.tables()) == {path.stem for path in folder.glob("*.csv")}
    for name, table in saved.tables().items():
        stored = stored_columns(folder / f"{name}.csv")
        assert list(table) == list(stored)
        for column, cells in stored.items():
            if table[column].dtype.kind in "fi":
                numbers = [float(cell or "nan") for cell in cells]
                np.testing.assert_array_equal(table[column], numbers)
            else:
                texts = [cell.removeprefix("'") for cell in cells]
                assert table[column].fillna("").astype(str).tolist() == texts


@each_kind
def test_it_is_saved_again_unchanged_and_gets_a_report(folder, tmp_path):
    copy = fs.load(folder).save(tmp_path / "copy", report=False)
    for path in [*folder.glob("*.csv"), *folder.glob("*.parquet")]:
        assert (copy / path.name).read_bytes() == path.read_bytes()

    outcome = firmsim("report", shutil.copytree(folder, tmp_path / "old"))
    assert (outcome.status, outcome.err) == (0, "")
    assert "<table" in (tmp_path / "old" / "report.html").read_text(encoding="utf-8")


def test_a_finite_worlds_stored_firms_add_up_to_each_markets_spending():
    saved = fs.load(FIXTURES / "format-1-kinds" / "finitesimulation")
    firms = saved.firms().query("scenario == 'baseline'")
    bought = firms.groupby("importer", observed=True)["sales"].sum()
    spending = saved.flows.groupby("importer")["baseline"].sum()
    assert bought.to_dict() == pytest.approx(spending.to_dict(), rel=1e-12)


@pytest.mark.filterwarnings("ignore::firmsim.FirmsimWarning")
def test_a_stored_moment_table_gives_the_stored_estimates():
    kinds = FIXTURES / "format-1-kinds"
    again = fs.estimate_ekk(
        table=kinds / "momenttable" / "ekk_moments.csv",
        fixed={"theta_tilde": 2.46, "lambda": 0.91},
        starts=1,
        bootstrap=0,
    )
    stored = fs.load(kinds / "estimate-ekk")
    for column in ("data", "sellers"):
        np.testing.assert_array_equal(again.moment_fit[column], stored.moment_fit[column])
    # The weights are simulated, and each version has its own draws. Over 12 keys, the estimates
    # have these standard deviations.
    spread = np.array([0, 0, 0.0042, 0.00056, 0.0029])
    gap = again.estimates["estimate"] - stored.estimates["estimate"]
    assert (gap.abs() <= 4 * np.sqrt(2) * spread).all()
