"""Calibrated levels are put back into firms' own decisions, which must give the data."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import root
from support.random_worlds import linked, one_sector

import firmsim as fs

MELITZ = fs.Melitz(theta=6.2, sigma=5, entry="fixed")


def levels(costs, sector):
    """Each column as [market, source] or [country]."""
    count = len(costs.world.countries)
    links = costs.link_costs.query("sector == @sector").select_dtypes("number")
    industries = costs.industry_costs.query("sector == @sector").select_dtypes("number")
    return {name: links[name].to_numpy().reshape(count, count) for name in links} | {
        name: industries[name].to_numpy() for name in industries
    }


def melitz_link(model, delivered_cost, duty, fixed_cost, price, spending):
    """Gross sales and sellers for each potential firm, by integrating over productivity."""
    sigma, theta = model.sigma, model.theta

    def sales(phi):
        return spending * (sigma / (sigma - 1) * delivered_cost * duty / phi / price) ** (1 - sigma)

    cutoff = (sigma * duty * fixed_cost / sales(1.0)) ** (1 / (sigma - 1))
    mean = quad(lambda x: sales(cutoff * x) * theta * x ** (-theta - 1), 1, np.inf, epsabs=0)[0]
    return mean * cutoff**-theta, cutoff**-theta


def rebuilt(costs, k, model):
    world, found = costs.world, levels(costs, costs.world.sectors[k])
    flows, sellers = np.zeros((2, *world.flows[k].shape))
    for n, i in np.argwhere(np.isfinite(found["iceberg"])):
        duty, market = 1 + world.tariffs[k, n, i], (found["price_index"][n], world.spending[k, n])
        gross, share = melitz_link(
            model, found["iceberg"][n, i], duty, found["fixed_cost"][n, i], *market
        )
        flows[n, i], sellers[n, i] = found["potential_firms"][i] * np.array([gross / duty, share])
    return flows, sellers


@pytest.mark.parametrize("zero_flows", [None, 1e-9])
@pytest.mark.parametrize("seed", [1, 2])
def test_firms_that_face_the_levels_give_the_flows(seed, zero_flows):
    world = linked(seed)
    world = replace(world, tariffs=world.tariffs + 0.02)  # a tax on home sales too
    models = {"s0": MELITZ, "s1": fs.Armington(sigma=4), "s2": fs.Melitz(theta=3, sigma=3.5)}
    costs = fs.calibrate_costs(world, models, zero_flows=zero_flows)
    assert set(costs.link_costs.sector) == {"s0", "s2"}
    for k in (0, 2):
        flows, sellers = rebuilt(costs, k, models[f"s{k}"])
        found = levels(costs, f"s{k}")
        assert_allclose(flows, costs.world.flows[k], rtol=1e-7)
        assert_allclose(sellers, found["sellers"], rtol=1e-10)
        assert_allclose(found["iceberg"].diagonal(), 1)
    profit = world.sales[2] * 2.5 / (3.5 * 3)
    assert_allclose(found["entry_cost"] * found["potential_firms"], profit, rtol=1e-7)
    assert np.isnan(levels(costs, "s0")["entry_cost"]).all()


def test_sellers_follow_equation_29():
    world = one_sector([[80, 5, 1], [4, 40, 2], [2, 1, 9]])
    found = levels(fs.calibrate_costs(world, MELITZ), "all")
    assert_allclose(found["sellers_share"].diagonal(), 0.6)
    assert_allclose(found["potential_firms"], 1e6 * np.array([86, 46, 12]) / 144)
    assert_allclose(found["sellers"][0, 1] / found["sellers"][0, 0], (5 / 80) ** 0.6)


def test_levels_with_tariffs_satisfy_zhais_equations():
    world = one_sector([[80, 5, 1], [4, 40, 2], [2, 1, 9]])
    tariffs = np.array([[0.03, 0.45, 0.1], [0.2, 0, 0], [0.05, 0.65, 0]])
    found = levels(fs.calibrate_costs(replace(world, tariffs=tariffs[None]), MELITZ), "all")
    sigma, gamma, duty = MELITZ.sigma, MELITZ.theta, 1 + tariffs
    sellers, index = found["sellers"], found["price_index"][:, None]
    # His eqs. 20, 22 and 18 give the value of each link, P_r Z.
    average = found["cutoff"] * (gamma / (gamma - sigma + 1)) ** (1 / (sigma - 1))
    price = sigma / (sigma - 1) * duty * found["iceberg"] / average * sellers ** (1 / (1 - sigma))
    spending = (world.flows[0] * duty).sum(axis=1, keepdims=True)
    value = price * spending / index * (index / price) ** sigma
    assert_allclose(value, world.flows[0] * duty)
    # Eq. 28, and eq. 29.
    fixed_cost = value / (sellers * duty * sigma) * (gamma - sigma + 1) / gamma
    assert_allclose(found["fixed_cost"], fixed_cost)
    at_home = (value.diagonal()[:, None], sellers.diagonal()[:, None])
    assert_allclose(sellers / at_home[1], (value / at_home[0]) ** 0.6)


def in_levels(firms, iceberg, fixed, labour, duty=1.0):
    """A one-sector world with fixed entry, from its primitives. The wage bill is the numeraire."""
    sigma, theta, count = MELITZ.sigma, MELITZ.theta, len(firms)

    def state(x):
        wage, price, spending = np.exp(x - 10).reshape(3, count)  # MINPACK's steps vanish at 0
        cost = sigma / (sigma - 1) * wage * iceberg * duty
        at_one = spending[:, None] * (cost / price[:, None]) ** (1 - sigma)
        cutoff = (sigma * duty * wage * fixed / at_one) ** (1 / (sigma - 1))
        sellers = firms * cutoff**-theta
        flows = sellers * at_one * cutoff ** (sigma - 1) * theta / (theta - sigma + 1) / duty
        paid = (flows * (sigma - 1) / sigma + sellers * wage * fixed).sum(axis=0)
        income = flows.sum(axis=0) + (flows * (duty - 1)).sum(axis=1)
        gaps = np.log(
            [(flows * duty).sum(axis=1) / spending, paid / wage / labour, income / spending]
        )
        gaps[2, 0] = np.log(wage @ labour / labour.sum())  # Walras' law frees one budget
        return gaps.ravel(), flows, sellers, spending / price

    start = 10 + np.log([np.ones(count), np.full(count, 0.03), labour]).ravel()
    found = root(lambda x: state(x)[0], start, method="lm", tol=1e-14)
    assert np.abs(found.fun).max() < 1e-11
    return state(found.x)[1:]


def test_known_costs_are_recovered_from_flows_and_counts():
    rng, size = np.random.default_rng(3), 300.0
    iceberg = 1 + (1 - np.eye(3)) * rng.uniform(0.2, 0.6, (3, 3))
    fixed, firms = rng.uniform(0.01, 0.03, (3, 3)), np.array([900.0, 1000, 1200])
    sigma, theta = MELITZ.sigma, MELITZ.theta
    # Prices that make each market's shares sum to 1 at unit wages; trade need not balance.
    pull = firms * iceberg**-theta * fixed ** (1 - theta / (sigma - 1))
    flows = size * pull / pull.sum(axis=1, keepdims=True)
    sellers = flows * (theta - sigma + 1) / (theta * sigma * fixed)
    world = replace(one_sector(flows), sellers=sellers[None])
    found = levels(fs.calibrate_costs(world, replace(MELITZ, home_sellers_share=0.05)), "all")
    assert_allclose(found["fixed_cost"], fixed)
    # The data do not say how many firms never sell, and that cancels in a pair's product.
    assert_allclose(found["iceberg"] * found["iceberg"].T, iceberg * iceberg.T)


def test_a_counterfactual_from_the_levels_is_the_solvers():
    world = one_sector([[80, 5, 1], [4, 40, 2], [2, 1, 9]])
    found, foreign = levels(fs.calibrate_costs(world, MELITZ), "all"), 1 - np.eye(3)
    firms, labour = found["potential_firms"], world.sales[0] * (1 - MELITZ.profit_share)
    before = in_levels(firms, found["iceberg"], found["fixed_cost"], labour)
    assert_allclose(before[0], world.flows[0], rtol=1e-9)
    cheaper = found["iceberg"] * 0.95**foreign, found["fixed_cost"] * 0.5**foreign
    after = in_levels(firms, *cheaper, labour, duty=1 + 0.1 * foreign)
    shocks = [fs.Iceberg(0.95), fs.FixedCost(0.5), fs.Tariff(value=0.1)]
    for share in (0.6, 0.45):
        eq = fs.solve(world, replace(MELITZ, home_sellers_share=share), shocks=shocks)
        assert_allclose(eq.counterfactual.flows[0], after[0], rtol=1e-8)
        assert_allclose(eq.flows.sellers_ratio, (after[1] / before[1]).ravel(), rtol=1e-8)
        assert_allclose(eq.countries.welfare, after[2] / before[2], rtol=1e-8)


def test_ekk_firms_with_their_shocks_give_the_flows():
    model = fs.EKK(theta_tilde=2.46, lambda_=0.91, sigma_alpha=1.69, sigma_eta=0.34, rho=-0.65)
    world, sigma, theta = one_sector([[80, 5], [4, 40]]), model.sigma, model.theta
    found = levels(fs.calibrate_costs(world, model), "all")
    nodes, weights = hermegauss(40)
    weights = np.outer(weights, weights) / weights.sum() ** 2
    eta = np.exp(0.34 * nodes)[:, None]
    alpha = np.exp(1.69 * (-0.65 * nodes[:, None] + np.sqrt(1 - 0.65**2) * nodes))
    reach = quad(
        lambda x: (1 - x ** (-0.91 * (sigma - 1))) * theta * x ** (sigma - 2 - theta), 1, np.inf
    )
    for n, i in np.ndindex(2, 2):
        price = sigma / (sigma - 1) * found["iceberg"][n, i] / found["price_index"][n]
        at_one = world.spending[0, n] * price ** (1 - sigma)
        hurdle = (sigma * found["fixed_cost"][n, i] / (eta * at_one)) ** (1 / (sigma - 1))
        entrants = found["potential_firms"][i] * weights * hurdle**-theta
        flow = (entrants * alpha * at_one * hurdle ** (sigma - 1)).sum() * reach[0]
        assert_allclose(
            [entrants.sum(), flow], [found["sellers"][n, i], world.flows[0, n, i]], 1e-7
        )


def test_a_zero_flow_is_closed_or_tiny():
    world = one_sector([[80, 0, 1], [4, 40, 2], [2, 1, 9]])
    closed = levels(fs.calibrate_costs(world, MELITZ), "all")
    assert (closed["iceberg"][0, 1], closed["sellers"][0, 1]) == (np.inf, 0)
    assert np.isnan(closed["fixed_cost"][0, 1])
    costs = fs.calibrate_costs(world, MELITZ, zero_flows=1e-9)
    filled, traded = levels(costs, "all"), world.flows[0] > 0
    assert filled["flow"][0, 1] == pytest.approx(81e-9)
    assert_allclose(filled["iceberg"][traded], closed["iceberg"][traded], rtol=1e-7)
    assert filled["iceberg"][0, 1] > 10 * filled["iceberg"][traded].max()
    assert "zero flows: 1" in costs.summary()
    opened = fs.solve(costs.world, MELITZ, shocks=fs.Iceberg(0.05, exporter="c1", importer="c0"))
    assert opened.counterfactual.flows[0, 0, 1] > 1


def test_a_market_with_no_home_sales_and_a_saved_result(tmp_path):
    world = one_sector([[0, 5, 1], [4, 40, 2], [2, 1, 9]])
    costs = fs.calibrate_costs(world, MELITZ)
    assert_allclose(rebuilt(costs, 0, MELITZ)[0], world.flows[0], rtol=1e-7)
    assert levels(costs, "all")["iceberg"][0].min() == pytest.approx(1)
    assert "no domestic sales" in costs.summary()
    assert fs.load(costs.save(tmp_path)).link_costs.equals(costs.link_costs)


@pytest.mark.parametrize(
    ("model", "share", "message"),
    [(fs.EK(theta=4), None, "melitz or ekk"), (MELITZ, 1, "at most"), (MELITZ, 0, "above 0")],
)
def test_bad_input(model, share, message):
    with pytest.raises(fs.InputError, match=message):
        fs.calibrate_costs(linked(1), model, zero_flows=share)
