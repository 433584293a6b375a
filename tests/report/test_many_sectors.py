"""At WIOD's size, the report still shows the country and the sectors that a shock is about."""

import numpy as np
import pandas as pd
import pytest
from support.accounts import invented_table

import firmsim as fs
from firmsim.report.charts import equilibrium, industries
from firmsim.report.charts.country_rows import MOST_ROWS, largest
from firmsim.report.drawing import draw

COUNTRIES = [f"R{at}" for at in range(41)]
SECTORS = list("abcdefg")


@pytest.fixture(scope="module")
def tables():
    world = fs.read_input_output(invented_table(COUNTRIES, SECTORS))
    firms = {"g": {"kind": "melitz", "sigma": 5, "entry": "fixed"}}
    models = fs.sector_models(world, kind="ek", theta=8, sectors=firms)
    tariff = fs.Tariff(value=0.25, importer="R40", sector="g")
    return fs.solve(world, models, shocks=tariff).tables()


def labels(ticks):
    return [tick.get_text() for tick in ticks]


def test_every_industry_has_a_cell_and_the_country_of_the_shock_a_chart(tables):
    grid, by_sector = draw(industries, tables, {})
    axes = grid.figure.axes[0]
    sales = tables["industries"].pivot(index="country", columns="sector", values="sales")
    expected = sales.loc[labels(axes.get_yticklabels()), labels(axes.get_xticklabels())]
    assert expected.shape == (41, 7)
    cells = np.reshape(axes.collections[0].get_array(), expected.shape)
    np.testing.assert_allclose(cells, 100 * (expected - 1), atol=1e-9)
    assert by_sector.title == "Sectors: R40"
    assert draw(industries, tables, {"settings": {"home": "R1"}})[1].title == "Sectors: R1"


def test_every_country_has_a_bar_and_ricardian_sectors_do_not_dilute_the_firms(tables):
    charts = {chart.name: chart for chart in draw(equilibrium, tables, {})}
    assert len(charts["countries"].figure.axes[0].get_yticks()) == 41
    assert "Only g." in charts["varieties"].caption


def test_a_long_table_of_industries_starts_with_those_that_move_most(tables):
    listing = list(equilibrium.listings(tables, {}))[1]
    assert listing.hidden_rows
    assert listing.table.iloc[0][["country", "sector"]].tolist() == ["R40", "g"]


def test_a_row_whose_effects_cancel_is_kept():
    table = pd.DataFrame({"welfare": np.arange(2.0 * MOST_ROWS), "real_wage": 0.1})
    table.loc[0, "real_wage"] = -5
    shown, remark = largest(table)
    assert (shown.index[0], len(shown), bool(remark)) == (0, MOST_ROWS, True)
