"""Each kernel against the same draws in plain NumPy."""

import math

import numpy as np
import pytest
from scipy import stats
from support import reference_firms as reference
from support.populations import FRENCH, MODELS, population, random_world

import firmsim as fs
from firmsim.firms.continuum.batches import Batch
from firmsim.simulation.sectors import exporter_sector

BATCH = Batch(2**33 + 13, 2**33 + 1_516, 1.0)  # neither end is on a block
DRAWS = np.arange(BATCH.start, BATCH.stop)


def dense(rows, markets, values):
    """[draw, market] from rows."""
    out = np.zeros((len(DRAWS), markets))
    out[rows.by_row(rows.draw) - BATCH.start, rows.market] = values
    return out


@pytest.mark.parametrize("tail", [True, False])
@pytest.mark.parametrize(
    ("model", "countries"),
    [
        (MODELS["ek"], 7),
        (MODELS["bejk"], 2),
        (MODELS["bejk"], 16),
        (MODELS["bejk"], 70),
        (fs.BEJK(theta=2.59, sigma=3.55), 5),
        (fs.BEJK(theta=8.0, sigma=1.1), 9),
    ],
)
def test_ricardian_winners_prices_and_sums(model, countries, tail):
    world = random_world(countries, zeros=0.2 * (countries > 2))
    goods, shares = population(fs.solve(world, model), tail=tail), world.shares[0]
    ratios, rows = goods.draw(BATCH, range(countries))
    with np.errstate(divide="ignore"):
        cost = shares ** (-1 / model.theta) * model.price_constant ** (1 / (model.sigma - 1))
    weight, winner, price, markup, closest = reference.ricardian(
        goods.plan.key, DRAWS, cost, model.theta, model.sigma, model.highest_markup, tail
    )
    # The search ranks on fixed-point keys, so a near tie may go either way.
    clear = closest > 2 * 2.0 ** (countries.bit_length() - 25)
    assert clear.mean() > 0.999
    sales = world.spending[0] * price ** (1 - model.sigma)
    assert (dense(rows, countries, rows.by_row(rows.source))[clear] == winner[clear]).all()
    for ours, theirs in ((rows.sales[0], sales), (rows.markup[0], markup)):
        np.testing.assert_allclose(dense(rows, countries, ours)[clear], theirs[clear], rtol=1e-10)
    np.testing.assert_allclose(
        rows.weight * len(DRAWS), weight[rows.draw - BATCH.start], rtol=1e-10
    )

    won = (winner[..., None] == np.arange(countries)) * weight[:, None, None]
    whole = clear.all(axis=0)
    by_value = (won * price[..., None] ** (1 - model.sigma)).sum(axis=0)
    for quantity, theirs in (("goods_share", won.sum(axis=0)), ("trade_share", by_value)):
        np.testing.assert_allclose(ratios[quantity][0][0][whole], theirs[whole], rtol=1e-10)


@pytest.mark.parametrize("shape", [0.015, 0.225, 0.9])
def test_the_tail_draw_is_gamma(shape):
    draws = reference.gamma(5, np.arange(40_000), shape)
    floor = stats.gamma.cdf(math.exp(-500), shape)  # ranks stop at e^−500
    uniforms = (stats.gamma.cdf(draws[draws > math.exp(-500)], shape) - floor) / (1 - floor)
    assert stats.kstest(uniforms, "uniform").pvalue > 1e-3


def exporter(model, markets, tail):
    firms = 1e5 * np.exp(-np.random.default_rng(markets).uniform(0, 7, markets))
    table = fs.Sellers(exporter="0", markets=tuple(map(str, range(markets))), firms=firms)
    return firms, exporter_sector(table, model, seed=3, weighted=tail).population


@pytest.mark.parametrize("tail", [True, False])
@pytest.mark.parametrize("kind", ["melitz", "akgul"])
def test_melitz_ranks_entry_and_sums(kind, tail):
    q, (sellers, firms) = MODELS[kind].q, exporter(MODELS[kind], 11, tail)
    ratios, rows = firms.draw(BATCH, range(1))
    rank, weight = np.multiply(
        reference.melitz(firms.plan.key, 0, *BATCH[:2], q, tail), sellers.max()
    )
    v = rank[:, None] / sellers
    sales = np.where(v <= 1, (1 - q) * v**-q, 0)
    np.testing.assert_allclose(rows.weight, weight, rtol=1e-10)
    np.testing.assert_allclose(dense(rows, 11, rows.sales[0]), sales, rtol=1e-10)
    np.testing.assert_allclose(ratios["sellers"][0].ravel(), weight @ (v <= 1), rtol=1e-10)
    np.testing.assert_allclose(ratios["mean_sales"][0].ravel(), weight @ sales, rtol=1e-10)


@pytest.mark.parametrize("tail", [True, False])
@pytest.mark.parametrize(
    ("changes", "markets"),
    [
        ({}, 8),
        ({}, 113),
        ({"sigma_eta": 0.9, "lambda_": 1.0, "rho": 0.4}, 64),
        ({"sigma_eta": 0}, 9),
    ],
)
def test_ekk_entry_sales_and_weights(changes, markets, tail):
    model = fs.EKK(**FRENCH | changes)
    sellers, firms = exporter(model, markets, tail)
    ratios, rows = firms.draw(BATCH, range(1))
    weight, sales = reference.ekk(firms.plan.key, *BATCH[:2], model, sellers, firms._focus[0], tail)
    ours = dense(rows, markets, rows.sales[0])
    assert ((ours > 0) == (sales > 0)).all()
    np.testing.assert_allclose(ours, sales, rtol=1e-9, atol=1e-9)  # 1 − v^λq cancels near v = 1
    np.testing.assert_allclose(rows.weight, weight, rtol=1e-9)
    np.testing.assert_allclose(ratios["mean_sales"][0].ravel(), weight @ sales, rtol=1e-9)
