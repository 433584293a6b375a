"""The tables that go with the flows land on the right axes."""

import numpy as np
import pytest
from support.tables import assert_says, noted, refusal, table

from firmsim import FirmsimWarning, read_world

pytestmark = pytest.mark.filterwarnings("error::firmsim.errors.FirmsimWarning")

LINKS = ("A A s2 50", "A B s2 5", "B A s2 7", "B B s2 60", "A A s10 80", "B B s10 90")
FLOWS = table("exporter importer sector value", *LINKS)
INPUTS = "country input sector share"


def test_a_sector_need_not_be_traded():
    world = read_world(FLOWS)
    assert world.sectors == ("s2", "s10")
    assert world.flows.tolist() == [[[50, 7], [5, 60]], [[80, 0], [0, 90]]]


def test_zero_domestic_sales_in_one_sector():
    assert noted(read_world(FLOWS.drop(index=0)), "domestic sales are zero for A in s2")
    with pytest.warns(FirmsimWarning, match="no country has domestic flows in 's2'"):
        read_world(FLOWS.drop(index=[0, 3]))


def test_a_total_sector_is_refused():
    assert "total of the other sectors" in refusal(FLOWS.replace("s10", "TOTAL"))


def test_output_by_sector():
    output = table("country sector output", "A s2 55", "B s2 67", "A s10 80", "B s10 90")
    abroad = FLOWS.iloc[1:3]
    derived = read_world(abroad, output=output)
    assert noted(derived, "'s10' with output but no rows, taken as not traded")
    assert "total of the other sectors" in refusal(abroad, output=output.replace("s10", "Total"))
    assert "unknown sector 'S2'" in refusal(abroad, output=output.replace("s2", "S2"))
    np.testing.assert_array_equal(derived.flows, read_world(FLOWS).flows)
    assert "no sector column" in refusal(FLOWS, output=table("country output", "A 1", "B 2"))


def test_inputs():
    world = read_world(FLOWS, inputs=table(INPUTS, "A s10 s2 0.25", "B s2 s2 0.5"))
    assert world.inputs.tolist() == [[[0, 0], [0.25, 0]], [[0.5, 0], [0, 0]]]


@pytest.mark.parametrize(
    ("rows", "parts"),
    [
        (["A s2 s2 25", "B s2 s2 0.5"], ["row 1", "above 1", "percentages"]),
        (["A s2 s2 0.6", "A s10 s2 0.6", "B s2 s2 0.5"], ["sum above 1 for A in s2 (1.2)"]),
        (["A s2 s2 0.4", "A s10 s2 0.6", "B s2 s2 1"], ["shares of spending on inputs"]),
        (["A s2 s2 0.5"], ["no rows for 'B'"]),
        (["A s2 s2 0.5", "b s2 s2 0.5"], ["row 2", "unknown country 'b' (nearest match: 'B')"]),
        (["A s2 s2 0.5", "B s1 s2 0.5"], ["row 2", "unknown sector 's1' (nearest match: 's10')"]),
    ],
)
def test_faulty_inputs(rows, parts):
    assert_says(refusal(FLOWS, inputs=table(INPUTS, *rows)), "inputs DataFrame", *parts)


def test_final_demand():
    header = "country sector share"
    world = read_world(FLOWS, final_demand=table(header, "A s2 0.33", "A s10 0.66", "B s10 1"))
    np.testing.assert_allclose(world.final_demand, [[1 / 3, 2 / 3], [0, 1]])
    assert noted(world, "scaled to sum to 1")
    assert "B (100)" in refusal(FLOWS, final_demand=table(header, "A s2 1", "B s2 100"))


def test_sector_parameters(saved):
    path = saved("Sector;Kind;Theta;entry\ns2;melitz;4,5;fixed\ns10;ek;;\n", "sectors.csv")
    world = read_world(FLOWS, sectors=path)
    assert world.parameters == {
        "s2": {"kind": "melitz", "theta": 4.5, "entry": "fixed"},
        "s10": {"kind": "ek"},
    }
    assert noted(world, "theta of s10")


def test_factors():
    rows = ("A land s2 1", "A labour s2 3", "A labour s10 4", "B labour s2 5", "B land s10 6")
    header = "country factor sector value"
    world = read_world(FLOWS, factors=table(header, *rows))
    assert world.factors == ("labour", "land")
    assert world.factor_payments.tolist() == [[[3, 4], [1, 0]], [[5, 0], [0, 6]]]
    assert "B in s10" in refusal(FLOWS, factors=table(header, *rows[:-1]))
    alike = read_world(FLOWS, factors=table("country factor value", "A land 1", "B land 2"))
    assert alike.factor_payments.tolist() == [[[1, 1]], [[2, 2]]]


def test_sellers():
    header = "exporter importer sector firms"
    counts = read_world(FLOWS, sellers=table(header, "A B s2 12")).sellers
    assert (counts[0, 1, 0], np.isnan(counts).sum()) == (12, 7)
    assert "no flow" in refusal(FLOWS, sellers=table(header, "A B s10 12"))
    assert "no firms" in refusal(FLOWS, sellers=table(header, "A B s2 0"))


def test_a_price_of_zero_is_refused():
    assert "price is 0" in refusal(FLOWS, prices=table("country good price", "A rice 0"))


def test_options_by_table_and_files_of_one_name(tmp_path, saved):
    (tmp_path / "other").mkdir()
    flows = saved(FLOWS.to_csv(index=False), "data.csv")
    prices = saved("land;good;p\nA;rice;1.500\n", "other/data.csv")
    columns = {"country": "land", "prices": {"price": "p"}}
    world = read_world(flows, prices=prices, columns=columns, decimal={"prices": ","})
    assert world.prices["price"].tolist() == [1500]
    assert len(set(world.checksums.values())) == 2
