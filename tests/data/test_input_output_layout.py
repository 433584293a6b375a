"""An input-output table is named, and a matrix of flows between regions is read."""

import numpy as np
import pandas as pd
import pytest
from support.tables import assert_says, refusal

from firmsim import FirmsimWarning, read_input_output, read_world

pytestmark = pytest.mark.filterwarnings("error::firmsim.errors.FirmsimWarning")

TABLE = """\
,A_01,A_02,B_01,B_02,A_HFCE,B_HFCE
A_01,20,10,3,2,50,5
A_02,8,30,1,4,60,7
B_01,2,1,15,9,4,40
B_02,3,2,6,25,6,55
VA,57,67,46,57,0,0
"""
CORE = ["A_01", "A_02", "B_01", "B_02"]


def matrix(down, across):
    return pd.DataFrame(np.ones((len(down), len(across))), index=down, columns=across)


@pytest.mark.parametrize(
    "options",
    [{}, {"direction": "exports"}, {"direction": "exports", "drop": ["VA", "A_HFCE", "B_HFCE"]}],
)
def test_no_option_turns_industries_into_countries(saved, options):
    message = refusal(saved(TABLE), **options)
    assert_says(message, "is an input-output table", "'A_01'", "'A_HFCE'", "'VA'")
    assert "direction" not in message
    assert "drop" not in message


def test_the_remedy_works(saved):
    assert "read_input_output" in refusal(saved(TABLE))
    assert read_input_output(saved(TABLE)).flows.tolist() == [
        [[80, 7], [10, 64]],
        [[98, 11], [12, 86]],
    ]


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (["VA+TAXSUB", "OUT"], ["HFCE_A", "HFCE_B", "DISC", "OUT"]),
        (["A_TAXSUB", "B_TAXSUB", "VALU", "OUTPUT"], ["A_GGFC", "B_GGFC", "TOTAL"]),
        (["TLS", "VA", "OUT"], []),
        ([], ["A_c37", "B_c37"]),
    ],
)
def test_publishers_margins(rows, columns):
    table = matrix(CORE + rows, CORE + columns)
    assert "is an input-output table" in refusal(table, direction="exports")


def test_one_countrys_table():
    industries = ["Farming", "Mining", "Services"]
    table = matrix([*industries, "Value added"], [*industries, "Exports"])
    assert "is an input-output table" in refusal(table, direction="exports")


def test_a_table_of_real_size_is_named_by_its_header(saved):
    labels = [f"C{country}_{industry}" for country in range(30) for industry in range(45)]
    path = saved(matrix(labels[:60], labels).to_csv())
    assert "is an input-output table" in refusal(path)


def test_a_workbook_with_several_rows_of_labels(tmp_path):
    rows = [
        ["", "", "Farming", "Final consumption by households", "Gross fixed capital formation"],
        ["", "", "AUS", "AUS", "AUS"],
        ["Farming", "AUS", 1, 2, 3],
    ]
    pd.DataFrame(rows).to_excel(tmp_path / "wiot.xlsx", header=False, index=False)
    assert "is an input-output table" in refusal(tmp_path / "wiot.xlsx")


def test_the_intermediate_block_alone_could_be_regions():
    with pytest.warns(FirmsimWarning, match="intermediate block of an input-output table"):
        assert read_world(matrix(CORE, CORE), direction="exports").countries == tuple(CORE)


@pytest.mark.parametrize(
    "regions",
    [
        ["VA", "MD", "DC", "TLS", "HH"],
        ["US_VA", "US_TX", "CA_ON", "CA_QC"],
        ["DE1", "DE2", "FR1", "FR2"],
        ["North Korea", "South Korea", "North Africa", "South Africa", "Japan", "China"],
        ["North Dakota", "South Dakota", "North America", "West Asia"],
        ["R_1", "R_2", "R_3"],
    ],
)
def test_regions_are_read_without_a_word(regions):
    assert set(read_world(matrix(regions, regions), direction="exports").countries) == set(regions)


def test_a_region_that_only_exports_can_be_dropped():
    table = matrix(["MD", "DC", "VA"], ["MD", "DC"])
    assert read_world(table, direction="exports", drop="VA").countries == ("DC", "MD")
