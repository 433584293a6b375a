"""Each fault in the data is named, with its remedy."""

import numpy as np
import pandas as pd
import pytest
from support.tables import (
    CLEAN,
    COUNTRIES,
    FLOWS,
    assert_clean,
    assert_says,
    clean_frame,
    noted,
    refusal,
    table,
)

import firmsim as fs
from firmsim import FirmsimWarning, read_sellers, read_world

pytestmark = pytest.mark.filterwarnings("error::firmsim.errors.FirmsimWarning")

FAULTS = {
    "negative": (CLEAN.replace("3000", "-3000"), "row 4", "importer NA", "negative (-3000)"),
    "infinite": (CLEAN.replace("3000", "inf"), "row 4", "infinite"),
    "overflow": (CLEAN.replace("3000", "1e999"), "row 4", "infinite"),
    "empty": (CLEAN.replace("3000", ""), "row 4", "not the same as zero", "write 0"),
    "missing": (CLEAN.replace("3000", "NA"), "row 4", "not the same as zero"),
    "nan": (CLEAN.replace("3000", "NaN"), "row 4", "not the same as zero"),
    "empty tariff": (CLEAN.replace("0.041", ""), "row 3", "tariff is empty"),
    "duplicate": (CLEAN + "036,NA,1,0\n", "row 11", "duplicate of row 4", "add them up"),
    "world": (CLEAN + "NA,World,9,0\n", "row 11", "counted twice", 'drop = ["World"]'),
    "total": (CLEAN + "TOTAL,NA,9,0\n", "row 11", 'drop = ["TOTAL"]'),
    "case": (CLEAN.replace("NA,036", "Na,036"), "row 8", "'Na' differs from 'NA'"),
    "inner space": (CLEAN.replace("NA,036", "N A,036"), "row 8", "'N A' differs from 'NA'"),
    "curly quote": (CLEAN.replace("'", "’", 1), "row 3", "punctuation"),
    "lost zero": (CLEAN.replace("NA,036", "NA,36"), "row 8", "'36' (nearest match: '036')"),
    "only exports": (CLEAN + "ZW,NA,1,0\n", "row 11", "'ZW' only exports", 'drop = ["ZW"]'),
    "only imports": (CLEAN + "NA,ZW,1,0\n", "row 11", "'ZW' only imports"),
    "one without home": (CLEAN.replace("NA,NA,900,0\n", ""), "no domestic flows for 'NA'"),
    "zero at home": (CLEAN.replace("900", "0"), "no domestic flows for 'NA'", "output ="),
    "one percentage": (CLEAN.replace(",0.25", ",25"), "row 5", "looks like a percentage"),
    "domestic tariff": (CLEAN.replace("900,0", "900,0.1"), "row 10", "domestic sales"),
    "tariff of -1": (CLEAN.replace(",0.25", ",-1"), "row 5", "above -1"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_named(saved, fault):
    content, *parts = FAULTS[fault]
    assert_says(refusal(saved(content)), "flows.csv", *parts)


def test_drop(saved):
    path = saved(CLEAN + "NA,World,9,0\nZW,NA,,0\n")
    world = read_world(path, drop=["World", "ZW"])
    assert_clean(world)
    assert noted(world, "dropped 2 rows of 'World', 'ZW'")
    assert "Did you mean 'World'" in refusal(path, drop="world")


def test_absent_pair_is_zero(saved):
    world = read_world(saved(CLEAN.replace("Côte d'Ivoire,NA,0,0.05\n", "")))
    np.testing.assert_array_equal(world.flows, FLOWS)
    assert noted(world, "1 absent pair taken as zero")


def test_one_way_trade_with_domestic_sales_is_a_caveat():
    with pytest.warns(FirmsimWarning) as caught:
        read_world(table("exporter importer value", "A A 5", "B B 5", "A B 1"))
    assert_says(" ".join(str(each.message) for each in caught), "'A' only exports", "'B' only imp")
    assert caught[0].filename == __file__


def test_tariffs_in_percent():
    frame = clean_frame().assign(tariff=lambda each: (each["tariff"] * 100).round(6))
    assert_says(refusal(frame), "row 2", "4.1", 'tariff_unit = "percent"')
    assert_clean(read_world(frame, tariff_unit="percent"))
    assert read_world(frame, tariff_unit="fraction").tariffs.max() == 25
    assert "subtract 1" in refusal(clean_frame().assign(tariff=lambda each: each["tariff"] + 1))


def test_a_tariff_peak_is_noted_and_a_subsidy_is_a_caveat(saved):
    assert noted(read_world(saved(CLEAN.replace(",0.25", ",2.7"))), "up to 270%")
    with pytest.warns(FirmsimWarning, match="row 5, read as import subsidies"):
        assert read_world(saved(CLEAN.replace(",0.25", ",-0.25"))).tariffs.min() == -0.25


def test_an_empty_tariff_column_is_a_caveat():
    with pytest.warns(FirmsimWarning, match="ignored the empty column 'tariff'"):
        assert_clean(read_world(clean_frame().assign(tariff=np.nan)), tariffs=False)


def abroad():
    return clean_frame().query("exporter != importer")


def output():
    return pd.DataFrame({"country": COUNTRIES, "output": FLOWS[0].sum(axis=0)})


def test_domestic_flows_from_output(saved):
    assert_says(refusal(abroad()), "no domestic flows.", "output")
    world = read_world(abroad(), output=output())
    assert_clean(world)
    assert noted(world, "3 domestic flows derived")
    assert_clean(read_world(saved(CLEAN.replace("900", "")), output=output()))
    assert "not the same as zero" in refusal(saved(CLEAN.replace("3000", "")), output=output())


def test_exports_above_output_are_named():
    small = output().assign(output=[3000, 1e4, 78])
    assert_says(
        refusal(abroad(), output=small),
        "036 (exports 3020.25, output 3000)",
        "NA (exports 78.75, output 78)",
        "same units",
    )
    assert "no output for NA" in refusal(abroad(), output=output().iloc[:2])


def test_given_domestic_flows_outrank_output():
    with pytest.warns(FirmsimWarning, match="disagree"):
        assert_clean(read_world(clean_frame(), output=output().assign(output=1e7)))


def test_labels_that_do_not_match_between_files():
    renamed = output().replace({"036": "36", "Côte d'Ivoire": "Cote d'Ivoire"})
    assert_says(
        refusal(abroad(), output=renamed),
        "output DataFrame, row 1",
        "'36' (nearest match: '036')",
        """(nearest match: "Côte d'Ivoire")""",
    )


def test_a_table_may_cover_more_countries():
    wider = pd.concat([output(), pd.DataFrame({"country": ["NE"], "output": [1.0]})])
    world = read_world(abroad(), output=wider)
    assert_clean(world)
    assert noted(world, "dropped 'NE'")


def test_a_table_that_covers_other_countries_is_a_caveat():
    prices = table("country good price", "NA rice 1", "Chad rice 2")
    with pytest.warns(FirmsimWarning, match="dropped 'Chad'.*lacks '036'"):
        assert read_world(clean_frame(), prices=prices).prices["country"].tolist() == ["NA"]
    assert "unknown country 'Chad'" in refusal(clean_frame(), prices=prices.iloc[1:])


def test_labels_survive_our_own_outputs(tmp_path):
    labels = {"Côte d'Ivoire": '=Korea, "Rep."'}
    world = read_world(clean_frame().replace(labels).assign(sector="01"))
    equilibrium = fs.solve(world, fs.EK(theta=4, sigma=2))
    folder = equilibrium.save(tmp_path / "out", report=False)
    again = read_world(folder / "flows.csv", columns={"value": "baseline"})
    assert (again.countries, again.sectors) == (("036", '=Korea, "Rep."', "NA"), ("01",))
    np.testing.assert_allclose(again.flows, equilibrium.world.flows, rtol=1e-9)


def test_sellers():
    rows = ("FR US 7 2.5", "FR FR 230 1", "FR BE 17 0.5")
    sellers = read_sellers(table("exporter importer firms mean_sales", *rows))
    assert (sellers.exporter, sellers.markets) == ("FR", ("US", "FR", "BE"))
    assert (sellers.firms.tolist(), sellers.mean_sales.tolist()) == ([7, 230, 17], [2.5, 1, 0.5])
    assert sellers.sellers_ratio is None
    header = "exporter importer firms"
    assert noted(read_sellers(table(header, "FR US 7")), "no home row")
    assert "2 exporters" in refusal(table(header, "FR US 7", "DE US 9"), reader=read_sellers)
    assert "total" in refusal(table(header, "FR US 7", "FR World 9"), reader=read_sellers)
