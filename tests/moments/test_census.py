"""Plant censuses as they come, against pandas and against the same plants by market."""

import numpy as np
import pandas as pd
import pytest
from support.commands import firmsim, write_config
from support.populations import MODELS, pick, random_world

import firmsim as fs

pytestmark = pytest.mark.filterwarnings("error::firmsim.FirmsimWarning")


@pytest.fixture(scope="module")
def census():
    rng = np.random.default_rng(0)
    plants = 600
    sales = rng.lognormal(8, 1.3, plants)
    exports = sales * rng.beta(1, 5, plants) * (rng.random(plants) < np.log(sales) / 30)
    exports[:3] = sales[:3]
    materials = sales * rng.uniform(0.3, 0.8, plants)
    wages = (sales - materials) * rng.uniform(0.2, 0.9, plants)
    return pd.DataFrame(
        {
            "plant": [f"p{k}" for k in range(plants)],
            "sales": sales,
            "exports": exports,
            "employment": np.ceil(wages / rng.lognormal(3, 0.3, plants)),
            "wages": wages,
            "materials": materials,
        }
    )


def facts(moments, column="value"):
    rows = pick(moments, market="")
    return dict(zip(rows["moment"] + rows["group"], rows[column], strict=True))


def observed(table, **options):
    return facts(fs.observed_moments(table, home="US", **options))


def in_pandas(plants, labour="employment"):
    weight = plants.get("weight", pd.Series(1.0, plants.index))

    def mean(values):
        return np.average(values, weights=weight[values.index])

    exporter = plants["exports"] > 0
    at_home = plants["sales"] - plants["exports"]
    per_worker = (plants["sales"] - plants["materials"]) / plants[labour]
    logs = np.log(per_worker[(per_worker > 0) & (plants[labour] > 0)])
    cost = (plants["wages"] + plants["materials"]).dropna()
    return {
        "firms": weight.sum(),
        "export_fraction": mean(exporter),
        "size_advantage": mean(at_home[exporter]) / mean(at_home[~exporter]),
        "export_intensity0-10": mean((plants["exports"] < 0.1 * plants["sales"])[exporter]),
        "productivity_advantage": np.expm1(mean(logs[exporter]) - mean(logs[~exporter])),
        "log_productivity_sd": np.sqrt(mean((logs - mean(logs)) ** 2)),
        "mean_markup": mean(plants["sales"][cost.index] / cost),
        "labour_share": mean(plants["wages"][cost.index]) / mean(cost),
    }


def assert_agree(ours, theirs):
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs, rel=1e-9)


def test_bejks_facts_come_straight_from_the_plants(census):
    assert_agree(observed(census), in_pandas(census))
    assert_agree(observed(census.drop(columns="plant")), in_pandas(census))
    assert_agree(observed(census.drop(columns="employment")), in_pandas(census, "wages"))
    survey = census.assign(weight=1 + census.index % 7)
    assert_agree(observed(survey), in_pandas(survey))

    moments = fs.observed_moments(census, home="US")
    assert set(moments["market"]) == {"", "US"}
    assert not moments["moment"].isin(["string", "mean_markets", "left_out"]).any()
    shuffled = fs.observed_moments(census.sample(frac=1, random_state=0), home="US")
    pd.testing.assert_frame_equal(moments, shuffled)


def test_the_error_of_the_productivity_advantage_is_that_of_two_means(census):
    moments = fs.observed_moments(census, home="US")
    logs = np.log((census["sales"] - census["materials"]) / census["employment"])
    two_means = np.hypot(*logs.groupby(census["exports"] > 0).sem())
    expected = two_means * (1 + facts(moments)["productivity_advantage"])
    error = facts(moments, "std_error")["productivity_advantage"]
    assert abs(np.log(error / expected)) < 4 / np.sqrt(2 * 31)


def test_plants_that_cannot_be_used_are_counted_and_named(census):
    faulty = census.copy()
    faulty.loc[[10, 11], "sales"] = [0, np.nan]
    faulty.loc[20, "exports"] = np.nan
    faulty.loc[30, "exports"] = 2 * faulty.loc[30, "sales"]
    faulty.loc[[40, 41], "employment"] = [0, np.nan]
    faulty.loc[[50, 51], "materials"] = [1.5 * faulty.loc[50, "sales"], np.nan]
    with pytest.warns(fs.FirmsimWarning) as caught:
        moments = fs.observed_moments(faulty, home="US")
    assert_agree(facts(moments), in_pandas(faulty.drop([10, 11, 20, 30])))
    assert pick(moments, moment="left_out").set_index("group")["value"].to_dict() == {
        "no_sales": 2,
        "no_exports_figure": 1,
        "exports_above_sales": 1,
        "no_labour": 2,
        "no_value_added": 2,
        "no_markup": 1,
    }
    said = [str(each.message) for each in caught]
    assert "1 plant with exports above sales, first row 31 (plant p30)" in said[0]
    assert set(said) <= set(moments.attrs["notes"])


def by_market(census):
    at_home = census.assign(importer="US", sales=census["sales"] - census["exports"])
    abroad = census.assign(importer="CA", sales=census["exports"])
    rows = pd.concat([at_home, abroad], ignore_index=True).query("sales > 0")
    return rows.rename(columns={"plant": "firm"}).drop(columns="exports")


def test_a_table_by_market_may_repeat_each_firms_costs(census):
    rows = by_market(census)
    assert_agree(observed(rows), in_pandas(census))
    with pytest.warns(fs.FirmsimWarning, match="'employment' was not used: it differs"):
        ours = observed(rows.assign(employment=rows["sales"]))
    assert_agree(ours, in_pandas(census, "wages"))


def test_a_markup_below_one_is_named_and_kept(census):
    markup = np.random.default_rng(0).uniform(0.7, 2, len(census))
    markup[:2] = [1.5, 0.99]
    rows = by_market(census.assign(markup=markup))[["firm", "importer", "sales", "markup"]]
    with pytest.warns(fs.FirmsimWarning, match=r"first 0\.99 in row \d+ \(firm p1, importer CA\)"):
        ours = observed(rows.sort_values("firm"), labour_share=0.4)
    assert ours["mean_markup"] == pytest.approx(markup.mean())
    assert ours["markup_percentile10"] == pytest.approx(np.quantile(markup, 0.1), abs=0.01)
    assert ours["log_productivity_sd"] == pytest.approx(np.log(markup - 0.6).std())


def test_labours_share_is_never_taken_as_one_in_silence(census):
    markups = census[["plant", "sales", "exports"]].assign(markup=1 + census["sales"] / 1e5)
    with pytest.warns(fs.FirmsimWarning, match="labour as all of variable cost"):
        understated = observed(markups)["productivity_advantage"]
    assert observed(markups, labour_share=0.25)["productivity_advantage"] > 2 * understated
    with pytest.warns(fs.FirmsimWarning, match="labour_share changes nothing"):
        assert_agree(observed(census, labour_share=0.25), in_pandas(census))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(capital=1.0), "do not use 'capital'"),
        (lambda t: by_market(t).assign(age=3), "do not use 'age'"),
        (lambda t: t.assign(importer=t.index % 2, exporter=1), "use 'importer', 'exporter'"),
        (
            lambda t: t.rename(columns={"plant": "firm"}).assign(importer=0, exporter=1),
            "use 'importer', 'exporter'",
        ),
        (lambda t: t.drop(columns="materials"), "do not use employment or wages"),
        (lambda t: t.assign(wages=t["wages"] / t["employment"]), "whole wage bill"),
        (lambda t: t.assign(wages=t["wages"] * 1000), "in the money of sales"),
        (lambda t: t.rename(columns={"wages": "wages (1000s)"}), "may differ in unit"),
        (lambda t: t.assign(sector=t.index % 2, plant=t.index // 2), "in several sectors"),
    ],
)
def test_no_column_is_passed_over_or_misread_without_a_word(census, change, message):
    with pytest.warns(fs.FirmsimWarning, match=message):
        moments = fs.observed_moments(change(census), home="US")
    assert pick(moments, sector="all", moment="firms")["value"].item() == len(census)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(wages=t["wages"].mask(t.index == 4, -9)), r"row 5 \(plant p4\).*-9"),
        (lambda t: t.assign(sales=t["sales"].astype(str).mask(t.index == 4, "ten")), "row 5"),
        (lambda t: pd.concat([t, t.sum().to_frame().T.assign(plant="z")]), "row 601.*a total"),
        (lambda t: t.replace("p7", "Total"), "row 8.*a total"),
        (lambda t: t.assign(plant="a"), "row 2 .* a duplicate of row 1"),
        (lambda t: t.assign(exports=t["exports"].replace(0, np.nan)), "Write 0 for a plant"),
        (lambda t: t.assign(exports=np.sign(t["exports"])), "an indicator"),
        (lambda t: t.assign(exports=t["exports"] / t["sales"]), "a share of sales"),
        (lambda t: t.rename(columns={"exports": "exports (%)"}), "not an amount of money"),
        (lambda t: t.rename(columns={"exports": "abroad"}), "no column for exports"),
        (lambda t: t[:30].rename(columns={"plant": "sector"}), "like totals and not plants"),
        (lambda t: t.assign(year=2018 + t.index % 2), "Choose one, as in year = 2019"),
        (lambda t: t.assign(exports=2 * t["sales"]), "no plant that can be used"),
        (lambda t: t.assign(country=np.where(t.index % 2, "CA", "MX")), "Unknown country"),
        (
            lambda t: t.rename(columns={"sales": "sales (EUR)", "wages": "wages (USD)"}),
            "different money",
        ),
    ],
)
def test_a_bad_census_is_refused_with_its_row_or_remedy(census, change, message):
    with pytest.raises(fs.InputError, match=message):
        observed(change(census))


def test_a_file_keeps_its_own_headings_units_and_row_numbers(census, tmp_path):
    theirs = census.assign(materials=census["materials"] * 1000, employment=0.0)
    theirs.loc[1:, "employment"] = census["employment"]
    theirs.columns = [
        "ID",
        "Revenue (1000 USD)",
        "Ausfuhr",
        "Workers",
        "Payroll",
        "Materials (USD)",
    ]
    theirs.to_csv(tmp_path / "census.csv", index=False, sep=";", decimal=",")
    read = fs.read_firms(tmp_path / "census.csv", columns={"exports": "Ausfuhr"})
    expected = in_pandas(census.assign(employment=theirs["Workers"]))
    with pytest.warns(fs.FirmsimWarning, match="first plant p0"):
        assert_agree(observed(read), expected)
    theirs.rename(columns={"Ausfuhr": "Exports"}).to_csv(tmp_path / "census.csv", index=False)
    with pytest.warns(fs.FirmsimWarning, match=r"first row 2 \(plant p0\)"):
        assert_agree(observed(tmp_path / "census.csv"), expected)


def test_industries_are_measured_together_and_apart_and_countries_apart(census):
    plants = census.assign(industry=np.where(census.index % 2, "311", "321"))
    moments = fs.observed_moments(plants, home="US")
    assert_agree(facts(pick(moments, sector="all")), in_pandas(census))
    assert_agree(facts(pick(moments, sector="311")), in_pandas(census[1::2]))
    assert_agree(observed(fs.read_firms(plants, sum_to=1, code_digits=3)), in_pandas(census))
    pooled = fs.observed_moments(fs.read_firms(plants, columns={"sector": False}), home="US")
    assert set(pooled["sector"]) == {"all"}
    unnamed = plants.drop(columns="plant").assign(year=2019)
    moments = fs.observed_moments(unnamed, home="US")
    assert_agree(facts(pick(moments, sector="311")), in_pandas(census[1::2]))
    with pytest.raises(fs.InputError, match="no column for plant or firm"):
        fs.read_firms(unnamed, sum_to=1, code_digits=3)
    survey = census.assign(country=np.where(census.index % 2, "US", "MX"))
    assert_agree(observed(survey), in_pandas(census[1::2]))


def test_a_threshold_cuts_a_plants_total_exports(census):
    with pytest.warns(fs.FirmsimWarning, match="total exports"):
        ours = observed(census, threshold=300)
    assert ours["exporters"] == (census["exports"] >= 300).sum()
    with pytest.raises(fs.InputError, match="does not say where exports go"):
        observed(census, threshold={"CA": 300})


def test_a_census_stands_beside_the_model(census):
    eq = fs.solve(random_world(4), MODELS["bejk"])
    options = {"draws": 2_000, "home": "C1", "observed": census}
    share = in_pandas(census)["labour_share"]
    with pytest.warns(fs.FirmsimWarning, match=f"Set labour_share .* {share:.3g}"):
        moments = fs.simulate(eq, **options).moments
    assert_agree(facts(moments, "observed"), in_pandas(census))
    assert pick(moments, market="C2")["observed"].isna().all()
    with pytest.raises(fs.InputError, match="does not say where exports go"):
        fs.ekk_moment_table(census, home="C1")


def test_one_threshold_cannot_cut_real_plants_and_a_unit_mass_of_goods(census):
    eq = fs.solve(random_world(4), MODELS["bejk"])
    small = census.assign(sales=census["sales"] / 1e6, exports=census["exports"] / 1e6)
    with pytest.warns(fs.FirmsimWarning), pytest.raises(fs.InputError, match="cut both alike"):
        fs.simulate(eq, draws=2_000, home="C1", observed=small, threshold=1e-5)


def test_a_config_takes_a_census(census, tmp_path):
    census.rename(columns={"wages": "pay"}).to_csv(tmp_path / "plants.csv", index=False)
    config = write_config(
        tmp_path,
        '[data]\ndataset = "synthetic"\nfirms = "plants.csv"\ncolumns.firms = { wages = "pay" }\n'
        '[model]\nkind = "bejk"\ntheta = 4\nsigma = 3\n'
        '[simulation]\nhome = "Alder"\ndraws = 2000\nlabour_share = 0.3\n',
    )
    outcome = firmsim("run", config, "--out", tmp_path / "out", "--no-report")
    assert outcome.status == 0, outcome.err
    assert_agree(facts(fs.load(tmp_path / "out").moments, "observed"), in_pandas(census))


def test_a_wage_bill_is_not_in_billions(census):
    headings = {"sales": "Sales (1000 USD)", "wages": "Wage bill (1000 USD)"}
    read = fs.read_firms(census.rename(columns=headings))
    assert read["wages"].sum() == pytest.approx(census["wages"].sum())


def test_published_moments_are_told_the_layout_that_is_needed():
    wide = pd.DataFrame({"importer": ["BE", "DE"], "p50": [0.1, 0.2], "p95": [3.0, 4.0]})
    with pytest.raises(fs.InputError, match="reshape it to a row for each figure"):
        fs.read_moments(wide)
    with pytest.raises(fs.InputError, match="rows must be firms"):
        fs.observed_moments(wide, home="FR")
