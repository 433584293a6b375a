"""The named data sets, built from their upstream files, equal the tables beside them."""

import numpy as np
import pandas as pd
import pytest
from support.tables import assert_says, refusal

from firmsim import load_dataset, read_world
from firmsim.data.datasets.loading import is_cached, load_table

LABELS = ("exporter", "importer", "country", "input", "sector", "good")
PRINTED = 1e-8  # the tables have at least nine significant digits


@pytest.fixture(autouse=True)
def no_download(monkeypatch):
    monkeypatch.setattr("pooch.retrieve", lambda *_, **__: pytest.fail("tried to download"))


def beside(path):
    return pd.read_csv(path, dtype=dict.fromkeys(LABELS, str), keep_default_na=False)


def assert_same_table(ours, theirs):
    keys = [name for name in (*LABELS, "year") if name in theirs]
    ours, theirs = (frame.set_index(keys).sort_index() for frame in (ours, theirs))
    assert ours.index.tolist() == theirs.index.tolist()
    assert list(ours) == list(theirs)
    np.testing.assert_allclose(ours.to_numpy(float), theirs.to_numpy(float), rtol=PRINTED)


@pytest.mark.parametrize(
    ("name", "tables"),
    [
        ("manufacturing2017", ["flows", "prices", "covariates"]),
        ("oecd1990", ["flows", "covariates"]),
        ("nafta1993", ["flows", "inputs", "final_demand", "sectors", "nafta_tariffs"]),
    ],
)
def test_tables(real_data, name, tables):
    assert is_cached(name)
    for table in tables:
        assert_same_table(load_table(name, table), beside(real_data / name / f"{table}.csv"))


def test_gravity_panel(real_data):
    flows, covariates = (load_table("gravity_panel", name) for name in ("flows", "covariates"))
    in_km = flows.merge(covariates).assign(distance=lambda panel: panel["distance"] * 1.609344)
    assert_same_table(in_km, beside(real_data / "gravity_panel/panel.csv"))
    assert "1986, 1990, 1994, 1998, 2002, 2006" in refusal("gravity_panel", reader=load_dataset)
    world = load_dataset("gravity_panel", year=2006)
    expected = read_world(real_data / "gravity_panel/flows_2006.csv")
    np.testing.assert_allclose(world.flows, expected.flows, rtol=PRINTED)
    assert (len(world.covariates), "CC BY" in world.credit) == (69 * 69, True)


@pytest.mark.filterwarnings("error")
def test_worlds_carry_their_other_tables(real_data):
    nafta = load_dataset("nafta1993")
    assert nafta.flows.shape == (40, 31, 31)
    assert (np.einsum("kii->ki", nafta.flows) == 0).sum() == 26
    assert nafta.parameters["Petroleum"] == {"theta": 64.85}
    assert (nafta.inputs.shape, nafta.final_demand.shape) == ((31, 40, 40), (31, 40))
    assert "Caliendo and Parro" in nafta.credit
    assert len(nafta.checksums) == 7
    assert len(load_dataset("manufacturing2017").prices) == 30 * 64
    assert "not for counterfactuals" in load_dataset("oecd1990").notes[0]


def test_brazil(real_data):
    folder = real_data / "brazil2005"
    assert_same_table(load_table("brazil2005", "sellers"), beside(folder / "sellers.csv"))
    moments = load_table("brazil2005", "moments").set_index(["moment", "group", "market"])["value"]
    wide = beside(folder / "observed.csv").set_index("importer")
    assert len(moments) == wide.size
    assert moments["sales_percentile", "5", "USA"] == wide.loc["USA", "p05"]
    assert moments["top_share", "5", "ARG"] == wide.loc["ARG", "top5_share"]


def test_mexico(real_data):
    folder = real_data / "mexico2005"
    assert_same_table(load_table("mexico2005", "sellers"), beside(folder / "sellers.csv"))
    moments = load_table("mexico2005", "moments")
    assert moments["value"].tolist() == pytest.approx(beside(folder / "observed.csv")["value"])
    assert set(moments["group"]) == {"50", "5", ""}


def test_a_table_is_the_callers_own_copy():
    table = load_table("synthetic", "flows")
    table.loc[:, "value"] = 0.0
    assert load_table("synthetic", "flows")["value"].min() > 0


def test_unknown_names():
    assert "Did you mean 'nafta1993'" in refusal("nafta", reader=load_dataset)
    assert_says(refusal("oecd1990", "prices", reader=load_table), "'flows', 'covariates'")
    assert "read_sellers" in refusal("france1986", reader=load_dataset)
