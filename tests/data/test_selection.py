"""Which rows are read, and which table gives domestic sales."""

import pandas as pd
import pytest
from support.tables import assert_says, noted, refusal, table

import firmsim as fs
from firmsim import FirmsimWarning, read_sellers, read_world
from firmsim.data.inputs import Inputs
from firmsim.data.table import read_table

pytestmark = pytest.mark.filterwarnings("error::firmsim.errors.FirmsimWarning")

FLOWS = table("exporter importer value", "A A 800", "A B 60", "B A 70", "B B 300")
ABROAD = FLOWS.iloc[1:3]
OUTPUT = table("country output", "A 860", "B 370")
RIGHT = [[[800, 70], [60, 300]]]
CUSTOMS = table("reporter partner flow value", "A B Import 70", "B A Import 60", "A A Import 5")


def test_reimports_are_refused_until_output_prevails():
    options = {"output": OUTPUT, "direction": "imports"}
    assert_says(refusal(CUSTOMS, **options), "re-imports", "A (5 against 800)")
    world = read_world(CUSTOMS, **options, domestic="output")
    assert world.flows.tolist() == RIGHT
    welfare = fs.solve(world, fs.EK(theta=4), shocks=[fs.Iceberg(0.9)]).countries["welfare"]
    assert welfare[0] == pytest.approx(1.00906, abs=5e-6)
    assert read_world(CUSTOMS, **options, domestic="flows").flows[0, 0, 0] == 5


def test_reimports_are_seen_under_any_headings():
    flows = table("exporter importer value", "A A 5", "A B 60", "B A 70")
    assert "re-imports" in refusal(flows, output=OUTPUT)


def test_reimports_with_no_output_are_a_warning():
    both = pd.concat([CUSTOMS, table("reporter partner flow value", "B B Import 4")])
    with pytest.warns(FirmsimWarning, match="re-imports"):
        read_world(both, direction="imports")
    with pytest.warns(FirmsimWarning, match="re-imports"):
        read_world(CUSTOMS, output=OUTPUT.iloc[1:], direction="imports")


@pytest.mark.parametrize("drop", [(), "C"])
@pytest.mark.parametrize("gap", ["..", "", "confidential", "-1"])
def test_a_gap_in_the_output_of_a_country_that_is_not_used(saved, drop, gap):
    text = f"Name,Country Code,2019,2020\na,A,850,860\nb,B,360,370\nc,C,..,{gap}\nw,WLD,1210,1230\n"
    columns = {"output": {"country": "Country Code", "output": "2020"}}
    world = read_world(ABROAD, output=saved(text), columns=columns, drop=drop)
    assert world.flows.tolist() == RIGHT


def test_gaps_matter_only_where_they_are_needed():
    gap = table("country output", "A 860", "B ..")
    assert read_world(FLOWS, output=gap).flows.tolist() == RIGHT
    assert "no output for B" in refusal(ABROAD, output=gap)
    untraded = table("country sector output", "A x 860", "B x 370", "A y 5", "B y ..")
    assert "no output for B in y" in refusal(ABROAD.assign(sector="x"), output=untraded)


def test_gaps_in_prices_and_covariates_of_other_countries():
    prices = table("country good price", "A rice 1", "B rice 2", "C rice 0", "D rice x")
    covariates = table("exporter importer distance", "A B 5", "A C -9", "C A 1", "C A 1")
    tables = {"flows": FLOWS, "prices": prices, "covariates": covariates}
    world = read_world(**tables)
    assert (world.prices["price"].tolist(), len(world.covariates)) == ([1, 2], 1)
    assert Inputs(tables=tables).prices["price"].tolist() == [1, 2]


def test_text_in_another_year_or_a_dropped_row_stops_nothing():
    panel = pd.concat([FLOWS.assign(year=1, value="secret"), FLOWS.assign(year=2)])
    assert read_world(panel, year=2).flows.tolist() == RIGHT
    wider = pd.concat([FLOWS, table("exporter importer value", "A C secret")])
    assert read_world(wider, drop="C").flows.tolist() == RIGHT


def test_keep_chooses_countries_and_sectors_in_every_table():
    wider = pd.concat([FLOWS, table("exporter importer value", "A C 1", "C A 1", "A World 9")])
    flows = pd.concat([wider.assign(sector="x"), wider.assign(sector="y")])
    sellers = table("exporter importer sector firms", "A B x 3", "A C x 1", "A B y 2")
    world = read_world(flows, sellers=sellers, keep=["A", "B", "x"])
    assert (world.flows.tolist(), world.sellers[0, 1, 0]) == (RIGHT, 3)
    assert noted(world, "not in keep")
    assert read_world(flows, keep=["A", "B"]).sectors == ("x", "y")
    assert read_sellers(sellers, keep=["A", "C", "x"], drop=()).markets == ("C",)
    assert "Unknown label to keep" in refusal(flows, keep=["A", "B", "Z"])


def test_a_code_that_is_both_a_country_and_a_sector():
    flows = table("exporter importer sector value", "12 12 12 1", "12 12 13 2", "4 4 13 3")
    assert "keep.countries" in refusal(flows, keep="12")
    assert read_world(flows, keep={"countries": "12"}).flows.sum() == 3
    assert read_world(flows, drop={"sectors": "12"}).flows.sum() == 5
    with pytest.warns(FirmsimWarning, match="Both were dropped"):
        read_world(flows, drop="12")


def test_a_year_that_only_the_firms_have():
    firms = table("firm importer year sales", "1 A 2010 100", "1 B 2010 20", "1 A 2011 90")
    inputs = Inputs(tables={"flows": FLOWS, "firms": firms}, options={"year": 2010})
    assert inputs.world.flows.tolist() == RIGHT
    assert inputs.firms["sales"].tolist() == [100, 20]


def test_missing_flows_are_left_out_of_a_table_but_not_of_a_world():
    flows = FLOWS.assign(tariff=0).replace("60", "NA")
    read = read_table(flows, "flows", missing="drop")
    assert read["value"].tolist() == [800, 70, 300]
    assert read.attrs["missing"] == ({"exporter": "A", "importer": "B"},)
    with pytest.raises(fs.InputError, match="a World needs every flow"):
        _ = Inputs(tables={"flows": flows}, options={"missing": "drop"}).world


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ";"])
@pytest.mark.parametrize(("quote", "names"), [('"', "1234"), ("", "1234"), ('"', "wxyz")])
def test_the_row_names_that_r_writes(saved, delimiter, quote, names):
    def line(labels, *numbers):
        return delimiter.join([*(f"{quote}{label}{quote}" for label in labels), *numbers])

    rows = [line([name, *row[:2]], row[2]) for name, row in zip(names, FLOWS.values, strict=True)]
    path = saved("\n".join([line(FLOWS.columns), *rows]) + "\n")
    assert read_world(path).flows.tolist() == RIGHT


def test_a_matrix_that_r_writes(saved):
    path = saved('"A" "B"\n"A" 800 60\n"B" 70 300\n')
    assert read_world(path, direction="exports").flows.tolist() == RIGHT


@pytest.mark.parametrize(
    "rows", ["A,860,5\nB,370,5", '"A",860,5\n"B",370,5', "1,860,5\n2,370,5", "1,86,000\n2,37,000"]
)
def test_split_numbers_are_not_taken_for_row_names(saved, rows):
    path = saved(f'"country","output"\n{rows}\n')
    assert "more cells than the header" in refusal(path, "output", reader=read_table)
