"""A population's books are the sums of the firms that it lists."""

import pytest
from support.populations import MODELS, population, random_world

import firmsim as fs
from firmsim.firms.continuum.totals import Totals

KINDS = {kind: MODELS[kind] for kind in ("ek", "bejk", "melitz", "ekk")}
KINDS["log_utility"] = fs.LogUtility(theta=4)
SHOCKS = [fs.Iceberg(0.9), fs.Tariff(value=0.25, importer="C1")]


@pytest.mark.parametrize("kind", KINDS)
def test_the_books_hold_each_sources_sales_costs_and_profit(kind):
    model = KINDS[kind]
    equilibrium = fs.solve(random_world(4, tariff=0.2), model, shocks=SHOCKS)
    firms = population(equilibrium)
    totals = Totals()
    for batch in firms.batches(100_000):
        totals.add(batch, firms.draw(batch)[0])
    books = firms.books(totals)
    flows = firms.state.flows
    sales = flows.sum(axis=1)
    expected = {
        "sales": flows,
        "variable_costs": sales * (1 - model.access_share - model.profit_share),
        "access_costs": sales * model.access_share,
        "access_by_market": flows.sum(axis=2) * model.access_share,
        "entrants_profit": sales * model.profit_share / firms.state.mass,
    }
    for name, analytic in expected.items():
        value, std_error = totals.per_draw(getattr(books, name)).estimate()
        assert (abs(value - analytic) <= 5 * std_error + 1e-9 * analytic).all(), name
        assert (std_error <= 0.05 * analytic).all(), name
