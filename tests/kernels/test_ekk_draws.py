"""EKK's kernel against the same draws in plain NumPy, and what its sampling design promises."""

import numpy as np
import pytest
from support import reference_ekk as reference
from support.populations import FRENCH, random_world

import firmsim as fs
from firmsim.firms.continuum.batches import Batch
from firmsim.firms.continuum.ekk import EKKFirms
from firmsim.firms.continuum.population import DrawPlan
from firmsim.simulation.sectors import EquilibriumFirms

BATCH = Batch(5 * 2**35 + 77, 5 * 2**35 + 1_516)  # in scramble 5; neither end is on a block
KEY = -(2**61) + 12345


def exporter(model, firms, *, weighted, scrambled):
    table = fs.Sellers(exporter="0", markets=tuple(map(str, range(len(firms)))), firms=firms)
    return EKKFirms.from_sellers(model, table, DrawPlan(KEY, weighted, 0, scrambled))


def some_sellers(markets):
    return 1e5 * np.exp(-np.random.default_rng(markets).uniform(0, 7, markets))


def dense_sales(rows, markets):
    """[firm, market] from rows."""
    sales = np.zeros((len(rows.draw), markets))
    sales[rows.by_row(np.arange(len(rows.draw))), rows.market] = rows.sales[0]
    return sales


def assert_draw_for_draw(firms, source):
    plan = firms.plan
    sellers = firms.sellers[0, :, source]
    mean_sales = firms.flows[0, :, source] / sellers
    draws = np.arange(*firms.spans(BATCH)[source])
    uniforms_of = reference.sobol_uniforms if plan.scrambled else reference.independent_uniforms
    uniforms = uniforms_of(plan.key, source, draws, len(sellers))
    tilted = firms._focus.tilted[source]
    focus = firms._focus.plain[source] + tilted
    assert focus.sum() == pytest.approx(1)
    assert tilted.any() == plan.weighted
    weight, sales, marketing = reference.ekk(uniforms, firms.model, sellers, focus, tilted / focus)
    weight *= BATCH.size

    drawn, rows = firms.draw(BATCH, range(source, source + 1))
    ours = dense_sales(rows, len(sellers)) / mean_sales
    assert (rows.draw == draws).all()
    assert ((ours > 0) == (sales > 0)).all()
    np.testing.assert_allclose(ours, sales, rtol=1e-9, atol=1e-9)  # 1 − v^λq cancels near v = 1
    np.testing.assert_allclose(rows.weight, weight, rtol=1e-9)
    for name, values in (("sellers", sales > 0), ("sales", sales * mean_sales)):
        terms = weight[:, None] * values
        np.testing.assert_allclose(drawn.sums[name][0, :, source], terms.sum(axis=0), rtol=1e-8)
        squares = (terms**2).sum(axis=0)
        np.testing.assert_allclose(drawn.squares[name][0, :, source], squares, rtol=1e-8)
    costs = weight @ marketing @ mean_sales
    np.testing.assert_allclose(drawn.sums["access_costs"][0, source], costs, rtol=1e-8)


@pytest.mark.parametrize("scrambled", [True, False])
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize(
    ("changes", "markets"),
    [
        ({}, 1),
        ({}, 8),
        ({}, 113),
        ({"sigma_eta": 0.9, "lambda_": 1.0, "rho": 0.4}, 64),
        ({"sigma_eta": 0}, 9),
    ],
)
def test_one_exporter_draw_for_draw(changes, markets, weighted, scrambled):
    model = fs.EKK(**FRENCH | changes)
    firms = exporter(model, some_sellers(markets), weighted=weighted, scrambled=scrambled)
    assert_draw_for_draw(firms, 0)


@pytest.mark.parametrize("sampling", ["weighted", "independent", "plain"])
def test_each_source_of_a_world_draw_for_draw(sampling):
    equilibrium = fs.solve(random_world(4), fs.EKK(**FRENCH))
    firms = EquilibriumFirms(equilibrium, sampling=sampling, home="C1").continuum()[0].population
    for source in range(4):
        assert_draw_for_draw(firms, source)


@pytest.mark.parametrize("scrambled", [True, False])
@pytest.mark.parametrize("start", [0, 2**32 - 500])  # a sequence starts again at 2³²
def test_a_draw_does_not_depend_on_its_batch(start, scrambled):
    firms = exporter(fs.EKK(**FRENCH), some_sellers(70), weighted=True, scrambled=scrambled)
    whole = firms.rows(Batch(start, start + 1_000), range(1))
    part = firms.rows(Batch(start + 333, start + 900), range(1))
    later = firms.rows(Batch(start + 900, start + 1_000), range(1))
    np.testing.assert_array_equal(dense_sales(part, 70), dense_sales(whole, 70)[333:900])
    np.testing.assert_array_equal(dense_sales(later, 70), dense_sales(whole, 70)[900:])


def test_plain_sobol_draws_move_smoothly_with_the_parameters():
    sellers = np.repeat(some_sellers(10), 3)  # equal markets must keep their order
    step = 1e-7
    sales = []
    for change in (0, step):
        model = fs.EKK(**{name: value + change for name, value in FRENCH.items()})
        firms = exporter(model, sellers, weighted=False, scrambled=True)
        sales.append(dense_sales(firms.rows(BATCH, range(1)), len(sellers)))
    # Log sales are linear in five parameters, with slopes of a few standard normals each.
    np.testing.assert_allclose(*sales, rtol=100 * step, atol=1e4 * step)


def test_a_market_with_one_seller_does_not_starve_the_others():
    sellers = np.append(np.geomspace(2e5, 50, 40), 1.0)
    table = fs.Sellers(exporter="0", markets=tuple(map(str, range(41))), firms=sellers)
    cells = fs.simulate(table, model=fs.EKK(**FRENCH), draws=200_000).reconciliation
    assert not (cells["test"] == "thin").any()


def test_a_small_home_market_and_a_tiny_link_both_get_draws():
    flows = np.array([[1e6, 1e3, 1e-4], [1e3, 1e6, 1.0], [1e-4, 1.0, 1.0]])
    world = fs.World(
        countries=("A", "B", "C"), sectors=("S",), flows=flows[None], tariffs=np.zeros((1, 3, 3))
    )
    result = fs.simulate(fs.solve(world, fs.EKK(**FRENCH)), draws=50_000)
    shares = result.reconciliation.query("quantity == 'trade_share'")
    assert not (shares["test"] == "thin").any()
    # Each link's floor is over 2,500 draws, which would give 2% even if they were independent.
    np.testing.assert_allclose(shares["simulated"], shares["analytic"], rtol=0.08)


def test_a_link_with_few_focal_draws_is_thin_however_even_its_draws_look():
    equilibrium = fs.solve(random_world(40), fs.EKK(**FRENCH))
    cells = fs.simulate(equilibrium, draws=20_000).reconciliation  # about 12 for each link
    abroad = cells.query("quantity in ('trade_share', 'sellers') and exporter != importer")
    assert (abroad["test"] == "thin").all()


def test_a_link_is_thin_in_a_scenario_that_has_few_of_its_sellers():
    shock = fs.FixedCost(0.01, exporter="C1", importer="C0")  # 80,000 times as many sellers
    equilibrium = fs.solve(random_world(4), fs.EKK(**FRENCH), shocks=shock)
    cells = fs.simulate(equilibrium, draws=50_000).reconciliation
    link = cells.query("quantity == 'sellers' and exporter == 'C1' and importer == 'C0'")
    assert list(link["test"]) == ["thin", "tested"]
