"""The Sobol goods behind an Eaton-Kortum or BEJK equilibrium on firms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.small_worlds import BEJK, EK, small_world

from firmsim.distributions.frechet import FrechetShape
from firmsim.firms.fixed import auctions
from firmsim.firms.fixed.base import BATCHES
from firmsim.industries.base import Barriers
from firmsim.industries.competition import CompetitiveIndustry

UNCHANGED = [Barriers.unchanged(4)]


def drawn(model, draws):
    industry = CompetitiveIndustry.calibrate(small_world(), 0, model, FrechetShape(model.theta))
    return auctions.AuctionedGoods(industry, draws, 7, {"threads": 1})


def test_a_batchs_rounds_are_one_sequence(monkeypatch):
    at_once = drawn(BEJK, 200_000).sums(UNCHANGED)
    monkeypatch.setattr(auctions, "BIDS_IN_TASK", 1)
    in_rounds = drawn(BEJK, 200_000)
    assert in_rounds.in_batch > 3 * in_rounds.in_round
    assert_allclose(in_rounds.sums(UNCHANGED), at_once, rtol=1e-11)


@pytest.mark.parametrize("model", [EK, BEJK], ids=lambda model: model.kind)
def test_goods_are_won_in_the_trade_shares_with_less_noise_than_independent_ones(model):
    goods = drawn(model, 500_000)
    won = goods.sums(UNCHANGED)[:, 0, 2]
    shares = small_world().shares[0]
    std_error = won.std(axis=0, ddof=1) / np.sqrt(BATCHES)
    assert (abs(won.mean(axis=0) - shares) < 5 * std_error).all()
    binomial = np.sqrt(shares * (1 - shares) / goods.size)
    # A standard error from 32 batches is within half of the true one, at four of its own.
    assert (std_error < 0.5 * binomial).all()


@pytest.mark.parametrize("draws", [2_048, 2_049, 100_000, 1_000_000, 2**25 + 1])
def test_draws_are_rounded_up_by_at_most_an_eighth_or_a_block(draws):
    assert draws <= drawn(EK, draws).size <= max(1.125 * draws, draws + 32 * BATCHES)
