"""Melitz on Caliendo and Parro's data. Their own results are in validation/."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.goods_sectors import NAFTA_GROUPS, NAFTA_MANUFACTURES

import firmsim as fs
from firmsim.data.datasets.loading import load_table


@pytest.fixture(scope="module")
def world(real_data):
    return fs.load_dataset("nafta1993")


def models(world, names, entry):
    melitz = {"kind": "melitz", "theta": 6.2, "sigma": 5, "entry": entry}
    return fs.sector_models(world, kind="ek", sectors=dict.fromkeys(names, melitz))


def test_fixed_entry_on_the_full_data(world):
    shock = fs.Tariff(file=load_table("nafta1993", "nafta_tariffs"))
    eq = fs.solve(
        world, models(world, NAFTA_MANUFACTURES, "fixed"), shocks=shock, deficits="remove"
    )
    flows = eq.counterfactual.flows
    assert_allclose(flows.sum(axis=(0, 1)), flows.sum(axis=(0, 2)), rtol=1e-9)
    channels = eq.welfare.groupby("country", sort=False).log_change.sum()
    assert_allclose(channels, np.log(eq.countries.welfare), atol=1e-7, rtol=0)


def test_free_entry_on_six_sectors_closes_industries_that_would_lose_money(world):
    small = fs.aggregate(world, sectors=NAFTA_GROUPS, other_sectors="Services")
    free = [name for name in NAFTA_GROUPS if name != "Primary"]
    with pytest.warns(fs.FirmsimWarning, match="baseline is (unstable|far from the data)"):
        eq = fs.solve(small, models(small, free, "free"), shocks=fs.Deficit(0), unstable="allow")
    rows = [small.sector_index(name) for name in free]
    new = eq.counterfactual
    closed = new.mass == 0
    assert closed.any()
    # Sales of one firm, from the gravity equation at the prices that the solver reports.
    cost, size = new.input_cost[:, None], (new.spending / eq.baseline.spending)[:, :, None]
    pull = (cost / new.price[:, :, None]) ** -6.2 * (cost / size) ** (1 - 6.2 / 4)
    profit = (eq.world.flows * pull * size).sum(axis=1)
    exists = eq.world.sales > 0  # some closed in the baseline
    profit /= np.where(exists, eq.world.sales, 1)
    profit = (profit / new.input_cost)[rows]
    assert_allclose(profit[(exists & ~closed)[rows]], 1, rtol=1e-9)
    assert (profit[closed[rows]] < 1).all()
