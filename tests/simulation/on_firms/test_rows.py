"""The firms behind an equilibrium on firms list `Rows`, as every other population does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.small_worlds import BEJK, EK, MELITZ, small_world

from firmsim.distributions.lognormal import LognormalShape
from firmsim.firms.any_distribution.industry import BATCHES, Barriers
from firmsim.firms.kinds import abilities_of
from firmsim.simulation.firm_tables import firm_frame


@pytest.mark.parametrize("model", [MELITZ, EK, BEJK], ids=lambda model: model.kind)
def test_listed_firms_add_up_to_the_sums_and_price_from_their_productivity(model):
    industry = abilities_of(model).any_distribution(small_world(), model, LognormalShape(0.4))
    draws = industry.draw(10_000, 7, {"threads": 1})
    cheaper_abroad = np.array([np.zeros((4, 4)), -0.1 * (1 - np.eye(4))])
    barriers = Barriers(cheaper_abroad, 0 * cheaper_abroad)
    roster = industry.roster(barriers, np.zeros((2, 4)))
    unit_demand = np.ones((2, 4, 4))
    frames = [firm_frame(roster, draws.rows(barriers, unit_demand, b)) for b in range(BATCHES)]
    firms = pd.concat(frames)

    def total(values):
        links = [firms[key] for key in ("scenario", "importer", "exporter")]
        sums = (firms["weight"] * values).groupby(links, observed=False).sum()
        return sums.to_numpy().reshape(2, 4, 4)

    at_price, at_cost, _ = np.moveaxis(draws.sums(barriers).mean(axis=0), 1, 0)
    assert_allclose(total(firms["sales"]), at_price, rtol=1e-9)
    assert_allclose(total(firms["sales"] / firms["markup"]), at_cost, rtol=1e-9)

    # Goods take their efficiency from a table. A Melitz firm at its cutoff enters in part.
    sold_of_demand = firms["sales"] / firms["price"] ** (1 - model.sigma)
    in_the_table = firms["productivity"] < np.exp(0.4 * 10)
    assert np.isclose(sold_of_demand[in_the_table], 1, rtol=1e-5).mean() > 0.95
    assert not firms.duplicated(["scenario", "firm", "importer"]).any()
