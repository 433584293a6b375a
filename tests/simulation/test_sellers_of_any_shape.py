"""`simulate` for Melitz and EKK firms whose productivity has any distribution."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest, norm, truncnorm
from support.populations import (
    DISTRIBUTIONS,
    MODELS,
    pick,
    population,
    random_world,
    with_costs_raised,
)
from support.random_worlds import linked

import firmsim as fs
from firmsim.distributions.base import Distribution, Shape
from firmsim.firms.sector_state import SectorState
from firmsim.runtime.checkpoint import fingerprint
from firmsim.simulation.continuum.ledger import Ledger
from firmsim.simulation.verdict import judge

pytestmark = pytest.mark.filterwarnings("ignore:Links with no trade")

WORLD = random_world(5, seed=1, zeros=0.15, tariff=0.1)
SHOCKS = [
    fs.Iceberg(0.6),
    fs.Iceberg(12, exporter="C3", importer="C1"),
    fs.FixedCost(0.001, exporter="C1", importer="C0"),
    fs.Productivity(1.05, country="C0"),
]
TABLE = fs.Sellers(
    exporter="FR",
    markets=("FR", "BE", "DE", "US", "JP", "NZ"),
    firms=[20_000, 4_000, 2_500, 1_500, 90, 0],
    mean_sales=[9, 5, 4, 3, 2, 0],
    sellers_ratio=[0.95, 1.2, 1.3, 0, 1.4, 1],
    sales_ratio=[0.9, 1.3, 1.2, 0, 1.5, 1],
)


class LogisticShape(Shape):
    """A user's own, which is no dataclass."""

    def __init__(self, scale):
        self.scale = scale

    def log_productivity(self, log_fraction):
        with np.errstate(divide="ignore"):
            return self.scale * (np.log(-np.expm1(log_fraction)) - log_fraction)

    def log_fraction(self, log_productivity):
        return np.minimum(-np.logaddexp(0, log_productivity / self.scale), self.last_log_fraction)


class Logistic(Distribution):
    def __init__(self, scale):
        self.scale = scale

    def _shape(self, setting):
        return LogisticShape(self.scale)

    def _keys(self, shape):
        return {"distribution": "logistic", "scale": self.scale}


EVERY = DISTRIBUTIONS | {"own": Logistic(0.2)}


def model_of(kind, name="lognormal", **changes):
    return replace(MODELS[kind], distribution=EVERY[name], **changes)


def assert_margins_agree(run):
    margins = run.firm_margins
    # Student's t with 31 degrees of freedom passes 5.5 once in 200,000.
    assert (abs(margins.simulated - margins.analytic) <= 5.5 * margins.std_error + 1e-9).all()


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("kind", ["melitz", "ekk"])
def test_firms_reconcile_with_the_quadrature(kind, name):
    equilibrium = fs.solve(WORLD, model_of(kind, name), shocks=SHOCKS)
    run = fs.simulate(equilibrium, draws=60_000, home="C0")
    assert run.passed
    assert (run.reconciliation["test"] == "thin").mean() < 0.05
    assert_margins_agree(run)


@pytest.mark.parametrize(
    ("kind", "name", "sampling"),
    [("melitz", "sample", "independent"), ("melitz", "bounded", "plain"),
     ("ekk", "lognormal", "weighted"), ("ekk", "pareto", "independent")],
)  # fmt: skip
def test_one_exporters_firms_give_its_table(kind, name, sampling):
    run = fs.simulate(TABLE, model_of(kind, name), draws=60_000, sampling=sampling)
    assert run.passed
    sellers = pick(run.reconciliation, quantity="sellers", scenario="baseline")
    assert_allclose(sellers["analytic"][:5], TABLE.firms[:5])
    assert_margins_agree(run)
    assert "33,333 potential firms, of which 60% sell at home" in run.summary()


@pytest.mark.parametrize("kind", ["melitz", "ekk"])
def test_firms_with_other_costs_fail(kind):
    firms = population(fs.solve(WORLD, model_of(kind)))
    ledger = Ledger(with_costs_raised(firms, 0.02 * np.eye(5)))
    for batch in firms.batches(100_000):
        ledger.add(batch, ledger.population.draw(batch)[0])
    assert not judge(ledger.tables()["reconciliation"])[1]["passed"]


def test_every_firm_sells_under_a_true_minimum_and_the_last_earns_a_rent():
    model = model_of("melitz", "pareto", entry="fixed")
    equilibrium = fs.solve(WORLD, model, shocks=SHOCKS)
    firms = population(equilibrium)
    table = fs.simulate(equilibrium, draws=60_000).firms(exporter="C1")
    link = pick(table, scenario="counterfactual", importer="C0")
    assert link["weight"].sum() == pytest.approx(firms.roster.ranking.firms[1], rel=0.01)
    assert 1 <= link["productivity"].min() < 1.001
    assert link["sales"].min() / model.sigma > 2 * firms.fixed_cost[1, 0, 1]


def test_links_open_and_close_under_a_bounded_pareto():
    equilibrium = fs.solve(WORLD, model_of("melitz", "bounded"), shocks=SHOCKS)
    table = fs.simulate(equilibrium, draws=60_000).firms()
    sells = table.groupby(["scenario", "importer", "exporter"], observed=False).size() > 0
    before, after = sells.to_numpy().reshape(2, 5, 5)
    assert (before == (equilibrium.baseline.flows[0] > 0)).all()
    assert (after == (equilibrium.counterfactual.flows[0] > 0)).all()
    assert (after & ~before).any()
    assert (before & ~after).any()


def test_lognormal_melitz_has_the_moments_of_a_truncated_normal():
    model = model_of("melitz")
    run = fs.simulate(fs.solve(WORLD, model), draws=100_000, home="C0")
    at_home = truncnorm(norm.isf(0.6), np.inf, scale=0.5)  # log productivity
    spread = pick(run.moments, moment="log_home_sales_sd").iloc[0]
    assert abs(spread.value - 2.8 * at_home.std()) < 5 * spread.std_error
    direct = pick(run.moments, moment="sales_variance_explained", market="C0")
    assert_allclose(direct["value"], 1, rtol=1e-8)
    sample = pick(run.firm_sample(5_000), importer="C0")
    assert kstest(np.log(sample["productivity"]), at_home.cdf).pvalue > 1e-4
    # CES demand, with the price index at 1.
    spending = WORLD.spending[0, 0]
    assert_allclose(sample["sales"], spending * sample["price"] ** (1 - model.sigma), rtol=1e-6)


def test_lognormal_ekk_has_the_moments_of_firms_drawn_one_by_one():
    model = model_of("ekk", sigma_eta=0.9)
    table = fs.Sellers(exporter="FR", markets=("FR", "BE"), firms=[6_000, 1_000])
    moments = fs.simulate(table, model, draws=200_000).moments
    rng = np.random.default_rng(0)
    size = 1.98 * 0.5 * rng.normal(size=(20, 20_000, 1))  # in 20 groups, for the error
    h, a = rng.normal(size=(2, 20, 20_000, 2))
    y = size + 0.9 * h - np.hypot(0.99, 0.9) * norm.isf([0.6, 0.1])
    y = np.where(y > 0, y, np.nan)
    without_demand = y + np.log(-np.expm1(-model.lambda_ * y)) - 0.9 * h
    log_sales = without_demand + 1.69 * (-0.65 * h + np.sqrt(1 - 0.65**2) * a)
    with_reach = np.nanvar(without_demand, axis=1) / np.nanvar(log_sales, axis=1)
    exporting = (y[..., 1] > 0).sum(axis=1) / (y > 0).any(axis=2).sum(axis=1)
    for keys, groups in (
        ({"group": "with_reach"}, with_reach),
        ({"moment": "export_fraction"}, exporting),
    ):
        ours = pick(moments, **keys)
        error = np.hypot(ours["std_error"], groups.std(axis=0) / np.sqrt(20))
        assert (abs(ours["value"] - groups.mean(axis=0)) < 5 * error).all()


def test_an_open_sd_gives_an_exporter_the_mean_elasticity_theta():
    model = replace(MODELS["melitz"], distribution=fs.Lognormal())
    summary = fs.simulate(TABLE, model, draws=5_000).summary()
    sd = float(summary.split("lognormal, sd ")[1].split(". ")[0])
    score = 2.8 * sd - norm.isf(TABLE.firms[1:5] / (20_000 / 0.6))
    elasticities = 2.8 + norm.pdf(score) / norm.cdf(score) / sd
    exports = (TABLE.firms * TABLE.mean_sales)[1:5]
    assert np.average(elasticities, weights=exports) == pytest.approx(model.theta, rel=1e-4)


def test_more_sellers_than_firms_are_refused_with_a_remedy_that_works():
    table = replace(TABLE, sellers_ratio=[1, 9, 1, 1, 1, 1], sales_ratio=[1, 9, 1, 1, 1, 1])
    with pytest.raises(fs.InputError, match=r"BE 36,000 sellers.*Lower home_sellers_share"):
        fs.simulate(table, model_of("melitz"), draws=5_000)
    assert fs.simulate(table, model_of("melitz", home_sellers_share=0.3), draws=20_000).passed


def test_labours_share_uses_the_industrys_own_profits():
    world = linked(3, inputs=0.3)
    model = fs.Melitz(theta=6, sigma=5, home_sellers_share=0.2)
    shares = [
        SectorState.of(fs.solve(world, own), 0).labour_share(1, own)
        for own in (model, *(replace(model, distribution=EVERY[n]) for n in ("pareto", "bounded")))
    ]
    assert shares[1] == pytest.approx(shares[0], rel=1e-9)
    assert shares[2] > shares[0] + 1e-3  # with no giants, less of sales is profit


@pytest.mark.parametrize(("kind", "name"), [("melitz", "sample"), ("ekk", "own")])
def test_threads_workers_and_checkpoints_give_the_same_bits(kind, name, tmp_path):
    equilibrium = fs.solve(WORLD, model_of(kind, name))
    one = fs.simulate(equilibrium, draws=20_000, home="C0", threads=1)
    two = fs.simulate(equilibrium, draws=20_000, home="C0", threads=2, checkpoint=tmp_path / "c")
    pd.testing.assert_frame_equal(one.reconciliation, two.reconciliation, check_exact=True)
    pd.testing.assert_frame_equal(one.moments, two.moments, check_exact=True)
    firms = population(equilibrium)
    batch = firms.batches(20_000)[0]
    sales = firms.draw(batch)[0].sums["sales"]
    assert (pickle.loads(pickle.dumps(firms)).draw(batch)[0].sums["sales"] == sales).all()


def test_a_checkpoint_tells_shapes_apart():
    assert fingerprint(LogisticShape(0.2)) == fingerprint(LogisticShape(0.2))
    assert fingerprint(LogisticShape(0.2)) != fingerprint(LogisticShape(0.2001))


def test_plain_draws_of_a_wide_lognormal_are_warned_of():
    wide = replace(MODELS["melitz"], distribution=fs.Lognormal(sd=0.9))
    with pytest.warns(fs.FirmsimWarning, match="a few rare firms"):
        fs.simulate(TABLE, wide, draws=2_000, sampling="plain")
