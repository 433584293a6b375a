"""A unit in a title or in a column is used where it is certain, and never guessed."""

import pandas as pd
import pytest
from support.tables import assert_says, noted, refusal

from firmsim import FirmsimWarning, read_firms, read_world
from firmsim.data.reader.formats import opening
from firmsim.data.reader.layout import body
from firmsim.data.table import read_table

pytestmark = pytest.mark.filterwarnings("error::firmsim.errors.FirmsimWarning")

TRADE = pd.DataFrame({"exporter": ["A", "B"], "importer": ["B", "A"], "value (USD)": [600, 700]})
OUTPUT = pd.DataFrame({"country": ["A", "B"], "output": [8.6, 3.7]})  # in thousands
RIGHT = [[[8000, 700], [600, 3000]]]


def titled(title, frame=OUTPUT):
    return f"{title}\n{frame.to_csv(index=False)}"


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("Output, thousands of US dollars", "1000 USD"),
        ("Manufacturing output in millions of euros, by country", "1000000 EUR"),
        ("Table 3. Manufacturing\n(1,000,000 USD)", "1000000 USD"),
        ("Manufacturing (US Dollars, Millions)", "1000000 USD"),
        ("Manufacturing at constant prices\nUnit: $m", "1000000 constant $"),
        ("Manufacturing in 2017 (US dollars)", "USD"),
        ("Euro area manufacturing", ""),
        ("Top 1000 firms, USD", ""),
        ("Countries with output over 1 billion USD", ""),
        ("Total output: 100 million USD", ""),
        ("Output, 1000 million USD", ""),
        ("Output in millions of EUR, converted to USD", ""),
        ("Output in millions of EUR\nConverted to USD", ""),
        ("Unit: USD\nScale: millions", ""),
        ("Valor, USD, miles", ""),
        ("Output per worker, thousands of USD", ""),
        ("Output, thousands of tonnes", ""),
    ],
)
def test_titles(saved, title, unit):
    assert read_table(saved(titled(title)), "output").attrs["unit"] == unit


def test_a_title_converts_a_table_in_text_or_in_a_workbook(saved, tmp_path):
    title = "Output, thousands of US dollars"
    rows = [[title, None], list(OUTPUT), *OUTPUT.to_numpy().tolist()]
    pd.DataFrame(rows).to_excel(tmp_path / "output.xlsx", header=False, index=False)
    for path in (saved(titled(title)), tmp_path / "output.xlsx"):
        world = read_world(TRADE, output=path)
        assert world.flows.round(9).tolist() == RIGHT
        assert noted(world, "by its title, it is in 1000 USD")
        assert (
            read_world(TRADE, output=path, scale={"output": 1000}).flows.round(9).tolist() == RIGHT
        )
    assert "1000 EUR" in refusal(TRADE, output=saved(titled("Output, thousands of euros")))


def test_the_title_of_a_matrix(saved):
    path = saved("Trade (millions of euros)\n,A,B\nA,80,6\nB,7,30\n")
    assert read_world(path, direction="exports").unit == "1000000 EUR"


def test_a_title_that_speaks_of_another_column_is_not_taken(saved):
    path = saved(titled("Output, and GDP in millions of USD", OUTPUT.assign(gdp=5)))
    assert read_table(path, "output").attrs["unit"] == ""


def test_an_unclear_or_contradicted_title_warns(saved):
    in_ones = OUTPUT.assign(output=[8600, 3700])
    unclear = titled("Output (thousands, unless noted)", in_ones)
    with pytest.warns(FirmsimWarning, match="no unit was taken from 'Output"):
        assert read_world(TRADE, output=saved(unclear)).flows.tolist() == RIGHT
    contradicted = titled("Thousands of USD", in_ones.rename(columns={"output": "output (USD)"}))
    with pytest.warns(FirmsimWarning, match="by its title it is in 1000 USD"):
        assert read_world(TRADE, output=saved(contradicted)).flows.tolist() == RIGHT


def test_an_unclear_column_of_units_warns():
    output = OUTPUT.assign(output=[8600, 3700], unit="thousand USD, unless noted")
    with pytest.warns(FirmsimWarning, match="no unit was taken from 'thousand USD"):
        assert read_world(TRADE, output=output).flows.tolist() == RIGHT


def test_a_column_gives_the_unit():
    in_thousands = OUTPUT.rename(columns={"output": "output (thousands)"})
    for output in (OUTPUT.assign(unit="1000 USD"), in_thousands.assign(currency=["USD", "US$"])):
        assert read_world(TRADE, output=output).flows.round(9).tolist() == RIGHT
    assert_says(refusal(TRADE, output=OUTPUT.assign(currency="EUR")), "EUR", "scale.output")
    assert read_table(OUTPUT.assign(unit=["kg", "litres"]), "output").attrs["unit"] == ""


@pytest.mark.parametrize("units", [["USD", "EUR"], ["USD", "GHS"], ["USD", "1000 USD"]])
def test_rows_in_several_units_are_refused_until_scale_settles_them(units):
    output = OUTPUT.assign(output=[8600, 3700], currency=units)
    assert_says(refusal(TRADE, output=output), *units, "scale.output = 1")
    assert read_world(TRADE, output=output, scale={"output": 1}).flows.tolist() == RIGHT


def test_only_the_rows_that_are_needed_count():
    output = pd.DataFrame({"country": ["A", "B", "C"], "output": [8.6, 3.7, 1.0]})
    output["unit"] = ["1000 USD", "1000 USD", "EUR"]
    assert read_world(TRADE, output=output).flows.round(9).tolist() == RIGHT


def test_units_that_differ_between_pieces(monkeypatch):
    monkeypatch.setattr(opening, "BATCH_ROWS", 1)
    monkeypatch.setattr(body, "PIECE_BYTES", 1)
    output = pd.DataFrame({"country": "A", "sector": ["0101", "0102"], "output": [1.0, 2.0]})
    output["unit"] = ["1000 USD", "million USD"]
    assert "million USD" in refusal(output, "output", reader=read_table, sum_to=2)


def test_the_currency_of_an_invoice():
    firms = pd.DataFrame({"firm": ["a", "b"], "importer": "B", "currency": ["USD", "EUR"]})
    assert (
        read_firms(firms.assign(sales_eur=5.0), columns={"sales": "sales_eur"}).attrs["unit"]
        == "EUR"
    )
    with pytest.warns(FirmsimWarning, match="has rows in 'USD', 'EUR'"):
        assert read_firms(firms.assign(sales=5.0)).attrs["unit"] == ""


def test_a_table_that_is_read_again_keeps_its_unit():
    firms = pd.DataFrame({"firm": ["a"], "importer": "B", "sales (000s)": 5.0, "currency": "USD"})
    assert read_firms(read_firms(firms)).attrs["unit"] == "1000 USD"
