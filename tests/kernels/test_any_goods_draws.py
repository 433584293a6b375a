"""The kernel of goods under any distribution, against the same draws in plain NumPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri_exp
from support import reference_firms as reference
from support.populations import population, random_world

import firmsim as fs
from firmsim.firms.continuum.batches import Batch
from firmsim.simulation.firm_tables import firm_frame

BATCH = Batch(5 * 2**35 + 13, 5 * 2**35 + 716)  # in scramble 5; neither end is on a block
DRAWS = np.arange(BATCH.start, BATCH.stop)


@pytest.mark.parametrize("sampling", ["weighted", "independent", "plain"])
@pytest.mark.parametrize(("kind", "countries"), [(fs.EK, 7), (fs.BEJK, 3), (fs.BEJK, 18)])
def test_winners_prices_rows_and_sums(kind, countries, sampling):
    world = random_world(countries, zeros=0.2 * (countries > 3), tariff=0.2)
    model = kind(sigma=3.5, distribution=fs.Lognormal(sd=0.4))
    eq = fs.solve(world, model, shocks=fs.Iceberg(0.9))
    goods = population(eq, sampling=sampling)
    drawn, rows = goods.draw(BATCH, range(countries))

    shares = goods.state.shares
    rivalry = (shares * (1 - shares)).sum(axis=(0, 1))
    coordinate = 2 + np.argsort(np.argsort(-rivalry)) if sampling == "weighted" else None
    uniforms = reference.ricardian_uniforms(goods.plan.key, DRAWS, countries, coordinate)
    q = 2.5 * goods.ranking.tail_slope
    weight, *ranks = reference.tilted_ranks(uniforms, sampling != "plain", q)
    good = rows.draw - BATCH.start
    assert_allclose(rows.weight, weight[good], rtol=1e-9)
    assert_allclose(rows.rank, ranks[0][good, rows.source], rtol=1e-9)
    first, second = (np.exp(goods.roster.ranking.log_productivity(rank)) for rank in ranks)
    in_table = ranks[0] > np.exp(-60)
    assert_allclose(first[in_table], np.exp(0.4 * ndtri_exp(-ranks[0][in_table])), rtol=3e-7)

    for scenario, state in enumerate([eq.baseline, eq.counterfactual]):
        cost = np.exp(goods.roster.log_cost[scenario])
        winner, price, markup, closest = reference.cheapest(
            cost, first, second, model.highest_markup
        )
        assert closest.min() > 1e-8  # bids are rounded to 2e-9, so a nearer tie could go either way
        wins = winner[..., None] == np.arange(countries)  # [good, market, source]
        demand = (price**-2.5)[..., None] * wins
        sales = (
            demand * (state.spending[0] * state.price[0] ** 2.5)[:, None] / (1 + state.tariffs[0])
        )
        listed = np.zeros_like(sales)
        listed[rows.by_row(good), rows.market, rows.by_row(rows.source)] = rows.sales[scenario]
        assert_allclose(listed, sales, rtol=5e-8)
        assert_allclose(rows.markup[scenario], markup[rows.by_row(good), rows.market], rtol=1e-8)

        weights = weight[:, None, None]
        for name, terms in (("goods", weights * wins), ("demand", weights * demand)):
            assert_allclose(drawn.sums[name][scenario], terms.sum(axis=0), rtol=5e-8)
            assert_allclose(drawn.squares[name][scenario], (terms**2).sum(axis=0), rtol=1e-7)
        markup = markup[..., None]
        rung = np.searchsorted(goods.markup_edges, markup)
        at_home = wins * np.eye(countries)
        classes = [wins * (rung == k) * (kind is fs.BEJK) for k in range(5)]
        terms = [sales, sales - sales / markup, wins, wins * markup, *classes, at_home]
        terms.append(at_home * np.log(first)[:, None])
        by_source = np.array([(weights * each).sum(axis=(0, 1)) for each in terms]).T
        assert_allclose(drawn.sums["by_source"][scenario], by_source, rtol=1e-7, atol=1e-6)


def test_plain_goods_under_the_frechet_are_those_of_its_fast_path():
    world = random_world(5)
    models = [fs.BEJK(theta=4, sigma=3, distribution=each) for each in (None, fs.Frechet())]
    frames = []
    for model in models:
        goods = population(fs.solve(world, model), sampling="plain")
        frame = firm_frame(goods.roster, goods.rows(BATCH, range(5)))
        frames.append(frame.sort_values(["firm", "importer"], ignore_index=True))
    pd.testing.assert_frame_equal(*frames, rtol=2e-8)
