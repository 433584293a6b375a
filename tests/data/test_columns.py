"""Which column is which, and in which direction goods move."""

import pandas as pd
import pytest
from support.tables import CLEAN, HEADER, assert_clean, assert_says, clean_frame, refusal, table

from firmsim import FirmsimWarning, read_world
from firmsim.data.reader.kinds import Kind
from firmsim.data.table import read_table

pytestmark = pytest.mark.filterwarnings("error::firmsim.errors.FirmsimWarning")


def headed(header):
    return clean_frame().set_axis(header.split(","), axis=1)


@pytest.mark.parametrize(
    "header",
    [
        "iso_o,iso_d,trade,tariff",
        "iso3_o,iso3_d,flow,tariffs",
        "Origin,Destination,Trade Value (US$),Tariff rate",
        "i,j,v,tariff",
    ],
)
def test_usual_names(header):
    assert_clean(read_world(headed(header)))


def test_baci(saved):
    path = saved("t,i,j,k,v,q\n2017,4,8,010121,   1.500,    NA\n2017,8,4,010129,2.25,3\n")
    assert read_table(path, "flows").iloc[0, :5].tolist() == ["4", "8", "010121", 2017, 1.5]


def test_i_and_j_alone_do_not_give_a_direction():
    assert "no column for exporter, importer" in refusal(headed("i,j,value,tariff"))


def test_mapping(saved):
    path = saved(CLEAN.replace(HEADER, "seller,buyer,usd,t"))
    assert_says(refusal(path), "'seller', 'buyer', 'usd', 't'", 'columns = { exporter = "..."')
    names = {"exporter": "Seller", "importer": "buyer", "value": "usd", "tariff": "t"}
    assert_clean(read_world(path, columns=names))
    assert_clean(read_world(path, columns={"flows": names}))
    assert "no column 'tx'" in refusal(path, columns=names | {"tariff": "tx"})
    assert "wrong way round" in refusal(path, columns={"seller": "exporter"})
    assert "Did you mean 'exporter'" in refusal(path, columns={"exportr": "seller"})
    assert "Did you mean 'flows'" in refusal(path, columns={"flow": names})


def test_mapping_outranks_the_usual_names():
    swapped = {"exporter": "importer", "importer": "exporter"}
    assert_clean(read_world(headed("importer,exporter,value,tariff"), columns=swapped))
    assert_clean(read_world(clean_frame(), columns={"tariff": False}), tariffs=False)


def test_two_candidates_are_not_chosen_between():
    frame = headed("exporter,importer,trade,tariff").assign(flow=1.0)
    assert_says(refusal(frame), "'trade', 'flow'", "value")
    assert "could each be the value" in refusal(headed("exporter,importer,value,Value"))


def test_an_optional_column_is_not_lost_to_its_spelling():
    assert "'tarrif' the tariff?" in refusal(headed("exporter,importer,value,tarrif"))
    with pytest.warns(FirmsimWarning, match="'applied_tariff' was not read as the tariff"):
        read_world(headed("exporter,importer,value,applied_tariff"))
    shock = table("importr value", "A 0.1")
    assert "'importr' the importer?" in refusal(shock, "shock", reader=read_table)


def test_reporter_and_partner_need_a_direction(saved):
    exports = saved(CLEAN.replace(HEADER, "reporter,partner,value,tariff"))
    assert_says(refusal(exports), "who sells to whom", 'direction = "exports"')
    assert_clean(read_world(exports, direction="exports"))
    assert_clean(read_world(headed("Partner ISO,Reporter ISO,value,tariff"), direction="imports"))
    assert "Did you mean 'exports'" in refusal(exports, direction="export")


def test_reported_exports_and_imports_are_never_mixed():
    exports = headed("reporterISO,partnerISO,primaryValue,tariff").assign(flowDesc="Export")
    imports = headed("partnerISO,reporterISO,primaryValue,tariff").assign(flowDesc="Import")
    both = pd.concat([exports, imports, exports.assign(flowDesc="Re-export")])
    assert_clean(read_world(both, direction="exports"))
    assert_clean(read_world(both, direction="imports"))
    assert "holds only 'Export'" in refusal(exports, direction="imports")
    assert "mixes" in refusal(both, columns={"exporter": "reporterISO", "importer": "partnerISO"})


def test_a_long_table_with_unknown_names_is_not_taken_for_a_matrix(saved):
    frame = table("a b c", "1 1 5", "1 2 1", "2 1 2", "2 2 5")
    assert "no column for" in refusal(frame, direction="exports")
    short = saved("reporter,partner,usd\nA,B,1\nB,A,2\nA,World,1\n")
    assert "a reporter and a partner" in refusal(short)


def test_panel_needs_a_year():
    panel = pd.concat([clean_frame().assign(year=1990, value=1), clean_frame().assign(year=1994)])
    assert_says(refusal(panel), "1990, 1994", "year = 1994")
    assert_says(refusal(panel, year=1991), "no rows for 1991", "1990, 1994")
    assert_clean(read_world(panel, year=1994))
    assert read_table(panel, "flows")["year"].value_counts().to_dict() == {1990: 9, 1994: 9}
    assert "no year column" in refusal(clean_frame(), year=1994)
    assert "whole number" in refusal(panel, year="1994")
    assert "not a year" in refusal(clean_frame().assign(year="1994/95"))


def test_the_year_applies_to_every_table():
    prices = table("country good year price", "NA rice 1990 1", "NA rice 1994 2")
    for flows, year in ((clean_frame().assign(year=1994), None), (clean_frame(), 1994)):
        assert read_world(flows, prices=prices, year=year).prices["price"].tolist() == [2]


def test_other_columns_are_typed_and_distance_is_in_miles(saved):
    text = (
        "iso_o;iso_d;distance_km;Common Language;rta;name\nA;B;1609,344;0,5;TRUE;x\nB;A;;;false;y"
    )
    frame = read_table(saved(text), "covariates")
    assert frame.iloc[0].tolist() == ["A", "B", 1000, 0.5, 1, "x"]
    assert frame[["distance", "common_language"]].iloc[1].isna().all()
    with pytest.warns(FirmsimWarning, match="too far for miles"):
        read_table(table("exporter importer distance", "A B 19000"), "covariates")


def test_a_kind_of_ones_own():
    kind = Kind("wages", ("country",), ("wage", "growth"), signed=("growth",), rates=("growth",))
    frame = read_table(table("Country Wage growth", "NA 2.5 −1.5%"), kind)
    assert frame.to_numpy().tolist() == [["NA", 2.5, -0.015]]


def test_shock_and_mapping_tables():
    shock = read_table(table("exporter tariff", "A 25%"), "shock")
    assert shock.to_dict("list") == {"exporter": ["A"], "value": [0.25]}
    with pytest.warns(FirmsimWarning, match="ignored 1 column: 'chapter'"):
        read_table(table("exporter chapter value", "A 01 0.1"), "shock")
    assert "not a rate" in refusal(table("exporter factor", "A 10%"), "shock", reader=read_table)
    assert "value or factor" in refusal(table("exporter x", "A 1"), "shock", reader=read_table)
    mapping = read_table(table("iso3 region", "NA Africa"), "mapping")
    assert mapping.to_dict("list") == {"country": ["NA"], "group": ["Africa"]}
    twice = table("country group", "NA Africa", "NA Asia")
    assert "duplicate of row 1" in refusal(twice, "mapping", reader=read_table)
