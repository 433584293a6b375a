"""Log utility, against consumers and firms that are written out in levels."""

import numpy as np
import pytest
from scipy.optimize import brentq, root
from support.random_worlds import linked
from support.small_worlds import matrix, small_world

import firmsim as fs

THETA = 3.0
SHOCKS = [fs.Iceberg(0.7), fs.Tariff(0.5), fs.Productivity(1.2, country="B")]
NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)


def basket(mass, choke, reservation):
    """Spending, variable cost and utility from `mass` · cost^θ firms, with c̄ = 1.

    Firms price for the choke price. Consumers buy c = reservation/price − 1 where that is positive.
    """
    top = min(choke, reservation**2 / choke)
    root_cost = np.sqrt(top) * (NODES + 1) / 2
    firms = mass * THETA * root_cost ** (2 * THETA - 1) * np.sqrt(top) * WEIGHTS
    price = root_cost * np.sqrt(choke)
    bought = reservation / price - 1
    return np.array([price * bought, root_cost**2 * bought, np.log(bought + 1)]) @ firms


def in_levels(world, free_entry, shocked):
    """Each market's mass of firms, choke price, spending and wage."""
    flows, rates = world.flows[0], world.tariffs[0] * (0.5 if shocked else 1)
    cheaper = np.where(np.eye(4), 1, 0.7) / [1, 1.2, 1, 1] if shocked else 1
    pull = flows * (1 + world.tariffs[0]) / basket(1, 1, 1)[0]
    pull *= (cheaper * (1 + rates) / (1 + world.tariffs[0])) ** -THETA
    variable = flows.sum(axis=0) * basket(1, 1, 1)[1] / basket(1, 1, 1)[0]
    profit, deficit = flows.sum(axis=0) - variable, flows.sum(axis=1) - flows.sum(axis=0)
    labour = variable + free_entry * profit

    def economy(unknowns):
        wage, choke, firms = np.exp(unknowns.reshape(3, 4))
        mass = pull * firms * wage**-THETA
        spent, cost, _ = np.array([basket(1, p, p) for p in choke]).T[..., None] * mass
        kept = ((spent - cost) / (1 + rates)).sum(axis=0)
        entry_bill = free_entry * profit * wage * firms
        income = wage * labour + kept - entry_bill + (spent * rates / (1 + rates)).sum(axis=1)
        hired = ((cost / (1 + rates)).sum(axis=0) + entry_bill) / (wage * labour)
        hired[0] = wage @ labour / labour.sum()
        entry = kept / entry_bill if free_entry else firms
        gaps = np.r_[hired, (income + deficit) / spent.sum(axis=1), entry] - 1
        return gaps, (mass, choke, spent.sum(axis=1), wage)

    gaps, found = economy(root(lambda x: economy(x)[0], np.zeros(12), tol=1e-12).x)
    assert np.abs(gaps).max() < 1e-10
    return found


def cost_of(utility, mass, choke):
    """The least spending that gives this utility, at one equilibrium's prices."""
    reservation = brentq(lambda r: basket(mass, choke, r)[2] - utility, 1e-3, choke)
    return basket(mass, choke, reservation)[0]


@pytest.mark.parametrize("entry", ["free", "fixed"])
def test_welfare_is_the_money_value_of_the_change_in_utility(entry):
    world, model = small_world(), fs.LogUtility(theta=THETA, entry=entry)
    before, after = (in_levels(world, entry == "free", shocked) for shocked in (False, True))
    solved = fs.solve(world, model, shocks=SHOCKS)
    assert solved.countries["wage"].to_numpy() == pytest.approx(after[3], rel=1e-8)
    sellers = after[0] * after[1][:, None] ** THETA / before[0]
    assert matrix(solved.flows, "sellers_ratio") == pytest.approx(sellers, rel=1e-8)
    for n, welfare in enumerate(solved.countries["welfare"]):
        old = basket(before[0][n].sum(), before[1][n], before[1][n])[2]
        assert welfare == pytest.approx(after[2][n] / cost_of(old, after[0][n].sum(), after[1][n]))
    channels = solved.welfare.groupby("country")["log_change"].sum().to_numpy()
    assert channels == pytest.approx(np.log(solved.countries["welfare"]), abs=1e-7)


def test_gains_from_trade_fall_short_of_the_ces_formula():
    gains = fs.gains_from_trade(
        small_world(tariffs=False), fs.LogUtility(theta=3), deficits="remove"
    )
    assert gains["gains"].to_numpy() == pytest.approx(1 - gains["home_share"] ** (7 / 8 / 3))


@pytest.mark.parametrize("sampling", ["weighted", "plain"])
@pytest.mark.parametrize("entry", ["free", "fixed"])
def test_drawn_firms_reconcile(entry, sampling):
    solved = fs.solve(
        small_world(shut=True), fs.LogUtility(theta=THETA, entry=entry), shocks=SHOCKS
    )
    drawn = fs.simulate(solved, draws=100_000, home="B", sampling=sampling)
    assert drawn.passed
    welfare = drawn.reconciliation.query("quantity == 'welfare' and scenario == 'counterfactual'")
    assert welfare["analytic"].to_numpy() == pytest.approx(solved.countries["welfare"])
    margins = drawn.firm_margins
    assert (
        (margins["simulated"] - margins["analytic"]).abs() < 5 * margins["std_error"] + 1e-9
    ).all()


def test_listed_firms_follow_the_pricing_rule_and_add_up():
    counts = np.where(np.eye(4), 500.0, np.nan)
    solved = fs.solve(small_world(sellers=counts), fs.LogUtility(theta=THETA))
    drawn = fs.simulate(solved, draws=20_000, home="A")
    firms = drawn.firms()
    # Price is the geometric mean of cost and a choke price of 1.
    assert (firms["price"] * firms["markup"]).to_numpy() == pytest.approx(1)
    sums = firms.assign(total=firms["weight"] * firms["sales"]).groupby(["importer", "exporter"])
    assert sums["total"].sum().to_numpy() == pytest.approx(solved.world.flows.ravel(), rel=0.1)
    assert sums["weight"].sum().to_numpy()[::5] == pytest.approx(500, rel=0.01)
    markups = drawn.firm_sample(4000).query("importer == 'A'")["markup"]
    assert np.log(markups).mean() == pytest.approx(1 / 6, abs=4.5 / 6 / np.sqrt(len(markups)))


def test_inputs_and_several_sectors_are_refused():
    with pytest.raises(fs.InputError, match="one sector"):
        fs.solve(linked(1), fs.LogUtility(theta=THETA))
