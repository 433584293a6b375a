"""An oligopoly in general equilibrium, checked from its firm table in plain pandas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.reference_oligopoly import log_price_index, markup_at, shares_at
from support.small_worlds import matrix, small_world

import firmsim as fs
from firmsim.firms.oligopoly.products import DrawnProducts, MarketTerms
from firmsim.firms.oligopoly.sales import Scene, Sold
from firmsim.simulation.oligopoly.measures import _export_shares

MODEL = fs.Oligopoly(
    theta=4.4, sigma=6, eta=1.5, products=64, sellers_per_product=120, advantage_sd=0.7
)
SHOCKS = [
    fs.Tariff(value=0.35, importer="A"),
    fs.Iceberg(0.9, importer="B", exporter="C"),
    fs.FixedCost(2, importer="C"),
    fs.Productivity(1.03, country="D"),
    fs.Productivity(1.2, country="B", largest=[1, 3]),
    fs.Deficit(factor=0.5, country="A"),
]
MARKET = ["scenario", "product", "importer"]


@pytest.fixture(scope="module")
def simulation():
    return fs.simulate(fs.solve(small_world(), MODEL, shocks=SHOCKS), home="B", threads=1)


@pytest.fixture(scope="module")
def firms(simulation):
    """With what buyers pay, and each firm's share of its product."""
    table = simulation.firms().astype({"scenario": str, "exporter": str, "importer": str})
    market, source = (table[side].map("ABCD".index) for side in ("importer", "exporter"))
    rate = small_world().tariffs[0][market, source]
    is_shocked = (table["scenario"] == "counterfactual") & (market == 0) & (source != 0)
    table["tariff"] = np.where(is_shocked, 0.35, rate)
    table["spent"] = table["sales"] * (1 + table["tariff"])
    table["share"] = table["spent"] / table.groupby(MARKET)["spent"].transform("sum")
    table["cost"] = table["price"] / table["markup"]
    return table


def price_indices(firms):
    products = (firms["price"] ** -5).groupby([firms[key] for key in MARKET]).sum() ** (-1 / 5)
    return products, (products**-0.5).groupby(["scenario", "importer"]).mean() ** -2


def paired(firms):
    before, after = (own for _, own in firms.groupby("scenario"))
    return before.merge(after, on=["firm", "exporter", "importer"], suffixes=("", "_after"))


def test_firms_sell_what_nested_demand_buys_at_bertrand_prices(simulation, firms):
    assert simulation.passed
    products, sector = price_indices(firms)
    product_price = products.reindex(pd.MultiIndex.from_frame(firms[MARKET])).to_numpy()
    assert np.allclose(firms["share"], (firms["price"] / product_price) ** -5, rtol=1e-8, atol=0)
    assert np.allclose(firms["markup"], markup_at(MODEL, firms["share"]), rtol=1e-8, atol=0)
    spent = firms.groupby(MARKET)["spent"].sum()
    in_market = spent / spent.groupby(["scenario", "importer"]).transform("mean")
    relative = products / sector.reindex(products.index.droplevel("product")).to_numpy()
    assert np.allclose(in_market, relative**-0.5, rtol=1e-8, atol=0)
    assert np.allclose(sector["baseline"], 1)


def test_the_baseline_has_the_datas_flows_and_sellers(simulation, firms):
    baseline = firms[firms["scenario"] == "baseline"]
    spent = baseline.pivot_table("spent", "importer", "exporter", aggfunc="sum").to_numpy()
    assert abs(spent / spent.sum(axis=1, keepdims=True) - small_world().shares[0]).max() < 1e-3
    assert np.allclose(baseline.groupby("importer").size() / 64, 120, rtol=0.01)
    sales = baseline.pivot_table("sales", "importer", "exporter", aggfunc="sum").to_numpy()
    assert np.allclose(matrix(simulation.flows, "baseline"), sales, rtol=1e-9)


def test_each_instrument_reaches_the_same_firms_costs(simulation, firms):
    both = paired(firms)
    wage = both["exporter"].map(simulation.countries.set_index("country")["wage"])
    iceberg = np.where((both["importer"] == "B") & (both["exporter"] == "C"), 0.9, 1)
    is_named = both["firm"].isin(simulation.shocked_firms["firm"])
    productivity = np.where(both["exporter"] == "D", 1.03, np.where(is_named, 1.2, 1))
    tariff = (1 + both["tariff_after"]) / (1 + both["tariff"])
    assert np.allclose(both["productivity_after"] / both["productivity"], productivity, rtol=1e-9)
    expected = wage * iceberg * tariff / productivity
    assert np.allclose(both["cost_after"] / both["cost"], expected, rtol=1e-9)


def test_named_firms_are_the_first_and_third_by_baseline_sales(simulation, firms):
    own = firms.query("scenario == 'baseline' and exporter == 'B'")
    ranked = own.groupby("firm")["sales"].sum().nlargest(3).iloc[[0, 2]]
    assert list(simulation.shocked_firms["firm"]) == list(ranked.index)
    assert np.allclose(simulation.shocked_firms["baseline_sales"], ranked)


def test_wages_profits_and_welfare_add_up_from_the_firms(simulation, firms):
    """A market's fixed cost is all but the profit of its last seller, among thousands."""
    is_doubled = firms.eval("scenario == 'counterfactual' and importer == 'C' and exporter != 'C'")
    units = np.where(is_doubled, 2, 1)
    operating = firms["sales"] * (1 - 1 / firms["markup"])
    fixed_cost = (operating / units).groupby([firms["scenario"], firms["importer"]]).min()
    fees = units * fixed_cost.reindex(pd.MultiIndex.from_frame(firms[MARKET[::2]])).to_numpy()

    def total(values, side):
        return (
            pd.Series(values).groupby([firms["scenario"], firms[side]]).sum().unstack().to_numpy()
        )

    labour = total(firms["sales"] / firms["markup"], "exporter") + total(fees, "importer")
    revenue = total(firms["sales"] * firms["tariff"], "importer")
    income = labour + total(operating - fees, "exporter") + revenue
    spending = total(firms["spent"], "importer")
    countries = simulation.countries
    # Each country's markets clear within 0.1% of its trade, and two firms at the margin.
    close = {"rel": 2e-3}
    assert labour[1] / labour[0] == pytest.approx(countries["wage"].to_numpy(), **close)
    assert (fixed_cost["counterfactual"] / fixed_cost["baseline"]).to_numpy() == pytest.approx(
        countries["wage"].to_numpy(), **close
    )
    assert labour[1].sum() == pytest.approx(labour[0].sum(), **close)
    deficit = spending - income
    assert deficit[1, 0] == pytest.approx(deficit[0, 0] / 2, abs=2e-3 * spending[0, 0])
    real = spending[1] / spending[0] / price_indices(firms)[1]["counterfactual"].to_numpy()
    assert real == pytest.approx(countries["welfare"].to_numpy(), **close)
    assert abs(real - 1).min() > 5e-3


def test_concentration_and_markups_are_those_of_the_firm_table(simulation, firms):
    concentration = simulation.concentration.set_index(MARKET).sort_index()
    shares = firms.groupby(MARKET)["share"]
    assert np.allclose(concentration["herfindahl"], shares.agg(lambda own: own @ own))
    assert np.allclose(concentration["top_share"], shares.max())
    assert list(concentration["sellers"]) == list(shares.size())

    for group, own in (("all", firms), ("5% to 20%", firms.query("0.05 <= share < 0.2"))):
        own = own.query("scenario == 'counterfactual' and importer == 'A'")
        row = simulation.markups.set_index(["scenario", "importer", "group"])
        row = row.loc["counterfactual", "A", group]
        assert row["markup"] == pytest.approx(
            1 / np.average(1 / own["markup"], weights=own["sales"])
        )
        variance = np.cov(np.log(own["markup"]), aweights=own["sales"], ddof=0)
        assert row["dispersion"] == pytest.approx(np.sqrt(variance))

    exports = firms.query("scenario == 'baseline' and exporter == 'C' and importer != 'C'")
    by_firm = exports.groupby("firm")["sales"].sum()
    top = simulation.granularity.set_index("exporter").loc["C", "top_5_share"]
    assert top == pytest.approx(by_firm.nlargest(5).sum() / by_firm.sum())


def test_larger_firms_pass_less_of_a_tariff_through(simulation, firms):
    both = paired(firms).query("importer == 'A' and exporter != 'A'")
    both = both[~both["firm"].isin(simulation.shocked_firms["firm"])]
    shock = np.log(1.35 / (1 + both["tariff"]))
    weight = both["sales"] * shock
    markup = np.log(both["markup_after"] / both["markup"])
    table = simulation.pass_through.query("importer == 'A'").set_index("group")
    assert table.loc["all", "pass_through"] == pytest.approx(1 + weight @ markup / (weight @ shock))
    assert table["pass_through"].drop("all").is_monotonic_decreasing
    # The importer's wage rises, and shelters foreign sellers from part of the tariff.
    assert (table["on_impact"] < table["pass_through"]).all()
    assert table["pass_through"].max() < 1


@pytest.mark.filterwarnings("ignore:.*priced at max_markup")
@pytest.mark.parametrize("conduct", ["bertrand", "cournot"])
def test_pass_through_on_impact_is_that_of_brute_force_on_the_same_sellers(conduct):
    model = replace(MODEL, conduct=conduct, products=12, sellers_per_product=300, max_markup=1.3)
    shock = fs.Iceberg(1.05, importer="B", exporter="A")
    simulation = fs.simulate(fs.solve(small_world(), model, shocks=shock))
    in_market = simulation.firms().query("importer == 'B'")
    before, after = (own for _, own in in_market.groupby("scenario", observed=True))
    assert np.isclose(before["markup"], 1.3).any()

    step = 1e-6
    changes = []
    for _, sellers in before.groupby("product"):
        log_cost = np.log(sellers["price"] / sellers["markup"]).to_numpy()
        log_cost = log_cost + step * (sellers["exporter"] == "A").to_numpy()
        shares = shares_at(model, log_cost, log_price_index(model, log_cost))
        changes.append(np.log(markup_at(model, shares) / sellers["markup"]) / step)
    stayers = before[(before["exporter"] == "A") & before["firm"].isin(after["firm"])]
    absorbed = np.average(pd.concat(changes)[stayers.index], weights=stayers["sales"])
    on_impact = simulation.pass_through.set_index("group").loc["all", "on_impact"]
    assert on_impact - 1 == pytest.approx(absorbed, rel=1e-4)


def test_a_market_whose_shocks_cancel_has_no_pass_through():
    shocks = [fs.Iceberg(0.8), fs.Iceberg(1.25, importer="B")]
    problem = fs.solve(small_world(), replace(MODEL, products=30), shocks=shocks)
    markets = set(fs.simulate(problem).pass_through["importer"])
    assert markets == set(problem.world.countries) - {"B"}


def test_pass_through_does_not_depend_on_the_numeraire():
    """Were all firms twice as productive, every cost would halve, and no markup would change."""
    world = small_world()
    model = replace(MODEL, products=30)
    alone, with_growth = (
        fs.simulate(fs.solve(world, model, shocks=[SHOCKS[0], *more])).pass_through
        for more in ([], [fs.Productivity(2)])
    )
    absorbed = 1 - alone["pass_through"].to_numpy()
    assert 1 - with_growth["pass_through"].to_numpy() == pytest.approx(absorbed, rel=0.01)


def test_moments_and_outcomes_are_those_of_the_homes_firms(simulation, firms):
    own = firms[firms["exporter"] == "B"]
    moments = simulation.moments.set_index(["moment", "scenario"]).sort_index()
    assert np.allclose(moments.loc["firms", "value"], own.groupby("scenario")["firm"].nunique())
    assert (moments.loc["export_fraction", "std_error"] > 0).all()
    before, after = (
        np.average(np.log(each["productivity"]), weights=each["sales"])
        for _, each in own.groupby("scenario")
    )
    growth = simulation.productivity_growth.set_index("component")["log_change"]
    assert growth["total"] == pytest.approx(after - before)


def test_the_part_due_to_markups_is_the_gap_to_a_monopolistic_run():
    shock = fs.Iceberg(0.8)
    model = replace(MODEL, conduct="cournot", products=40)
    cournot, constant = (
        fs.simulate(fs.solve(small_world(), each, shocks=shock))
        for each in (model, replace(model, conduct="monopolistic"))
    )
    gap = np.log(cournot.countries["welfare"] / constant.countries["welfare"])
    assert abs(gap).max() > 1e-4
    assert np.allclose(cournot.markup_welfare["due_to_markups"], gap, atol=1e-12)
    assert (constant.markup_welfare["due_to_markups"] == 0).all()
    assert np.allclose(constant.pass_through["pass_through"], 1)
    assert np.allclose(constant.markups[["markup", "dispersion"]], [1.2, 0], atol=1e-7)


def test_with_no_comparative_advantage_export_shares_vary_by_luck_alone():
    model = replace(MODEL, products=300, sellers_per_product=30, eta=1)
    even, uneven = (
        fs.simulate(fs.solve(small_world(tariffs=False), replace(model, advantage_sd=sd)))
        for sd in (0, 2)
    )
    assert np.allclose(even.granularity["granular_part"], 1, atol=1e-3)
    assert (uneven.granularity["granular_part"] < 0.8).all()


def test_luck_has_no_mean_and_no_covariance_with_what_technology_predicts():
    """At given costs, with a tariff that puts one source's firms further back in the queue."""
    model = replace(MODEL, products=100, eta=1, advantage_sd=1.5)
    terms = MarketTerms(
        log_cost=np.array([[0, 0.2], [0.1, 0]]),
        log_fixed_cost=np.array([[-5.0, -4.3], [-4.6, -5.0]]),
        sellers=np.full(2, 10.0),
    )
    worlds = []
    for key in range(60):
        scene = Scene(
            products=DrawnProducts(model=model, key=key, sources=2),
            terms=terms,
            log_price=np.zeros(2),
            spending=np.ones(2),
            tariffs=np.zeros((2, 2)),
        )
        _, _, luck, squares, of_luck, of_the_rest = _export_shares(Sold.of(scene, range(100)))
        worlds.append([*luck, *(squares - of_luck - of_the_rest)])
    assert stats.ttest_1samp(worlds, 0).pvalue.min() > 1e-3
