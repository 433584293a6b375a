"""Industries' average productivity and real exports, against firms' own quantities."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm
from support.random_worlds import linked, one_sector

import firmsim as fs

WORLD = one_sector([[80, 5, 2], [5, 40, 3], [2, 3, 19]])
FOREIGN = 1 - np.eye(3)
SHOCKS = [
    fs.Iceberg(0.9),
    fs.Tariff(value=0.05, importer="c1"),
    fs.Productivity(1.04, country="c2"),
]
MEANS = ["export_productivity", "industry_productivity"]


def link_sums(eq, k, density, summand):
    """[scenario, market, source]: each firm chooses from the levels of its costs and its demand."""
    world, model, sector = eq.world, eq.models[k], eq.world.sectors[k]
    count, sigma = len(world.countries), model.sigma
    costs = fs.calibrate_costs(world, dict(zip(world.sectors, eq.models, strict=True)))
    links = costs.link_costs[costs.link_costs.sector == sector]
    industries = costs.industry_costs[costs.industry_costs.sector == sector]
    sums = np.zeros((2, count, count))
    for row, state in enumerate((eq.baseline, eq.counterfactual)):
        iceberg = links.iceberg.to_numpy().reshape(count, count) * state.iceberg[k]
        fixed = links.fixed_cost.to_numpy().reshape(count, count) * state.fixed_cost[k]
        index = industries.price_index.to_numpy() * state.price[k]
        firms = industries.potential_firms.to_numpy() * state.mass[k]
        for n, i in np.argwhere(world.flows[k] > 0):
            duty, shock = 1 + state.tariffs[k, n, i], state.productivity[k, i]
            price = sigma / (sigma - 1) * state.input_cost[k, i] / shock * iceberg[n, i] * duty
            spent = state.spending[k, n] * (price / index[n]) ** (1 - sigma)  # if φ is 1
            cutoff = np.log(sigma * duty * fixed[n, i] / spent) / (sigma - 1)

            def term(x, shipped=spent / price * iceberg[n, i], shock=shock):
                return density(x) * summand(shipped * np.exp(sigma * x), shock * np.exp(x))

            sums[row, n, i] = firms[i] * quad(term, cutoff, cutoff + 25, epsabs=0)[0]
    return sums


def growth(sums, among):
    before, after = (sums * among).sum(axis=1)
    return after / before


def test_pareto_firms_units_add_up_to_real_exports_and_productivity():
    models = {"s0": fs.Melitz(theta=6.2, sigma=5), "s1": fs.EK(theta=4), "s2": fs.Krugman(sigma=9)}
    eq = fs.solve(linked(1, inputs=0.2), models, shocks=[*SHOCKS, fs.FixedCost(0.8, sector="s0")])
    ours, foreign = eq.industries.query("sector == 's0'"), 1 - np.eye(4)

    def summed(summand):
        return link_sums(eq, 0, lambda x: 6.2 * np.exp(-6.2 * x), summand)

    units, inputs = summed(lambda q, phi: q), summed(lambda q, phi: q / phi)
    assert_allclose(ours.real_exports, growth(units, foreign), rtol=1e-7)
    assert_allclose(ours.exported_varieties, growth(summed(lambda q, phi: 1), foreign), rtol=1e-7)
    for column, among in zip(MEANS, (foreign, 1), strict=True):
        assert_allclose(ours[column], growth(units, among) / growth(inputs, among), rtol=1e-7)


def test_lognormal_firms_give_the_average_sellers_units():
    """Zhai's eqs. 11 and 26: output is the sellers times the output of the average one."""
    model = fs.Melitz(sigma=4, distribution=fs.Lognormal(sd=0.5))
    eq = fs.solve(WORLD, model, shocks=SHOCKS)

    def summed(summand):
        return link_sums(eq, 0, lambda x: np.exp(-2 * x**2) / np.sqrt(np.pi / 2), summand)

    average = (summed(lambda q, phi: phi**3) / summed(lambda q, phi: 1)) ** (1 / 3)
    inputs = summed(lambda q, phi: q / phi)
    units = inputs * average
    assert_allclose(eq.industries.real_exports, growth(units, FOREIGN), rtol=1e-6)
    for column, among in zip(MEANS, (FOREIGN, 1), strict=True):
        expected = growth(units, among) / growth(inputs, among)
        assert_allclose(eq.industries[column], expected, rtol=1e-6)


def test_ricardian_goods_units_add_up_to_real_exports_and_productivity():
    """A good is won by its source's efficiency z if every rival's Fréchet draw falls short."""
    theta, sigma = 6, 3
    eq = fs.solve(WORLD, fs.EK(theta=theta, sigma=sigma), shocks=SHOCKS)
    units, inputs = np.zeros((2, 2, 3, 3))
    for row, state in enumerate((eq.baseline, eq.counterfactual)):
        duty, shock = 1 + state.tariffs[0], state.productivity[0]
        iceberg = WORLD.shares[0] ** (-1 / theta) * state.iceberg[0]
        cost = state.input_cost[0] / shock * iceberg * duty
        z = np.geomspace(0.3, 3e3, 3_000)[:, None, None]
        rivalry = cost**theta * (cost**-theta).sum(axis=1, keepdims=True)
        won = z**-theta * np.exp(-rivalry * z**-theta)  # on a grid of ln z
        demand = won * (cost / z) ** (1 - sigma)
        spent = state.spending[0][:, None] * demand / demand.sum(axis=(0, 2))[:, None]
        shipped = spent / (cost / z) * iceberg
        units[row], inputs[row] = shipped.sum(axis=0), (shipped / z / shock).sum(axis=0)
    assert_allclose(eq.industries.real_exports, growth(units, FOREIGN), rtol=1e-7)
    for column, among in zip(MEANS, (FOREIGN, 1), strict=True):
        expected = growth(units, among) / growth(inputs, among)
        assert_allclose(eq.industries[column], expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        (fs.Melitz(theta=6, sigma=4, entry="fixed"), 1e-7),
        # The weights are exact under the Pareto alone. Here the gap is of third order in the shock.
        (fs.Melitz(sigma=4, distribution=fs.Lognormal(sd=0.5)), 1e-4),
    ],
)
def test_within_is_akguls_equation_summed_over_small_steps(model, tolerance):
    def at(progress):
        eq = fs.solve(WORLD, model, shocks=fs.Iceberg(0.9**progress, importer="c1"))
        cutoff = fs.calibrate_costs(WORLD, model).link_costs.cutoff * eq.margins.cutoff_ratio
        log_average = np.log(cutoff).to_numpy().reshape(3, 3)
        if model.distribution:
            log_average = (norm.logsf(2 * log_average - 1.5) - norm.logsf(2 * log_average)) / 3
        return eq, eq.counterfactual.flows[0], log_average

    solved, flows, logs = zip(*map(at, np.linspace(0, 1, 9)), strict=True)
    for column, among in zip(MEANS, (FOREIGN, 1), strict=True):
        shares = np.array(flows) * among
        shares /= shares.sum(axis=1, keepdims=True)
        fine, coarse = (
            np.trapezoid(shares[::step], np.array(logs)[::step], axis=0).sum(axis=0)
            for step in (1, 2)
        )
        ours = np.log(solved[-1].industries[f"{column}_within"])
        assert np.abs(ours).max() > 10 * tolerance or column == "industry_productivity"
        assert_allclose(ours, (4 * fine - coarse) / 3, atol=tolerance)


def test_with_free_entry_productivity_rises_only_by_moving_sales_to_better_sellers():
    table = fs.solve(WORLD, fs.Melitz(theta=6, sigma=4), shocks=fs.Iceberg(0.9)).industries
    assert_allclose(table.industry_productivity_within, 1, atol=1e-10)
    assert (table.industry_productivity > 1.005).all()
    assert (table.export_productivity < 1).all()


def test_goods_that_are_all_alike_and_industries_that_do_not_export():
    models = {"s0": fs.Armington(sigma=4), "s1": fs.Krugman(sigma=5, entry="fixed")}
    models["s2"] = fs.Melitz(theta=6, sigma=4, entry="fixed")
    eq = fs.solve(linked(2), models, shocks=SHOCKS)
    table = eq.industries.set_index("sector")
    exports = eq.flows.query("exporter != importer").groupby(["sector", "exporter"]).sum()
    shock = np.array([1, 1, 1.04, 1])
    for sector in ("s0", "s1"):
        value = (exports.counterfactual / exports.baseline)[sector].to_numpy()
        assert_allclose(table.real_exports[sector], value * shock / table.input_cost[sector])
    assert table.filter(like="productivity").loc["s0"].isna().all(axis=None)
    assert_allclose(table.filter(like="productivity").loc["s1"].T, [shock] * 5)
    at_home = table.loc["s2"]
    assert at_home.filter(like="export").isna().all(axis=None)
    assert_allclose(at_home.industry_productivity, at_home.domestic_productivity)
    assert_allclose(at_home.industry_productivity_within, at_home.domestic_productivity)


@pytest.mark.filterwarnings("ignore::firmsim.FirmsimWarning")
def test_a_link_that_opens_adds_its_units_and_one_that_closes_loses_them():
    world = one_sector([[80, 0, 2], [0, 40, 3], [2, 3, 19]])
    model = fs.Melitz(theta=4, sigma=4, distribution=fs.BoundedPareto(upper=4))
    opened = fs.solve(world, model, shocks=fs.Iceberg(0.5, exporter="c0", importer="c1"))
    flows = opened.counterfactual.flows[0]
    row = opened.industries.iloc[0]
    # Real exports are the inputs of both links, times a productivity from 1 to the bound.
    inputs = flows[1:, 0].sum() / 2 / row.input_cost
    assert flows[1, 0] > 0.1
    assert row.real_exports == pytest.approx(inputs * row.export_productivity)
    assert 1 / 4 < row.export_productivity < 4
    closed = fs.solve(world, model, shocks=fs.Iceberg(5, country="c0")).industries.iloc[0]
    assert closed.real_exports == closed.exported_varieties == 0
    assert np.isnan(closed.export_productivity)
    assert closed.industry_productivity_within == pytest.approx(closed.domestic_productivity)
    assert np.isfinite(closed.industry_productivity)


def test_a_countrys_real_exports_weigh_its_industries_by_baseline_exports():
    world = replace(linked(1), inputs=None)
    result = fs.compare_models(world, fs.Melitz(theta=7, sigma=5, entry="fixed"), shocks=SHOCKS)
    exports = result.flows.query("exporter != importer").groupby(["exporter", "sector"]).sum()
    before = exports.baseline.to_numpy().reshape(4, 3)
    after = np.nan_to_num(before * result.industries.real_exports.to_numpy().reshape(4, 3))
    expected = [*(after.sum(axis=1) / before.sum(axis=1)), after.sum() / before.sum()]
    assert_allclose(result.comparison.query("model == 'melitz'").real_exports, expected)
