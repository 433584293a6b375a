"""Lognormal, bounded and sampled productivity, against references written apart from the solver."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import fsolve
from scipy.special import ndtr, ndtri
from support.small_worlds import BEJK, EK, MELITZ, matrix, small_world

import firmsim as fs
from firmsim.distributions.bounded_pareto import BoundedParetoShape
from firmsim.distributions.frechet import FrechetShape
from firmsim.distributions.lognormal import LognormalShape
from firmsim.distributions.quadrature import Tail
from firmsim.industries.competition import CompetitiveIndustry

CUT = fs.Iceberg(0.8)
COUNTS = np.array([[600, 90, 40, 3], [150, 300, 30, 12], [60, 50, 180, 9], [10, 9, 20, 60.0]])


def sums_of(industry):
    """Σ price^(1−σ), the same over markups, and the share of goods won."""
    answer = industry.answer(industry.unchanged)
    at_price = np.exp(answer.log_pull)
    return np.array([at_price, at_price * (1 - answer.profit), answer.sellers])


def lognormal_melitz(world, sd, cut):
    """Free-entry Melitz in levels from the normal's own formulas: welfare, wages, elasticities."""
    sigma, spread = MELITZ.sigma, sd * (MELITZ.sigma - 1)
    flows, gross, firms = world.flows[0], 1 + world.tariffs[0], COUNTS.diagonal() / 0.6

    def sales_over_cutoffs(z):  # Σ size over the cutoff's size, for each potential firm
        return np.exp(spread**2 / 2 - spread * z) * ndtr(spread - z)

    start = -ndtri(COUNTS / firms)
    fixed = flows / (sigma * firms * sales_over_cutoffs(start))
    entry_cost = (flows / sigma - fixed * COUNTS).sum(axis=0) / firms
    labour, spending = flows.sum(axis=0), (flows * gross).sum(axis=1)
    deficit, iceberg = flows.sum(axis=1) - labour, np.where(np.eye(4), 1, cut)

    def gaps(unknowns):
        wage, price, more, spent = np.exp(unknowns.reshape(4, 4))
        demand = (spent * price ** (sigma - 1))[:, None]
        z = start + np.log(wage**sigma * iceberg ** (sigma - 1) / demand) / spread
        sold = sigma * wage * fixed * sales_over_cutoffs(z)
        profit = (sold / sigma - wage * fixed * ndtr(-z)).sum(axis=0)
        trade = sold * firms * more
        income = wage * labour + (trade * (gross - 1)).sum(axis=1) + deficit
        clears = trade.sum(axis=0) / (wage * labour)
        clears[0] = wage @ labour / labour.sum()
        bought = (trade * gross).sum(axis=1) / (spent * spending)
        return np.r_[clears, bought, profit / (wage * entry_cost), income / (spent * spending)] - 1

    solution = fsolve(gaps, np.zeros(16), xtol=1e-12)
    assert np.abs(gaps(solution)).max() < 1e-10
    wage, price, more, spent = np.exp(solution.reshape(4, 4))
    hazard = np.exp(-((start - spread) ** 2) / 2) / np.sqrt(2 * np.pi) / ndtr(spread - start)
    changes = {"welfare": spent / price, "wage": wage, "entrants": more}
    return changes, sigma - 1 + hazard / sd, fixed


def test_lognormal_melitz_matches_a_solution_in_levels():
    world = small_world(sellers=COUNTS)
    changes, elasticities, fixed = lognormal_melitz(world, 0.5, 0.8)
    solved = fs.solve_on_firms(world, MELITZ, shocks=CUT, distribution=fs.Lognormal(sd=0.5))
    assert solved.passed
    cells = solved.reconciliation.set_index("quantity")
    for name, values in changes.items():
        assert cells.loc[name, "analytic"].to_numpy() == pytest.approx(values, abs=1e-8)
        gap = np.abs(solved.countries[name] - values)
        assert (gap < 5 * solved.countries[f"{name}_std_error"]).all()
    baseline = solved.links.query("scenario == 'baseline'")
    for column, expected in (
        ("trade_elasticity", elasticities),
        ("fixed_cost", fixed),
        ("sellers", COUNTS),
    ):
        assert matrix(baseline, column) == pytest.approx(expected, rel=1e-3)
    assert matrix(solved.flows, "baseline") == pytest.approx(world.flows[0], rel=1e-3)
    assert np.abs(changes["entrants"] - 1).max() > 0.01  # under the Pareto entry would not move


@pytest.mark.parametrize("model", [EK, BEJK])
def test_calibrated_lognormal_goods_match_a_plain_simulation(model):
    world, goods, sd = small_world(), 200_000, 0.3
    industry = CompetitiveIndustry.calibrate(world, 0, model, LognormalShape(sd))
    ranks = np.random.default_rng(1).exponential(size=(2, 4, goods)).cumsum(axis=0)
    cost_at_source = np.exp(-sd * ndtri(np.exp(-ranks)))
    expected = sums_of(industry)
    assert expected[0] == pytest.approx(world.shares[0], rel=1e-8)
    for market in range(4):
        costs = (np.exp(industry.log_cost[market])[:, None] * cost_at_source).reshape(8, goods)
        best, second = np.sort(costs, axis=0)[:2]
        price = np.minimum(second, model.highest_markup * best)
        sales, wins = price ** (1 - model.sigma), costs.argmin(axis=0) == np.arange(4)[:, None]
        terms = np.array([sales, sales * best / price, np.ones(goods)])[:, None] * wins
        error = terms.std(axis=2) / np.sqrt(goods)
        assert (np.abs(terms.mean(axis=2) - expected[:, market]) < 4.5 * error).all()


def test_quadrature_gives_bejks_profit_share_with_a_very_heavy_tail():
    model = fs.BEJK(theta=3.6, sigma=4.5)
    industry = CompetitiveIndustry.calibrate(small_world(), 0, model, FrechetShape(model.theta))
    sales, costs, goods = sums_of(industry)
    assert 1 - costs / sales == pytest.approx(np.full((4, 4), 1 / 4.6), rel=1e-4)
    assert goods == pytest.approx(sales, rel=1e-4)


@pytest.mark.parametrize("cutoff", [0.5, 1.0, 1.7, 2.999, 3.5])
def test_a_bounded_tail_matches_adaptive_quadrature(cutoff):
    def moment(power):
        low = min(max(cutoff, 1), 3)
        return quad(lambda z: z**power * 4 * z**-5 / (1 - 3**-4), low, 3)[0]

    ours = Tail(BoundedParetoShape(4, 3, 0.2), 2.8).above(np.log([cutoff]))
    assert np.ravel(ours) == pytest.approx([moment(0), moment(2.8)], rel=1e-9, abs=1e-14)


@pytest.mark.parametrize("model", [MELITZ, EK, BEJK])
def test_a_bounded_pareto_keeps_zeros_until_costs_fall_far_enough(model):
    def flows(factor, world):
        solved = fs.solve_on_firms(
            world,
            model,
            shocks=fs.Iceberg(factor, exporter="D", importer="A"),
            distribution=fs.BoundedPareto(upper=4, opening_cut=0.3),
            draws=100_000,
        )
        assert solved.passed
        return matrix(solved.flows, "baseline")[0, 3], matrix(solved.flows, "counterfactual")[0, 3]

    assert flows(0.71, small_world(shut=True)) == (0, 0)
    with pytest.warns(fs.FirmsimWarning, match="opening_cut"):
        before, after = flows(0.6, small_world(shut=True))
    assert before == 0 < after
    before, after = flows(4, small_world())
    assert before > 0 == after


@pytest.mark.parametrize("model", [MELITZ, EK])
def test_a_lognormal_with_no_sd_matches_the_trade_elasticity(model):
    solved = fs.solve_on_firms(small_world(), model, distribution=fs.Lognormal(), draws=200_000)
    abroad = ~np.eye(4, dtype=bool)
    elasticities = matrix(solved.links, "trade_elasticity")[abroad]
    mean = np.average(elasticities, weights=small_world().flows[0][abroad])
    assert mean == pytest.approx(model.theta, rel=2e-3)
    assert np.ptp(elasticities) > 0.5


@pytest.mark.parametrize("model", [MELITZ, BEJK])
def test_a_large_sample_stands_for_its_distribution_in_any_units(model):
    values = 250 * np.exp(0.3 * ndtri((np.arange(50_000) + 0.5) / 50_000))

    def welfare(distribution):
        options = {"shocks": CUT, "distribution": distribution, "draws": 100_000}
        solved = fs.solve_on_firms(small_world(), model, **options)
        assert solved.passed
        return solved.reconciliation.query("quantity == 'welfare'")["analytic"].to_numpy() - 1

    assert welfare(fs.Sample(values)) == pytest.approx(welfare(fs.Lognormal(sd=0.3)), rel=2e-3)


def test_a_sample_file_with_weights_equals_repeated_values(tmp_path):
    values, weights = np.round(np.linspace(1, 3, 40), 1), np.arange(40) % 3
    pd.DataFrame({"productivity": values, "weight": weights}).to_csv(
        tmp_path / "z.csv", index=False
    )
    results = [
        fs.solve_on_firms(small_world(), MELITZ, shocks=CUT, distribution=sample, draws=50_000)
        for sample in (fs.Sample(tmp_path / "z.csv"), fs.Sample(values.repeat(weights)))
    ]
    pd.testing.assert_frame_equal(results[0].countries, results[1].countries)
    assert [name[-5:] for name in results[0].record()["checksums"]] == ["z.csv"]


def test_too_few_potential_firms_are_raised_with_a_note():
    model = replace(MELITZ, home_sellers_share=1)
    solved = fs.solve_on_firms(small_world(), model, distribution=fs.Lognormal(sd=0.5))
    assert solved.passed
    assert "raised so that 99% sell there" in solved.notes[0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fs.Lognormal(sd=0), "at least"),
        (lambda: fs.Lognormal(sd=3), "log productivity"),
        (lambda: fs.BoundedPareto(upper=1), "above 1"),
        (lambda: fs.BoundedPareto(upper=3, opening_cut=20), "below 1"),
        (lambda: fs.Sample(np.log(np.linspace(0.5, 2, 50))), "not logs"),
        (lambda: fs.Sample([1.0, np.nan] * 20), "position 1"),
        (lambda: fs.Sample([1.0, 2.0] * 20), "2 distinct"),
        (lambda: fs.Sample(np.ones((20, 2))), "one productivity a firm"),
        (lambda: fs.Sample(pd.DataFrame({"tfp": range(1, 20)})), "productivity"),
    ],
)
def test_a_bad_distribution_names_its_remedy(build, message):
    with pytest.raises(fs.InputError, match=message):
        fs.solve_on_firms(small_world(), MELITZ, distribution=build())


def test_an_elasticity_that_no_lognormal_has_is_refused():
    model = fs.Melitz(theta=2.8 + 1e-7, sigma=3.8, home_sellers_share=0.001)
    with pytest.raises(fs.InputError, match="No lognormal"):
        fs.solve_on_firms(small_world(), model, distribution=fs.Lognormal())
