"""An oligopoly beside sectors of other kinds, with inputs and tariffs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.small_worlds import matrix, small_world

import firmsim as fs

SHOCKS = [
    fs.Tariff(value=0.35, importer="A"),
    fs.Iceberg(0.9, importer="B", exporter="C"),
    fs.FixedCost(2, importer="C"),
    fs.Productivity(1.03, country="D"),
]


def test_beside_other_sectors_with_inputs_it_meets_melitz():
    """The baseline is solved too, and autarky. The test is Student's, across worlds."""
    flows = small_world().flows[0]
    world = fs.World(
        countries=tuple("ABCD"),
        sectors=("few", "ek", "free"),
        flows=np.array([flows, flows.T, (flows + flows.T) / 3]),
        tariffs=small_world().tariffs.repeat(3, axis=0),
        inputs=np.random.default_rng(1).uniform(0.05, 0.15, (4, 3, 3)),
    )
    others = {"ek": fs.EK(theta=5), "free": fs.Melitz(theta=8, sigma=7)}
    limit = fs.Melitz(theta=7, sigma=3, entry="fixed", fixed_costs="destination")
    model = fs.Oligopoly(
        theta=7, sigma=3, eta=3, conduct="monopolistic", products=4, sellers_per_product=10_000
    )
    options = {"shocks": SHOCKS, "deficits": "remove", "autarky": True}
    closed_form = fs.solve(world, others | {"few": limit}, **options)
    drawn = fs.simulate(fs.solve(world, others | {"few": model}, **options), replications=6)
    assert drawn.passed
    for name, column in (("countries", "welfare"), ("countries", "wage"), ("gains", "gains")):
        table = drawn.tables()[name]
        allowed = stats.t.isf(2e-4, 5) * table[f"{column}_std_error"]
        assert (abs(table[column] - closed_form.tables()[name][column]) < allowed).all()
        assert allowed.max() < 2e-3
    assert np.allclose(drawn.flows["baseline"], closed_form.flows["baseline"], rtol=0.02)


def test_with_market_power_and_inputs_every_market_clears_by_plain_arithmetic():
    """Arrays are [sector, market, source] or [sector, country], by scenario."""
    data = small_world()
    inputs = np.random.default_rng(2).uniform(0.1, 0.25, (4, 2, 2))  # [country, input, user]
    world = fs.World(
        countries=data.countries,
        sectors=("few", "ek"),
        flows=np.array([data.flows[0], data.flows[0].T]),
        tariffs=data.tariffs.repeat(2, axis=0),
        inputs=inputs,
    )
    model = fs.Oligopoly(theta=4.4, sigma=5, conduct="cournot", products=150, advantage_sd=0.5)
    problem = fs.solve(world, {"few": model, "ek": fs.EK(theta=5)}, shocks=SHOCKS[0])
    result = fs.simulate(problem)
    assert result.passed
    tariffs = np.array([world.tariffs, world.tariffs])
    tariffs[1, :, 0, 1:] = 0.35
    wage = result.countries["wage"].to_numpy()

    firms = result.firms()
    firms["variable_cost"] = firms["sales"] / firms["markup"]
    firms["operating"] = firms["sales"] - firms["variable_cost"]
    firms["appeal"] = firms["price"] ** -4
    links = firms.groupby(["scenario", "importer", "exporter"], observed=True)
    ek = result.flows.query("sector == 'ek'")
    ek = np.array([matrix(ek, "baseline"), matrix(ek, "counterfactual")])

    def by_link(values):
        return values.to_numpy().reshape(2, 4, 4)

    sales = np.stack([by_link(links["sales"].sum()), ek], axis=1)
    variable_cost = np.stack([by_link(links["variable_cost"].sum()), ek], axis=1).sum(axis=2)
    # The last of a market's 45,000 sellers makes next to no profit.
    fixed_cost = by_link(links["operating"].min()).min(axis=2)
    fees = by_link(links.size()) * fixed_cost[..., None]
    profit = (by_link(links["operating"].sum()) - fees).sum(axis=1)

    # Costs are Cobb-Douglas, and the data's inputs are shares of sales.
    in_costs = inputs.transpose(2, 1, 0) * (sales[0].sum(axis=1) / variable_cost[0])[:, None]
    labour_share = 1 - in_costs.sum(axis=1)
    labour = (labour_share * variable_cost).sum(axis=1) + fees.sum(axis=2)
    spending = (sales * (1 + tariffs)).sum(axis=3)
    final = spending - np.einsum("ukn,sun->skn", in_costs, variable_cost)
    income = labour + profit + (sales * tariffs).sum(axis=(1, 3))

    products = firms.groupby(["scenario", "importer", "product"], observed=True)["appeal"].sum()
    few_price = np.exp(np.log(products).to_numpy().reshape(2, 4, -1).mean(axis=2) / -4)
    reported = result.industries.pivot(index="sector", columns="country").loc[["few", "ek"]]
    price = np.array([few_price[1] / few_price[0], reported["price_index"].loc["ek"]])
    cost = wage**labour_share * (price**in_costs).prod(axis=1)
    pull = ek[0] * (1 + tariffs[0, 1]) * (cost[1] * (1 + tariffs[1, 1]) / (1 + tariffs[0, 1])) ** -5
    budget_share = final[0] / final[0].sum(axis=0)
    welfare = final[1].sum(axis=0) / final[0].sum(axis=0) / (price**budget_share).prod(axis=0)

    # Markets clear within 0.1% of trade, which is under a fifth of any of these.
    close = {"rel": 2e-4}
    assert reported["price_index"].to_numpy() == pytest.approx(price, **close)
    assert reported["input_cost"].to_numpy() == pytest.approx(cost, **close)
    assert (pull.sum(axis=1) / spending[0, 1]) ** -0.2 == pytest.approx(price[1], **close)
    assert labour[1] / labour[0] == pytest.approx(wage, **close)
    assert fixed_cost[1] / fixed_cost[0] == pytest.approx(wage, **close)
    assert final[1] / final[1].sum(axis=0) == pytest.approx(budget_share, **close)
    deficit = final.sum(axis=1) - income
    assert income[1] + deficit[0] == pytest.approx(final[1].sum(axis=0), **close)
    assert result.countries["welfare"].to_numpy() == pytest.approx(welfare, **close)
    assert abs(welfare - 1).min() > 5 * close["rel"]


def test_factors_nests_and_subsistence_give_what_they_do_under_melitz():
    data = small_world()
    flows = np.array([data.flows[0], data.flows[0].T])
    shares = np.array([[0.3, 0.7], [0.8, 0.2]])  # [sector, factor]
    world = fs.World(
        countries=data.countries,
        sectors=("few", "farm"),
        flows=flows,
        tariffs=0 * flows,
        factors=("land", "labour"),
        factor_payments=np.einsum("kn,kf->nkf", flows.sum(axis=1), shares),
    )
    options = {
        "shocks": SHOCKS[0],
        "production": fs.Production(factors=0.5, specific=["land"]),
        "demand": fs.StoneGeary(subsistence={"farm": 0.4}),
    }
    limit = fs.Melitz(theta=7, sigma=3, entry="fixed", fixed_costs="destination")
    model = fs.Oligopoly(theta=7, sigma=3, eta=3, products=4, sellers_per_product=10_000)
    closed_form, problem = (
        fs.solve(world, {"few": each, "farm": fs.Armington(sigma=4)}, **options)
        for each in (limit, model)
    )
    drawn = fs.simulate(problem, replications=6)
    assert drawn.passed
    allowed = stats.t.isf(2e-4, 5) * drawn.countries["welfare_std_error"]
    assert (abs(drawn.countries["welfare"] - closed_form.countries["welfare"]) < allowed).all()
    assert allowed.max() < 2e-3
    pd.testing.assert_frame_equal(drawn.factors, closed_form.factors, rtol=2e-3)
