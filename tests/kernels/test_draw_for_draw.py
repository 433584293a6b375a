"""Each kernel against the same draws in plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from support import reference_firms as reference
from support.populations import MODELS, population, random_world

import firmsim as fs
from firmsim.firms.continuum.batches import Batch
from firmsim.simulation.sectors import exporter_sector

BATCH = Batch(5 * 2**35 + 13, 5 * 2**35 + 1_516)  # in scramble 5; neither end is on a block
DRAWS = np.arange(BATCH.start, BATCH.stop)


def dense(rows, markets, values):
    """[draw, market] from rows."""
    out = np.zeros((len(DRAWS), markets))
    out[rows.by_row(rows.draw) - BATCH.start, rows.market] = values
    return out


@pytest.mark.parametrize("sampling", ["weighted", "independent", "plain"])
@pytest.mark.parametrize(
    ("model", "countries"),
    [
        (MODELS["ek"], 7),
        (MODELS["bejk"], 3),
        (MODELS["bejk"], 16),
        (MODELS["bejk"], 70),
        (fs.BEJK(theta=2.59, sigma=3.55), 5),
        (fs.BEJK(theta=8.0, sigma=1.1), 9),
    ],
)
def test_ricardian_winners_prices_and_sums(model, countries, sampling):
    world = random_world(countries, zeros=0.2 * (countries > 3))
    thinned = np.ones((countries, countries))
    thinned[0, 1] = thinned[1, 0] = 1e-7
    world = replace(world, flows=world.flows * thinned)
    goods, shares = population(fs.solve(world, model), sampling=sampling), world.shares[0]
    drawn, rows = goods.draw(BATCH, range(countries))
    with np.errstate(divide="ignore"):
        cost = shares ** (-1 / model.theta) * model.price_constant ** (1 / (model.sigma - 1))
    rivalry = (shares * (1 - shares)).sum(axis=0)
    coordinate = 2 + np.argsort(np.argsort(-rivalry)) if sampling == "weighted" else None
    uniforms = reference.ricardian_uniforms(goods.plan.key, DRAWS, countries, coordinate)
    weight, winner, price, markup, closest = reference.ricardian(
        uniforms, goods._frechet.mixture, cost, model.theta, model.sigma, model.highest_markup
    )
    # The search ranks on fixed-point keys, so a near tie may go either way.
    clear = closest > 3 * 2.0 ** (countries.bit_length() - 25)
    assert clear.mean() > 0.999
    sales = world.spending[0] * price ** (1 - model.sigma)
    assert (dense(rows, countries, rows.by_row(rows.source))[clear] == winner[clear]).all()
    for ours, theirs in ((rows.sales[0], sales), (rows.markup[0], markup)):
        np.testing.assert_allclose(dense(rows, countries, ours)[clear], theirs[clear], rtol=1e-10)
    np.testing.assert_allclose(rows.weight, weight[rows.draw - BATCH.start], rtol=1e-10)

    won = (winner[..., None] == np.arange(countries)) * weight[:, None, None]
    whole = clear.all(axis=0)
    by_value = won * price[..., None] ** (1 - model.sigma)
    for name, terms in (("goods", won), ("demand", by_value)):
        for ours, theirs in ((drawn.sums, terms), (drawn.squares, terms**2)):
            np.testing.assert_allclose(ours[name][0][whole], theirs.sum(axis=0)[whole], rtol=1e-10)


def exporter(model, markets, sampling):
    firms = 1e5 * np.exp(-np.random.default_rng(markets).uniform(0, 7, markets))
    table = fs.Sellers(exporter="0", markets=tuple(map(str, range(markets))), firms=firms)
    return firms, exporter_sector(table, model, seed=3, sampling=sampling).population


@pytest.mark.parametrize("sampling", ["weighted", "independent", "plain"])
@pytest.mark.parametrize("kind", ["melitz", "akgul"])
def test_melitz_ranks_entry_and_sums(kind, sampling):
    q, (sellers, firms) = MODELS[kind].q, exporter(MODELS[kind], 11, sampling)
    drawn, rows = firms.draw(BATCH, range(1))
    cubics = firms._entrants.sampler.map.cubics[0]
    rank, weight = reference.melitz(firms.plan.key, DRAWS, cubics, q, sampling == "weighted")
    weight *= sellers.max() * len(DRAWS)
    v = rank[:, None] * sellers.max() / sellers
    sells = (v <= 1) & (weight[:, None] > 0)
    sales = np.where(sells, (1 - q) * v**-q, 0)
    assert sorted(rows.draw) == list(DRAWS[weight > 0])
    np.testing.assert_allclose(rows.weight, weight[rows.draw - BATCH.start], rtol=1e-9)
    np.testing.assert_allclose(dense(rows, 11, rows.sales[0]), sales, rtol=1e-9)
    for name, values in (("sellers", sells), ("sales", sales)):
        terms = weight[:, None] * values
        np.testing.assert_allclose(drawn.sums[name].ravel(), terms.sum(axis=0), rtol=1e-9)
        np.testing.assert_allclose(drawn.squares[name].ravel(), (terms**2).sum(axis=0), rtol=1e-9)


def test_whole_blocks_of_melitz_firms_add_up_as_their_rows_do():
    """In a long batch most blocks lie between two cutoffs, and are added at once."""
    _, firms = exporter(MODELS["melitz"], 5, "weighted")
    drawn, rows = firms.draw(Batch(0, 2**17 + 77), range(1))
    by_market = np.bincount(rows.market, rows.by_row(rows.weight) * rows.sales[0])
    np.testing.assert_allclose(drawn.sums["sales"].ravel(), by_market, rtol=1e-11)
