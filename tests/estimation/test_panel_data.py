"""Which rows and columns enter PPML, against a Poisson regression in plain NumPy."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support.gravity_files import run_config

import firmsim as fs
from firmsim.data.table import read_table

pytestmark = pytest.mark.filterwarnings("error::firmsim.FirmsimWarning")

# Rows are exporters.
MILES = [
    [100, 400, 1000, 1800, 3000],
    [400, 100, 700, 1500, 2700],
    [1000, 700, 100, 900, 2100],
    [1800, 1500, 900, 100, 1300],
    [3000, 2700, 2100, 1300, 100],
]
X = [
    [4000, 275, 120, 72.2, 46.7],
    [325, 5600, 142.9, 73.3, 44.4],
    [110, 171.4, 5200, 155.6, 47.6],
    [77.8, 66.7, 122.2, 4800, 100],
    [40, 48.1, 66.7, 76.9, 4400],
]
Y = [
    [4400, 0, 130, 77.8, 33.3],
    [350, 4000, 157.1, 80, 48.1],
    [120, 185.7, 5600, 111.1, 52.4],
    [55.6, 73.3, 133.3, 5200, 107.7],
    [43.3, 51.9, 47.6, 84.6, 4800],
]
PPML = {"method": "gravity", "estimator": "ppml"}


def long(**columns):
    pairs = pd.MultiIndex.from_product([list("ABCDE")] * 2, names=["exporter", "importer"])
    return pd.DataFrame(
        {name: np.ravel(rows) for name, rows in columns.items()}, pairs
    ).reset_index()


ONE_TABLE = long(trade=X, DIST=MILES, CNTG=np.eye(5, k=1) + np.eye(5, k=-1))
SECTORS = pd.concat(
    [
        long(value=X, distance=MILES).assign(sector="x"),
        long(value=Y, distance=MILES).assign(sector="y"),
    ],
    ignore_index=True,
)
ZERO = SECTORS["value"] == 0


def poisson(flows, *others):
    """The coefficient of log distance, by Newton's method on dummies."""
    rows = flows.query("exporter != importer")
    sector = rows.get("sector", "")
    dummies = [pd.get_dummies(rows[side] + sector) for side in ("exporter", "importer")]
    x = np.column_stack([np.log(rows["distance"]), rows[list(others)], *dummies]).astype(float)
    y = rows["value"].to_numpy()
    slopes = np.linalg.lstsq(x, np.log(y + 20))[0]
    for _ in range(30):
        mean = np.exp(x @ slopes)
        slopes += np.linalg.lstsq(x.T * mean @ x, x.T @ (y - mean), rcond=1e-12)[0]
    return pytest.approx(slopes[0], abs=1e-6)


def ppml(flows, **options):
    return fs.estimate_gravity(flows, estimator="ppml", **options)


@pytest.mark.parametrize("regressors", [{}, {"regressors": ["cntg"]}, {"regressors": ["CNTG"]}])
@pytest.mark.parametrize(
    "data",
    [
        {"covariates": "flows.csv", "columns": {"covariates": {"distance": "DIST"}}},
        {"covariates": "flows.csv", "columns": {"distance": "DIST"}},
        {"columns": {"distance": "DIST"}},
    ],
)
def test_one_table_of_flows_and_covariates(tmp_path, data, regressors):
    data = {"flows": "flows.csv", **data}
    found = run_config(tmp_path, {"flows": ONE_TABLE}, data=data, estimate=PPML | regressors)
    assert found.estimates["parameter"].tolist() == ["log_distance", "cntg"]
    named = ONE_TABLE.rename(columns={"trade": "value", "DIST": "distance"})
    assert found["log_distance"] == poisson(named, "CNTG")
    assert round(found["log_distance"], 3) == -0.836


@pytest.mark.parametrize("covariates", [{}, {"covariates": "flows.csv"}])
def test_a_pair_absent_in_one_sector_is_a_zero(tmp_path, covariates):
    data = {"flows": "flows.csv", **covariates}
    found = run_config(tmp_path, {"flows": SECTORS[~ZERO]}, data=data, estimate=PPML)
    assert found["log_distance"] == poisson(SECTORS)
    assert round(found["log_distance"], 3) == -0.849
    assert any("1 pair absent from the flows counts as zero" in note for note in found.notes)


@pytest.mark.parametrize("seed", range(4))
def test_deleting_zeros_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    flows = SECTORS.assign(year=np.where(SECTORS["sector"] == "x", 2000, 2004))
    treaty = np.triu(rng.random((2, 5, 5)) < 0.5, 1)
    flows["treaty"] = (treaty | treaty.transpose(0, 2, 1)).ravel() * 1.0
    zero = (flows["exporter"] < flows["importer"]) & (rng.random(50) < 0.25) | ZERO
    flows.loc[zero, "value"] = 0
    listed = flows.drop(columns="sector")
    pd.testing.assert_frame_equal(ppml(listed[~zero]).estimates, ppml(listed).estimates)


def test_an_absent_pairs_tariff_is_not_invented():
    tariff = np.random.default_rng(1).uniform(0, 0.3, 50) * (SECTORS.exporter != SECTORS.importer)
    flows = SECTORS.assign(tariff=tariff, log_tariff=np.log1p(tariff))
    with pytest.warns(fs.FirmsimWarning, match="left out: A to B.*Add their rows"):
        found = ppml(flows[~ZERO], regressors="tariff")
    assert found["log_distance"] == poisson(flows[~ZERO], "log_tariff")
    assert not any("counts as zero" in note for note in found.notes)
    assert ppml(flows, regressors="tariff")["log_distance"] == poisson(flows, "log_tariff")

    world = fs.read_world(flows[~ZERO], covariates=long(distance=MILES))
    with pytest.warns(fs.FirmsimWarning, match="Every zero flow has a tariff of 0"):
        ppml(world, regressors="tariff")
    world = fs.read_world(flows, covariates=long(distance=MILES))
    assert ppml(world, regressors="tariff")["log_distance"] == poisson(flows, "log_tariff")


@pytest.mark.parametrize("apart", [False, True])
def test_a_missing_flow_is_left_out_and_is_no_zero(tmp_path, apart):
    tables = {"flows": SECTORS.assign(value=SECTORS["value"].astype(object).mask(ZERO, "NA"))}
    if apart:
        tables["covariates"] = long(distance=MILES)
    data = {name: f"{name}.csv" for name in tables}
    with pytest.raises(fs.InputError, match='missing = "drop"'):
        run_config(tmp_path, tables, data=data, estimate=PPML)
    found = run_config(tmp_path, tables, data=data | {"missing": "drop"}, estimate=PPML)
    assert found["log_distance"] == poisson(SECTORS[~ZERO])
    assert round(found["log_distance"], 3) == -1.046
    assert ["flows", 1, "missing, which is not zero"] in found.dropped.to_numpy().tolist()
    assert not any("as zero" in note for note in found.notes)


def test_a_table_that_was_read_earlier_remembers_its_missing_flows():
    flows = SECTORS.assign(value=SECTORS["value"].mask(ZERO))
    read = read_table(flows, "flows", missing="drop")
    assert ppml(read)["log_distance"] == poisson(SECTORS[~ZERO])
    one_sector = ppml(read[read["sector"] == "x"])
    assert one_sector.dropped["reason"].tolist() == ["domestic"]


def test_domestic_flows_need_internal_distances_or_bins():
    flows = SECTORS.assign(distance=SECTORS["distance"].mask(SECTORS["distance"] == 100))
    with pytest.raises(fs.InputError, match='internal distances, or set distance = "bins"'):
        ppml(flows, domestic=True)
    assert ppml(flows, domestic=True, distance="bins").fit["observations"] == 50
    assert ppml(SECTORS, domestic=True).fit["observations"] == 50
    with pytest.raises(fs.InputError, match="no domestic flows"):
        ppml(SECTORS.query("exporter != importer"), domestic=True)


def test_a_panel_takes_its_domestic_sales_from_output(tmp_path):
    panel = SECTORS.assign(year=np.where(SECTORS["sector"] == "x", 2000, 2004)).drop(
        columns="sector"
    )
    sales = panel.groupby(["exporter", "year"], as_index=False)["value"].sum()
    tables = {
        "flows": panel.query("exporter != importer"),
        "output": sales.rename(columns={"exporter": "country"}),
        "covariates": long(distance=MILES),
    }
    data = {name: f"{name}.csv" for name in tables}
    found = run_config(tmp_path, tables, data=data, estimate=PPML | {"domestic": True})
    pd.testing.assert_frame_equal(found.estimates, ppml(panel, domestic=True).estimates)


def test_the_same_bits_whatever_the_hash_seed(tmp_path):
    rng = np.random.default_rng(1)
    SECTORS.assign(value=SECTORS["value"] * rng.lognormal(size=50)).to_csv(tmp_path / "flows.csv")
    script = (
        "import firmsim as fs\n"
        "effects = ['exporter', 'importer', 'sector']\n"
        "found = fs.estimate_gravity('flows.csv', estimator='ppml', fixed_effects=effects)\n"
        "print(found.estimates.to_numpy().tolist(), found.fit)"
    )
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in ("4", "5")
    }
    assert len(printed) == 1
