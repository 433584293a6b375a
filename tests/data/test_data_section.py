"""[data] in a config, and the description that `firmsim check` prints."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from support.tables import CLEAN, assert_clean, assert_says, clean_frame

from firmsim import read_world
from firmsim.config.data import DataSection
from firmsim.data.datasets.examples import french_sellers, synthetic_world
from firmsim.data.description import describe


@pytest.fixture
def load(tmp_path):
    def inputs(text):
        return DataSection.model_validate(tomllib.loads(text), context={"folder": tmp_path}).load()

    return inputs


def test_every_reading_option(saved, load):
    frame = clean_frame().assign(year=2017, tariff=lambda each: (each["tariff"] * 100).round(6))
    frame = pd.concat([frame, frame.assign(year=2016), frame.iloc[:1].assign(importer="World")])
    frame.columns = ["reporter", "partner", "usd", "tariff", "year"]
    saved(frame.to_csv(sep=";", decimal=",", index=False).encode("cp850"))
    inputs = load("""
        flows = "flows.csv"
        year = 2017
        direction = "exports"
        encoding = "cp850"
        decimal.flows = ","
        tariff_unit = "percent"
        drop = "World"
        columns = { value = "usd", sector = false }
    """)
    assert_clean(inputs.world)
    assert inputs.checksums == inputs.world.checksums != {}
    assert (inputs.sellers, inputs.prices, inputs.covariates, inputs.firms) == (None,) * 4


def test_a_panel_without_domestic_flows_is_still_a_table(saved, load):
    saved("exporter,importer,year,value,rta\nA,B,1990,1,0\nA,B,1994,2,1\n")
    assert load('flows = "flows.csv"').flows["rta"].tolist() == [0, 1]


def test_built_in_examples(load):
    np.testing.assert_array_equal(
        load('dataset = "synthetic"').world.flows, synthetic_world().flows
    )
    france = load('dataset = "france1986"')
    assert france.world is None
    assert france.sellers.to_frame().equals(french_sellers().to_frame())
    assert "Kramarz" in france.sellers.credit


def test_own_tables_beside_a_data_set(saved, load):
    saved("o,d,firms\nOak,Elm,3\nElm,Oak,4\n", "sellers.csv")
    inputs = load("""
        dataset = "synthetic"
        sellers = "sellers.csv"
        columns = { exporter = "o", importer = "d" }
    """)
    assert (np.nansum(inputs.world.sellers), inputs.sellers) == (7, None)
    assert list(inputs.world.checksums) == ["sellers.csv"]


def test_a_data_sets_table_can_be_ignored(real_data, load):
    world = load('dataset = "nafta1993"\nsectors = false').world
    assert world.parameters == {}
    assert world.inputs is not None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "names no data"),
        ('dataset = "synthetic"\nflows = "f.csv"', "both dataset and flows"),
        ('dataset = "synthetic"\ntariff_unit = "percent"', "tariff_unit"),
        ('dataset = "syntetic"', "Did you mean 'synthetic'"),
        ('inputs = "i.csv"', "inputs but no flows"),
    ],
)
def test_inconsistent_sections(load, text, cause):
    with pytest.raises(ValueError, match=cause):
        load(text)


def test_description_of_a_world(saved):
    text = describe(read_world(saved("Title\n" + CLEAN)))
    lines = [line.split() for line in text.splitlines()]
    # Namibia sells 978.75, exports 78.75, imports 3,000 and spends 900 + 3,000 × 1.1.
    assert ["NA", "978.8", "78.75", "3,000", "21.4%", "0"] in lines
    assert_says(
        text,
        "3 countries, 1 sector",
        "Total sales 1,243,567",
        "Zero flows: 1 of 6 cross-border, 0 of 3 domestic",
        "mean 9.71%",
        "skipped above the header: 'Title'",
    )


def test_description_covers_every_table(saved, load):
    saved("firm,importer,sales\n1,FR,2\n1,BE,3\n2,FR,4\nSource: survey\n", "firms.csv")
    text = describe(load('dataset = "france1986"\nfirms = "firms.csv"'))
    assert_says(text, "8 markets", "230,000", "3 rows of firms", "Source: survey", "Kramarz")
