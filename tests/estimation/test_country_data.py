"""What the estimators make of users' columns, rows and options. Each remedy is tried."""

import numpy as np
import pandas as pd
import pytest
from support import known_worlds as known
from support.gravity_files import on, run_config, without_warnings

import firmsim as fs

pytestmark = pytest.mark.filterwarnings(
    "error::firmsim.FirmsimWarning", "ignore:sigma is from Akgul"
)

ECONOMY = known.Economy.random(np.random.default_rng(1), 10)
FLOWS = ECONOMY.flows(np.random.default_rng(2), 0.2)
COVARIATES = ECONOMY.covariates
BOTH = FLOWS.merge(COVARIATES)
PRICES = ECONOMY.prices(np.random.default_rng(3), 30, 4.0)
QUICK = {"simulations": 3, "bootstrap": 0}


def estimates(flows=BOTH, **options):
    return fs.estimate_gravity(flows, **options).estimates


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


def refusal(*arguments, estimator=fs.estimate_gravity, **options):
    with pytest.raises(fs.InputError) as caught:
        estimator(*arguments, **options)
    return str(caught.value)


def wages():
    rng = np.random.default_rng(4)
    workforce = rng.normal(size=10)
    wage = -ECONOMY.source / 4 + 0.01 * rng.normal(size=10)
    columns = {"wage": np.exp(wage), "workforce": np.exp(0.01 * workforce - wage)}
    return pd.DataFrame({"country": known.labels(10), **columns})


def theta_by_wages(table, flows=BOTH, **options):
    return fs.estimate_gravity(flows, wages=table, instruments="workforce", **options)["theta"]


# Columns

DISGUISES = {
    "thousands": lambda flows: (flows["value"] / 1e3).round(),
    "log": lambda flows: np.log(flows["value"]).round(3),
    "share": lambda flows: flows["value"] / flows.groupby("exporter")["value"].transform("sum"),
    "log over a size": lambda flows: np.log(flows["value"]) - flows.groupby("importer").ngroup(),
}


@pytest.mark.parametrize("form", DISGUISES)
def test_the_flow_is_never_its_own_regressor(form):
    flows = BOTH.assign(x=DISGUISES[form](BOTH))
    found = fs.estimate_gravity(flows)
    assert_same(found.estimates, estimates())
    assert any("x is the flow itself" in note for note in found.notes)
    assert "is the flow itself" in refusal(flows, regressors=["border", "x"])
    assert_same(estimates(flows, regressors=["border"]), estimates())


def test_a_dummy_for_trading_is_not_a_regressor_of_the_probit():
    flows = known.akgul_world(np.random.default_rng(1), 40, 4.0, 3.0)
    marked = flows.assign(trades=flows["value"] > 0)
    assert_same(*(fs.estimate_two_stage(table, theta=4).estimates for table in (marked, flows)))


@pytest.mark.parametrize("name", ["quantity", "NetWgt", "ln_imports", "distw", "ln_DIST"])
def test_other_measures_of_trade_and_distance_are_used_only_by_name(name):
    flows = BOTH.assign(**{name: np.random.default_rng(5).random(len(BOTH))})
    with pytest.warns(fs.FirmsimWarning, match=f"not used: {name.lower()}.*regressors"):
        assert_same(estimates(flows), estimates())
    assert np.isfinite(fs.estimate_gravity(flows, regressors=[name])[name.lower()])


@pytest.mark.parametrize("name", ["trade_agreement", "lagged_trade", "rapid", "gdp_distance"])
def test_honest_covariates_are_used(name):
    noise = np.random.default_rng(5).normal(0, 0.5, len(BOTH))
    flows = BOTH.assign(**{name: np.log(BOTH["value"]) + noise})
    assert name in set(estimates(flows)["parameter"])


def test_identifiers_are_not_regressors(tmp_path):
    BOTH.assign(pair_id=np.arange(100) ** 2 % 37).to_stata(tmp_path / "flows.dta")
    assert_same(estimates(tmp_path / "flows.dta"), estimates())


def test_columns_are_named_by_their_headings():
    flows = BOTH.rename(columns={"border": "Land Border"})
    found = fs.estimate_gravity(flows, regressors="Land Border")
    assert found["land_border"] == fs.estimate_gravity(BOTH)["border"]
    table = wages().rename(columns=str.upper)
    by_heading = fs.estimate_gravity(BOTH, wages=table, instruments="WORKFORCE")
    assert by_heading["theta"] == theta_by_wages(wages())
    zeros = known.akgul_world(np.random.default_rng(1), 40, 4.0, 3.0)
    named = fs.estimate_two_stage(zeros.rename(columns=str.upper), theta=4, excluded="LANGUAGE")
    assert_same(named.estimates, fs.estimate_two_stage(zeros, theta=4).estimates)


@pytest.mark.parametrize("where", ["flows", "covariates"])
def test_a_distance_under_another_name_and_in_kilometres(where):
    table = BOTH.assign(DIST=BOTH["distance"] * 1.609344).drop(columns="distance")
    tables = {"flows": table} if where == "flows" else {"flows": FLOWS, "covariates": table}
    with pytest.raises(fs.InputError, match='distance = "dist" } and distance_unit'):
        estimates(**tables)
    mapped = {"columns": {"distance": "dist"}}
    with without_warnings(), pytest.raises(fs.InputError, match="distance_unit"):
        estimates(**tables, **mapped)
    assert_same(estimates(**tables, **mapped, distance_unit="km"), estimates())
    with without_warnings():  # a log needs no unit
        slope = fs.estimate_gravity(table, **mapped, distance="log")["log_distance"]
    assert slope == pytest.approx(fs.estimate_gravity(BOTH, distance="log")["log_distance"])


def test_distances_too_long_for_miles():
    flows = BOTH.assign(distance=BOTH["distance"] * 1.609344)
    with pytest.warns(fs.FirmsimWarning) as caught:
        estimates(flows)
    assert 'distance_unit = "km"' in str(caught[-1].message)
    assert_same(estimates(flows, distance_unit="km"), estimates())


def test_a_distance_that_is_named_is_used():
    assert "does not use" in refusal(BOTH, distance="none", regressors=["distance", "border"])
    assert_same(estimates(regressors=["distance", "border"]), estimates())


def test_a_covariate_that_is_text_or_infinite():
    worded = BOTH.assign(border=BOTH["border"].map({0: "far", 1: "near"}))
    assert "column of 0 and 1" in refusal(worded, regressors="border")
    flows = BOTH.assign(x=np.where(on(BOTH, "C01", "C02"), -np.inf, np.arange(100) % 7))
    assert "Leave those cells empty" in refusal(flows)
    assert_same(estimates(flows, regressors="border"), estimates())
    with pytest.warns(fs.FirmsimWarning, match=r"lack a covariate.*C01 to C02"):
        assert fs.estimate_gravity(flows.replace(-np.inf, np.nan)).fit["observations"] == 89


def test_a_covariate_that_repeats_distance():
    flows = BOTH.assign(log_distance=np.log(BOTH["distance"]))
    assert "out of regressors" in refusal(flows, distance="log", regressors="log_distance")
    assert_same(estimates(flows, distance="log", regressors="border"), estimates(distance="log"))
    own = estimates(flows, distance="none", regressors=["log_distance", "border"])
    assert_same(own, estimates(distance="log"))


def test_a_column_in_both_tables_is_the_covariates():
    assert_same(estimates(covariates=COVARIATES), estimates())
    with pytest.warns(fs.FirmsimWarning, match="own border differs"):
        assert_same(estimates(BOTH.assign(border=0), covariates=COVARIATES), estimates())


def test_a_tariff_belongs_in_the_flows():
    tariff = np.random.default_rng(6).uniform(0, 0.3, 100) * (BOTH.exporter != BOTH.importer)
    with pytest.warns(fs.FirmsimWarning, match="Put it in the table of flows"):
        estimates(FLOWS, covariates=COVARIATES.assign(tariff=tariff))
    net = BOTH.assign(tariff=tariff, value=BOTH["value"] * (1 + tariff) ** -5)
    slopes = [
        fs.estimate_gravity(table, regressors="tariff")["log_tariff"]
        for table in (net, BOTH.assign(tariff=tariff))
    ]
    assert slopes[0] - slopes[1] == pytest.approx(-5)


# Missing flows


def with_gap(flows=BOTH):
    return flows.assign(value=flows["value"].mask(on(flows, "C01", "C02")))


def test_a_missing_flow_is_counted_and_keeps_its_trade_cost():
    exact = ECONOMY.flows(np.random.default_rng(0)).merge(COVARIATES)
    assert 'missing = "drop"' in refusal(with_gap(exact))
    found = fs.estimate_gravity(with_gap(exact), missing="drop")
    assert found.dropped.to_numpy().tolist() == [["flows", 1, "missing, which is not zero"]]
    assert known.square(found.trade_costs, "barrier") == pytest.approx(ECONOMY.barrier)


def test_a_missing_import_leaves_the_home_share_unknown():
    options = {"wages": wages(), "instruments": "workforce", "missing": "drop"}
    assert fs.estimate_gravity(with_gap(), **options).fit["wage_countries"] == 10
    with without_warnings():
        found = fs.estimate_gravity(with_gap(), labour_share=0.5, **options)
    assert found.fit["wage_countries"] == 9
    assert "(C02)" in found.dropped["reason"].iloc[-1]


def test_a_missing_flow_is_no_zero_of_the_probit():
    flows = known.akgul_world(np.random.default_rng(1), 40, 4.0, 3.0)
    gap = on(flows, "C01", "C02")
    found = fs.estimate_two_stage(with_gap(flows), theta=4, missing="drop")
    with pytest.warns(fs.FirmsimWarning, match="lack a covariate"):
        left_out = fs.estimate_two_stage(flows.assign(distance=flows.distance.mask(gap)), theta=4)
    assert_same(found.estimates, left_out.estimates)


def test_methods_that_add_up_spending_need_every_flow():
    melitz = known.melitz_world(np.random.default_rng(1), 9, 4.75, 3.8, 0.27)[0]
    for estimator, flows, options in (
        (fs.estimate_price_gaps, BOTH, {"prices": PRICES, **QUICK}),
        (fs.estimate_melitz, melitz, {"sigma": 3.8, "starts": 1}),
    ):
        message = refusal(with_gap(flows), estimator=estimator, missing="drop", **options)
        assert "C01 to C02" in message
        dropped = estimator(with_gap(flows), missing="drop", drop="C01", **options)
        assert dropped["theta"] == estimator(flows, drop="C01", **options)["theta"]


# The other tables


def test_every_table_takes_the_readers_options(tmp_path):
    french = {"sep": ";", "decimal": ",", "index": False, "encoding": "utf-16"}
    PRICES.rename(columns={"price": "prix"}).to_csv(tmp_path / "prix.csv", **french)
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        COVARIATES.to_excel(book, sheet_name="new", index=False)
        COVARIATES.assign(border=0).to_excel(book, sheet_name="old", index=False)
    tables = {"prices": tmp_path / "prix.csv", "covariates": tmp_path / "book.xlsx", **QUICK}
    sheet = {"covariates": "new"}
    columns = {"prices": {"price": "prix"}}
    gaps = {"estimator": fs.estimate_price_gaps, **tables}
    assert 'sheet.covariates = "new"' in refusal(FLOWS, columns=columns, **gaps)
    assert "columns.prices = { price" in refusal(FLOWS, sheet=sheet, **gaps)
    found = fs.estimate_price_gaps(FLOWS, sheet=sheet, columns=columns, **tables)
    direct = fs.estimate_price_gaps(BOTH, prices=PRICES, **QUICK)
    assert found["theta"] == pytest.approx(direct["theta"])
    assert set(found.record()["checksums"]) == {"prix.csv", "book.xlsx"}


def test_wages_take_the_options_of_data(tmp_path):
    tables = {"flows": BOTH, "wages": wages().rename(columns={"wage": "pay"})}
    keys = {"method": "gravity", "wages": "wages.csv", "instruments": "workforce"}
    data = {"flows": "flows.csv", "drop": "C09"}
    with pytest.raises(fs.InputError, match=r"columns.wages = { wage"):
        run_config(tmp_path, tables, data=data, estimate=keys)
    data["columns"] = {"wages": {"wage": "pay"}}
    found = run_config(tmp_path, tables, data=data, estimate=keys)
    assert found["theta"] == pytest.approx(theta_by_wages(wages(), drop="C09"))
    assert set(found.record()["checksums"]) == {"flows.csv", "wages.csv"}


def test_the_year_of_the_wages_and_prices_is_that_of_the_flows():
    def panel(table, column):
        earlier = table.assign(year=2010, **{column: table[column] ** 2})
        return pd.concat([earlier, table.assign(year=2017)])

    dated = BOTH.assign(year=2017)
    expected = theta_by_wages(wages())
    assert theta_by_wages(panel(wages(), "wage"), dated) == expected
    assert theta_by_wages(wages().assign(year=2017, id=range(1, 11))) == expected
    assert "Keep the rows of one year" in refusal(BOTH, wages=panel(wages(), "wage"))
    with pytest.warns(fs.FirmsimWarning, match="wages are for 2010, and the flows for 2017"):
        theta_by_wages(wages().assign(year=2010), dated)
    found = fs.estimate_price_gaps(dated, prices=panel(PRICES, "price"), **QUICK)
    assert found["theta"] == fs.estimate_price_gaps(BOTH, prices=PRICES, **QUICK)["theta"]


def test_wages_in_logs():
    table = wages()
    assert "levels, not logs" in refusal(BOTH, wages=table.assign(workforce=np.log(table.wage)))
    assert theta_by_wages(table) == pytest.approx(4, rel=0.25)


def test_covariates_of_another_year():
    tables = {"flows": FLOWS.assign(year=2017), "covariates": COVARIATES.assign(year=2010)}
    with pytest.raises(fs.InputError, match=r"columns.covariates = { year = false }"):
        estimates(**tables)
    assert_same(estimates(**tables, columns={"covariates": {"year": False}}), estimates())


def test_covariates_by_sector():
    other = BOTH.assign(sector="b", border=1 - BOTH["border"])
    flows = pd.concat([BOTH.assign(sector="a"), other])
    found = fs.estimate_gravity(flows, covariates=flows, sector="b")
    assert found["border"] == pytest.approx(-fs.estimate_gravity(BOTH)["border"])


def test_one_cross_section_of_several():
    flows = pd.concat(
        BOTH.assign(year=year, sector=sector, value=BOTH["value"] ** power)
        for year, sector, power in [(2010, "a", 0.5), (2010, "é", 0.6), (2017, "é", 1)]
    )
    assert 'year = 2017 and sector = "é"' in refusal(flows)
    assert_same(estimates(flows, year=2017, sector="e\u0301"), estimates())


def test_a_config_derives_domestic_sales_from_output(tmp_path):
    output = BOTH.groupby("exporter")["value"].sum().rename_axis("country").reset_index()
    tables = {"flows": BOTH.query("exporter != importer"), "output": output}
    sections = {"data": {"flows": "flows.csv"}, "estimate": {"method": "gravity"}}
    with pytest.raises(fs.InputError, match=r"domestic sales.*output"):
        run_config(tmp_path, tables, **sections)
    sections["data"]["output"] = "output.csv"
    assert_same(run_config(tmp_path, tables, **sections).estimates, estimates())
    world = fs.read_world(tables["flows"], output=output, covariates=COVARIATES)
    assert_same(estimates(world), estimates())


# Options that would have no effect


def test_reading_options_that_nothing_could_use_are_refused():
    world = fs.read_world(FLOWS, covariates=COVARIATES)
    assert "Give it to read_world" in refusal(world, drop="C01")
    assert "Give it to read_world" in refusal(world, covariates=COVARIATES, drop="C01")
    dropped = fs.read_world(FLOWS, covariates=COVARIATES, drop="C01")
    assert_same(estimates(dropped), estimates(drop="C01"))
    assert "year" in refusal(BOTH, year=2017)
    with pytest.warns(fs.FirmsimWarning, match=r"columns.wages has no effect"):
        estimates(columns={"wages": {"wage": "pay"}})
    assert "Did you mean 'columns'" in refusal(BOTH, colums={})
    assert "Give true" in refusal(BOTH, estimator=ppml, domestic="no")


def ppml(flows, **options):
    return fs.estimate_gravity(flows, estimator="ppml", **options)


def test_a_table_beside_a_world_takes_options():
    renamed = COVARIATES.rename(columns={"exporter": "seller"})
    found = estimates(fs.read_world(FLOWS), covariates=renamed, columns={"exporter": "seller"})
    assert_same(found, estimates())


@pytest.mark.parametrize(
    ("keys", "model", "idle"),
    [
        ({"method": "gravity", "seed": 1}, None, "seed"),
        ({"method": "gravity", "bootstrap": 5}, None, "bootstrap"),
        ({"method": "gravity", "wages": "wages.csv", "instruments": "workforce"}, {"theta": 4},
         r"\[model\] theta"),
        ({"method": "price_gaps", "weighting": "identity", **QUICK}, None, "weighting"),
    ],
)  # fmt: skip
def test_a_key_that_has_no_effect_warns(tmp_path, keys, model, idle):
    tables = {"flows": BOTH, "prices": PRICES, "wages": wages()}
    data = {"flows": "flows.csv", "prices": "prices.csv"}
    with pytest.warns(fs.FirmsimWarning, match=idle):
        run_config(tmp_path, tables, data=data, estimate=keys, **{"model": model} if model else {})


def test_an_idle_seed_or_start_warns():
    flows = known.melitz_world(np.random.default_rng(1), 9, 4.75, 3.8, 0.27)[0]
    options = {"sigma": 3.8, "starts": 1, "distance_elasticity": 0.27}
    with pytest.warns(fs.FirmsimWarning, match="seed was not used"):
        fs.estimate_melitz(flows, seed=2, **options)
    with pytest.warns(fs.FirmsimWarning, match="start of distance_elasticity was not used"):
        fs.estimate_melitz(flows, start={"distance_elasticity": 0.1}, **options)


def test_a_table_that_a_method_does_not_use_is_named(tmp_path):
    tables = {"flows": BOTH, "prices": PRICES}
    data = {"flows": "flows.csv", "prices": "prices.csv"}
    found = run_config(tmp_path, tables, data=data, estimate={"method": "gravity"})
    assert "This estimate does not use [data] prices." in found.notes
