"""Comparisons, sized shocks, sensitivity and costs under other distributions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from support.commands import firmsim, write_config
from support.small_worlds import MELITZ, matrix, small_world

import firmsim as fs

CUT = fs.Iceberg(0.9)
LOGNORMAL = fs.Melitz(sigma=3.8, distribution=fs.Lognormal(sd=0.5))


def welfare(model, **options):
    return fs.solve(small_world(), model, shocks=CUT, **options).countries.welfare


def test_each_compared_distribution_is_its_own_solve():
    chosen = ["closed_form", fs.Lognormal(), {"distribution": "lognormal", "sd": 0.3}]
    result = fs.compare_models(small_world(), MELITZ, shocks=CUT, distributions=chosen)
    expected = {
        "closed_form": None,
        "lognormal": fs.Lognormal(),
        "lognormal, sd 0.3": fs.Lognormal(sd=0.3),
    }
    rows = result.comparison.query("country != ''")
    assert list(result.equilibria) == list(expected)
    for label, distribution in expected.items():
        alone = welfare(replace(MELITZ, distribution=distribution))
        assert_allclose(rows.loc[rows.model == label, "welfare"], alone, rtol=1e-12)
    elasticities = result.comparison_models.trade_elasticity
    assert elasticities[1] == pytest.approx(elasticities[0], rel=1e-4)
    assert elasticities[2] > elasticities[1]


def test_other_kinds_take_a_lognormals_mean_trade_elasticity():
    result = fs.compare_models(small_world(), LOGNORMAL, shocks=CUT, same="trade_elasticity")
    table = result.comparison_models.set_index("model")
    assert table.trade_elasticity.nunique() == 1
    assert table.sigma["krugman"] == 1 + table.trade_elasticity["melitz"]
    assert np.isnan(table.theta["melitz"])


def test_sensitivity_varies_a_distributions_own_keys():
    result = fs.sensitivity(small_world(), LOGNORMAL, shocks=CUT, grid={"sd": [0.3, 0.6]})
    found = result.sensitivity_outcomes.query("country != ''").welfare.to_numpy()
    each = [welfare(replace(LOGNORMAL, distribution=fs.Lognormal(sd=sd))) for sd in (0.3, 0.6)]
    assert_allclose(found[-8:], np.concatenate(each), rtol=1e-12)


def test_a_shock_sized_on_a_solved_baseline_hits_its_target():
    target = fs.Target(ratio=1.5, exporter="A", importer="B")
    sized = fs.size_shock(small_world(), LOGNORMAL, shocks=CUT, target=target, deficits="remove")
    flows = sized.equilibrium.flows.query("exporter == 'A' and importer == 'B'")
    assert (flows.counterfactual / flows.baseline).item() == pytest.approx(1.5, rel=1e-7)


def test_costs_in_levels_give_back_the_flows_through_the_lognormals_formulas():
    world = small_world()
    costs = fs.calibrate_costs(world, LOGNORMAL)
    cutoff, fixed = (matrix(costs.link_costs, name) for name in ("cutoff", "fixed_cost"))
    industries = costs.industry_costs
    firms = industries.potential_firms.to_numpy()
    z, spread = np.log(cutoff) / 0.5, 0.5 * 2.8
    flows = firms * 3.8 * fixed * np.exp(spread**2 / 2 - spread * z) * ndtr(spread - z)
    assert_allclose(flows, world.flows[0], rtol=1e-8)
    profits = (flows / 3.8 - firms * ndtr(-z) * fixed).sum(axis=0)
    assert_allclose(industries.entry_cost * firms, profits, rtol=1e-8)


def test_a_config_reads_a_sectors_sample_beside_it(tmp_path):
    values = np.random.default_rng(0).lognormal(0, 0.4, 300)
    pd.DataFrame({"productivity": values}).to_csv(tmp_path / "z.csv", index=False)
    text = """
        [data]
        dataset = "synthetic"
        [model]
        kind = "melitz"
        sigma = 3.8
        distribution = "lognormal"
        sd = 0.5
        [model.sectors.all]
        distribution = "sample"
        productivity = "z.csv"
        [[shock]]
        instrument = "iceberg"
        factor = 0.9
    """
    outcome = firmsim("solve", write_config(tmp_path, text), "--out", tmp_path / "out")
    assert outcome.status == 0, outcome.err
    saved = fs.load(tmp_path / "out")
    model = fs.Melitz(sigma=3.8, distribution=fs.Sample(values))
    expected = fs.solve(fs.load_dataset("synthetic"), model, shocks=CUT)
    assert_allclose(saved.countries.welfare, expected.countries.welfare, rtol=1e-10)
    assert any(name.endswith("z.csv") for name in saved.record()["checksums"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "krugman", "sigma": 4, "distribution": "lognormal"}, "krugman takes no distrib"),
        ({"kind": "log_utility", "theta": 4, "distribution": "pareto"}, "log_utility takes no"),
        ({"kind": "melitz", "sigma": 4, "distribution": "lognormal"}, "lacks theta"),
        ({"kind": "ek", "theta": 4, "sd": 0.5}, 'needs distribution = "lognormal"'),
        ({"kind": "ek", "theta": 4, "distribution": "bounded_pareto"}, "needs upper"),
        ({"kind": "ek", "theta": 4, "distribution": "lognormall"}, "Did you mean 'lognormal'"),
    ],
)
def test_a_combination_that_cannot_work_is_refused_by_name(keys, message):
    with pytest.raises(fs.InputError, match=message):
        fs.sector_models(small_world(), **keys)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MELITZ, {"distributions": ["lognormal"]}, "two or more"),
        (MELITZ, {"distributions": ["pareto", {"sd": 1}]}, "its own keys"),
        (
            MELITZ,
            {"distributions": ["pareto", "lognormal"], "kinds": ["ek", "bejk"]},
            "Remove kinds",
        ),
        (fs.Krugman(sigma=4), {"distributions": ["pareto", "lognormal"]}, "krugman takes no"),
        (MELITZ, {"kinds": ["armington", "krugman"], "home": "A"}, "no compared model has firms"),
        (MELITZ, {"draws": 1e5}, "Give home"),
    ],
)
def test_a_comparison_that_cannot_work_is_refused(model, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.compare_models(small_world(), model, shocks=CUT, **options)


def test_firm_moments_are_those_of_each_models_own_simulation():
    options = {"home": "A", "draws": 20_000, "seed": 3}
    kinds = ["krugman", "melitz", "bejk"]
    result = fs.compare_models(small_world(), MELITZ, shocks=CUT, kinds=kinds, **options)
    moments = result.comparison_moments
    assert list(moments.model.unique()) == ["melitz", "bejk"]
    alone = fs.simulate(result.equilibria["bejk"], **options).moments
    assert_allclose(moments.query("model == 'bejk'").value, alone.value)
    assert "mean_sales_elasticity" in result.summary()
