"""A new model and a new distribution each take one file, as docs/architecture.md says."""

import runpy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar
from unittest.mock import patch

import numpy as np
import pytest
from extending.toy_distribution import LogUniform
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support.populations import pick
from support.small_worlds import BEJK, MELITZ, matrix, small_world

import firmsim as fs
from firmsim.firms.kinds import ABILITIES
from firmsim.models.base import KINDS, Model

SHOCKS = [fs.Iceberg(0.9), fs.Productivity(1.1, country="A")]


@pytest.fixture
def toy():
    """The toy model, known to firmsim for one test."""
    with patch.dict(KINDS), patch.dict(ABILITIES):
        yield runpy.run_path(str(Path(__file__).with_name("toy_model.py")))["Toy"](sigma=4, width=2)


def test_a_new_model_is_solved_from_python_and_from_config_keys(toy):
    ours = fs.solve(small_world(), toy, shocks=SHOCKS)
    krugman = fs.solve(small_world(), fs.Krugman(sigma=4, entry="fixed"), shocks=SHOCKS)
    assert ours.tables().keys() == krugman.tables().keys()
    assert_allclose(ours.countries["welfare"], krugman.countries["welfare"], rtol=1e-12)
    assert fs.sector_models(small_world(), kind="toy", sigma=4, width=2) == {"all": toy}


def test_a_new_model_is_compared_with_the_others(toy):
    given = fs.compare_models(small_world(), toy, shocks=SHOCKS, kinds=["toy", "armington"])
    derived = fs.compare_models(small_world(), MELITZ, shocks=SHOCKS, kinds=["toy", "melitz"])
    assert given.equilibria["armington"].models == (fs.Armington(sigma=4),)
    assert derived.equilibria["toy"].models == (type(toy)(sigma=MELITZ.sigma),)
    with pytest.raises(fs.InputError, match=r"melitz model needs theta.*leave melitz out"):
        fs.compare_models(small_world(), toy, shocks=SHOCKS, kinds=["toy", "melitz"])


def test_a_new_models_firms_get_a_verdict_moments_outcomes_and_a_report(toy, tmp_path):
    equilibrium = fs.solve(small_world(), toy, shocks=SHOCKS)
    sim = fs.simulate(equilibrium, draws=20_000, home="A", save_firms="home")
    assert sim.passed

    # Log sales are (σ − 1) times log productivity, which is uniform: no power law would give this.
    baseline = pick(sim.moments, scenario="baseline")
    spread = pick(baseline, moment="log_sales_sd").iloc[0]
    assert abs(spread["value"] - 3 * 2 / np.sqrt(12)) < 4 * spread["std_error"]
    assert_allclose(pick(baseline, moment="sales_variance_explained")["value"], 1, rtol=1e-9)

    growth = sim.productivity_growth.set_index("component")["log_change"]
    assert growth["total"] == pytest.approx(np.log(1.1), abs=1e-12)
    assert_allclose(sim.firm_margins["simulated"], sim.firm_margins["analytic"], atol=1e-9)

    firms = pick(fs.load(sim.save(tmp_path)).firms(), scenario="baseline", importer="B")
    assert stats.kstest(np.log(firms["productivity"]) / 2, "uniform").pvalue > 1e-4
    assert_allclose(firms["sales"], small_world().spending[0, 1] / 1.2 * firms["price"] ** -3)
    assert sim.firm_sample(50)["firm"].nunique() == 50


def test_what_a_new_model_cannot_do_is_refused_by_name(toy):
    equilibrium = fs.solve(small_world(), toy)
    sellers = fs.Sellers(exporter="A", markets=("A", "B"), firms=np.array([10.0, 5.0]))
    with pytest.raises(fs.InputError, match="no finite world for toy"):
        fs.simulate(equilibrium, population="finite")
    with pytest.raises(fs.InputError, match="toy model cannot be solved on firms"):
        fs.solve_on_firms(small_world(), toy)
    with pytest.raises(fs.InputError, match="cannot be simulated under toy"):
        fs.simulate(sellers, toy)


def test_a_new_model_with_no_firms_is_analytic():
    with patch.dict(KINDS):

        @dataclass(frozen=True, kw_only=True)
        class Bare(Model):
            kind: ClassVar[str] = "bare"
            trade_elasticity: ClassVar[float] = 4.0

        with pytest.raises(fs.InputError, match="bare sectors are analytic"):
            fs.simulate(fs.solve(small_world(), Bare()))


@pytest.mark.parametrize("model", [MELITZ, BEJK], ids=["melitz", "bejk"])
def test_a_new_distribution_is_solved_on_firms(model):
    solved = fs.solve_on_firms(
        small_world(), model, shocks=SHOCKS[0], distribution=LogUniform(2.0), draws=100_000
    )
    assert solved.passed
    assert "log_uniform, width 2" in solved.summary()


def test_melitz_firms_of_a_new_distribution_sell_what_it_implies():
    """Mean sales over σ times the fixed cost are the sellers' mean of (φ / cutoff)^(σ−1)."""
    solved = fs.solve_on_firms(small_world(), MELITZ, distribution=LogUniform(2.0), draws=400_000)
    mean_sales = matrix(solved.flows, "baseline") / matrix(solved.links, "sellers")
    log_cutoff = np.log(matrix(solved.links, "cutoff"))

    def mean_size(cutoff):
        size = integrate.quad(lambda x: np.exp((MELITZ.sigma - 1) * (x - cutoff)), cutoff, 2)[0]
        return size / (2 - cutoff)

    implied = (
        MELITZ.sigma * matrix(solved.links, "fixed_cost") * np.vectorize(mean_size)(log_cutoff)
    )
    error = matrix(solved.flows, "baseline_std_error") / matrix(solved.flows, "baseline")
    # A ratio of two sums over the same firms has at most twice the relative error of either.
    assert (abs(mean_sales / implied - 1) < 2 * 4 * error.max()).all()


@pytest.mark.parametrize("model", [MELITZ, BEJK], ids=["melitz", "bejk"])
def test_a_new_distribution_is_solved_and_simulated(model):
    model = replace(model, distribution=LogUniform(2.0))
    equilibrium = fs.solve(small_world(), model, shocks=SHOCKS[0])
    assert fs.simulate(equilibrium, draws=50_000, home="A").passed
