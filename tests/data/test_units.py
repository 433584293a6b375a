"""Units in headings are kept, compared between tables, and converted where that is certain."""

import warnings

import pandas as pd
import pytest
from support.tables import assert_says, noted, refusal, table

import firmsim as fs
from firmsim import FirmsimWarning, read_sellers, read_world
from firmsim.data.inputs import Inputs
from firmsim.data.reader.units import unit_in, unit_named
from firmsim.data.table import read_table

pytestmark = pytest.mark.filterwarnings("error::firmsim.errors.FirmsimWarning")

RIGHT = [[[800, 70], [60, 300]]]


def trade(heading):
    return pd.DataFrame({"exporter": ["A", "B"], "importer": ["B", "A"], heading: [60, 70]})


def output(heading, factor=1000):
    return pd.DataFrame({"country": ["A", "B"], heading: [860 * factor, 370 * factor]})


@pytest.mark.parametrize(
    ("heading", "multiple", "currency"),
    [
        ("value (1000 USD)", 1e3, "USD"),
        ("TradeValue in 1000 USD", 1e3, "USD"),
        ("Trade Value (US$)", 1, "USD"),
        ("value_usd", 1, "USD"),
        ("valueUSD", 1, "USD"),
        ("Value ($'000)", 1e3, "$"),
        ("value (US$000)", 1e3, "USD"),
        ("value (£000s)", 1e3, "GBP"),
        ("value ($m)", 1e6, "$"),
        ("value (USD M)", 1e6, "USD"),
        ("value (M€)", 1e6, "EUR"),
        ("value [kEUR]", 1e3, "EUR"),
        ("value (MUSD)", 1e6, "USD"),
        ("Wert (Mio. Euro)", 1e6, "EUR"),
        ("value (1,000,000 CHF)", 1e6, "CHF"),
        ("value (10^6 USD)", 1e6, "USD"),
        ("value (100 million yuan)", 1e8, "CNY"),
        ("value (10,000 USD)", 1e4, "USD"),
        ("output (bn dollars)", 1e9, "$"),
        ("output (constant 2000 US$)", 1, "USD"),
        ("output (current LCU)", 1, "local currency"),
        ("output (thousands)", 1e3, None),
        ("value (hundred million USD)", 1e8, "USD"),
        ("Manufacturing (current US$)", 1, "USD"),
        ("valor (miles de USD)", None, "USD"),
        ("value (тыс. USD)", None, "USD"),
        ("value (TRY)", 1, "TRY"),
        ("2000", None, None),
        ("2000 [YR2000]", None, None),
        ("value (fob)", None, None),
        ("demand", None, None),
        ("bills", None, None),
        ("Wage bill", None, None),
        ("wage_bill", None, None),
        ("WageBill (USD)", 1, "USD"),
        ("Wage bill (1000 USD)", 1e3, "USD"),
        ("Wage bill (bill. USD)", 1e9, "USD"),
        ("Import bill ($m)", 1e6, "$"),
        ("imports, bill USD", 1e9, "USD"),
    ],
)
def test_headings(heading, multiple, currency):
    unit = unit_in(heading)
    assert (unit.multiple, unit.currency, unit.not_money) == (multiple, currency, None)
    assert unit_named(str(unit)) == unit


def test_thousands_and_dollars_are_converted():
    world = read_world(trade("value (1000 USD)"), output=output("output (USD)"))
    assert world.flows.tolist() == RIGHT
    assert world.unit == "1000 USD"
    assert noted(world, "converted from USD to 1000 USD")
    welfare = fs.solve(world, fs.EK(theta=4), shocks=[fs.Iceberg(0.9)]).countries["welfare"]
    assert welfare[0] == pytest.approx(1.00906, abs=5e-6)


def test_full_width_brackets():
    assert (
        read_world(trade("value (1000 USD)"), output=output("output（USD）")).flows.tolist()
        == RIGHT
    )


def test_a_row_of_units_counts_as_the_heading(saved):
    path = saved("country,output\n,million US$\nA,0.86\nB,0.37\n", "output.csv")
    assert read_world(trade("value (1000 USD)"), output=path).flows.tolist() == RIGHT


@pytest.mark.parametrize(
    ("flows_in", "output_in"),
    [
        ("1000 USD", "EUR"),
        ("1000 USD", "LCU"),
        ("thousands", "USD"),
        ("1000 current US$", "constant 2015 US$"),
    ],
)
def test_other_differences_are_refused_until_scale_settles_them(flows_in, output_in):
    warnings.filterwarnings("ignore", ".*Unless its countries share one")
    flows = trade(f"value ({flows_in})")
    gross = output(f"output ({output_in})")
    assert "scale.output = 0.001" in refusal(flows, output=gross)
    assert read_world(flows, output=gross, scale={"output": 0.001}).flows.tolist() == RIGHT


def test_a_currency_sign_in_the_cells_counts():
    gross = table("country output", "A €860", "B €370")
    assert "is in EUR" in refusal(trade("value (USD)"), output=gross)


def test_a_multiple_on_one_side_only_is_a_warning():
    with pytest.warns(FirmsimWarning, match="no stated unit"):
        world = read_world(trade("value (1000 USD)"), output=output("output", 1))
    assert world.flows.tolist() == RIGHT
    read_world(trade("value (1000 USD)"), output=output("output", 1), scale={"output": 1})
    read_world(trade("value (USD)"), output=output("output", 1))


def test_scale_is_not_applied_on_top_of_a_conversion():
    tables = {"flows": trade("value (1000 USD)"), "output": output("output (USD)")}
    assert read_world(**tables, scale={"output": 0.001}).flows.tolist() == RIGHT
    in_dollars = read_world(**tables, scale={"flows": 1000})
    assert ((in_dollars.flows / 1000).tolist(), in_dollars.unit) == (RIGHT, "USD")
    assert (read_world(**tables, scale=2).flows / 2).tolist() == RIGHT
    with pytest.warns(FirmsimWarning, match="Check scale"):
        read_world(**tables, scale={"output": 0.01})


@pytest.mark.parametrize("unit", ["kg", "1000 tonnes", "% of GDP", "USD per kg", "log"])
def test_an_amount_that_is_not_money_is_refused(unit):
    assert "not an amount of money" in refusal(trade(f"value ({unit})"), output=output("output"))
    assert "not an amount of money" in refusal(trade("value"), output=output(f"output ({unit})"))
    firms = pd.DataFrame({"firm": [1], "importer": ["A"], f"sales ({unit})": [1]})
    assert "not an amount of money" in refusal(firms, "firms", reader=read_table)


def test_the_weight_of_goods_is_not_a_sampling_weight():
    firms = pd.DataFrame({"firm": [1], "importer": ["A"], "sales": [5], "Weight (kg)": [900]})
    assert "columns = { weight = false }" in refusal(firms, "firms", reader=read_table)
    assert "weight" not in read_table(firms, "firms", columns={"weight": False})


def test_logarithms_and_percentages_are_not_taken_for_levels_and_ratios():
    assert "logarithm" in refusal(trade("distance (log)"), "covariates", reader=read_table)
    firms = pd.DataFrame({"firm": [1], "importer": ["A"], "sales": [5], "markup (%)": [25]})
    assert "Give the ratio" in refusal(firms, "firms", reader=read_table)
    firms = firms.drop(columns="markup (%)").assign(**{"Markup (ratio)": 1.25})
    assert read_table(firms, "firms")["markup"].tolist() == [1.25]


def test_home_shares_near_none_or_all_are_a_warning():
    with pytest.warns(FirmsimWarning, match="over 99.5% at home.*scale.output"):
        read_world(trade("value"), output=output("output"))
    tiny = table("exporter importer value", "A A 0.8", "A B 60", "B A 70", "B B 0.3")
    with pytest.warns(FirmsimWarning, match="no country buys over 1.1% at home"):
        read_world(tiny)


def test_firms_are_brought_to_the_unit_of_the_flows_or_the_sellers():
    firms = pd.DataFrame({"firm": [1], "importer": ["A"], "sales (USD)": [2500]})
    tables = {"flows": trade("value (1000 USD)"), "firms": firms}
    assert Inputs(tables=tables).firms["sales"].tolist() == [2.5]
    sellers = pd.DataFrame(
        {"exporter": ["A"], "importer": ["A"], "firms": [3], "mean_sales (USD million)": [1]}
    )
    assert Inputs(tables={"sellers": sellers, "firms": firms}).firms["sales"].tolist() == [0.0025]
    assert read_table(firms, "firms", unit="1000 USD")["sales"].tolist() == [2.5]
    assert_says(refusal(firms, "firms", reader=read_table, unit="EUR"), "scale.firms")


def test_firms_counted_in_thousands():
    sellers = pd.DataFrame({"exporter": ["A"], "importer": ["A"], "firms ('000)": [2.5]})
    assert read_sellers(sellers).firms.tolist() == [2500]


@pytest.mark.parametrize(
    ("heading", "options", "miles"),
    [
        ("distance", {}, 1609.344),
        ("distance", {"distance_unit": "km"}, 1000),
        ("distance (km)", {}, 1000),
        ("distance (metres)", {}, 1),
        ("distance_miles", {}, 1609.344),
        ("dist", {"distance_unit": "km"}, 1000),
        ("dist", {"columns": {"distance_km": "dist"}}, 1000),
        ("dist", {"columns": {"distance_miles": "dist"}}, 1609.344),
        ("distw", {"columns": {"distance": "distw"}, "distance_unit": "km"}, 1000),
        ("dist_km", {"columns": {"distance": "dist_km"}}, 1000),
    ],
)
@pytest.mark.parametrize("kind", ["covariates", "flows"])
def test_distance_is_in_the_unit_declared(kind, heading, options, miles):
    frame = read_table(trade("value").assign(**{heading: 1609.344}), kind, **options)
    assert frame["distance"].tolist() == pytest.approx([miles] * 2)
    assert frame.attrs["doubts"] == {}


def test_the_unit_of_a_mapped_distance_is_not_guessed():
    frame = read_table(trade("dist"), "covariates", columns={"distance": "dist"})
    assert 'distance_unit = "km"' in frame.attrs["doubts"]["distance"]
