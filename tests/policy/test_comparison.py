import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.random_worlds import linked, sparse_balanced

import firmsim as fs

MELITZ = fs.Melitz(theta=6.2, sigma=5, entry="fixed")


def mixed(model):
    return {"s0": model, "s1": fs.EK(theta=4), "s2": fs.Armington(sigma=3)}


@pytest.mark.parametrize(("same", "sigma"), [("sigma", 5), ("trade_elasticity", 7.2)])
def test_each_column_is_a_separate_solve_with_only_the_melitz_sectors_changed(same, sigma):
    world, options = linked(1), {"shocks": fs.Tariff(0.5), "demand": fs.StoneGeary(subsistence=0.3)}
    result = fs.compare_models(world, mixed(MELITZ), same=same, **options)
    for model in (fs.Armington(sigma=sigma), fs.Krugman(sigma=sigma, entry="fixed"), MELITZ):
        eq = fs.solve(world, mixed(model), **options)
        rows = result.comparison.query("model == @model.kind").set_index("country")
        own, everyone = rows.drop(""), rows.loc[""]
        assert result.equilibria[model.kind].models == eq.models
        assert_allclose(own.welfare, eq.countries.welfare, rtol=1e-12)
        abroad = eq.flows.query("exporter != importer")
        for column, key in (("exports", "exporter"), ("imports", "importer")):
            sums = abroad.groupby(key)[["baseline", "counterfactual"]].sum()
            assert_allclose(own[column], sums.counterfactual / sums.baseline)
        assert_allclose(everyone.exports, abroad.counterfactual.sum() / abroad.baseline.sum())
        spent = own.equivalent_variation / (own.welfare - 1)
        assert_allclose(everyone.welfare, np.average(own.welfare, weights=spent))
        channels = result.comparison_channels.query("model == @model.kind")
        assert_allclose(
            channels.groupby("country").log_change.sum(), np.log(own.welfare), atol=1e-7
        )
    assert result.comparison_models.sigma.tolist() == [sigma, sigma, 5]
    assert result.countries.equals(eq.countries)


@pytest.mark.parametrize("entry", ["free", "fixed"])
def test_one_trade_elasticity_gives_one_welfare_if_fixed_costs_are_paid_in_the_market(entry):
    world, kinds = (
        sparse_balanced(np.random.default_rng(2), 5),
        ["armington", "krugman", "ek", "melitz"],
    )

    def spread(paid, same):
        model = replace(MELITZ, entry=entry, fixed_costs=paid)
        table = fs.compare_models(world, model, shocks=fs.Iceberg(0.8), same=same, kinds=kinds)
        return table.comparison.groupby("country").welfare.agg(np.ptp).drop("").max()

    assert spread("destination", "trade_elasticity") < 1e-10
    assert 1e-6 < spread("source", "trade_elasticity") < 1e-2
    assert spread("destination", "sigma") > 1e-3


def test_a_target_is_hit_under_each_model_by_a_shock_of_its_own():
    link = {"exporter": "c2", "importer": "c0", "sector": "s0"}
    result = fs.compare_models(
        linked(1), mixed(MELITZ), shocks=fs.Tariff(value=0.0, **link),
        same="trade_elasticity", target=fs.Target(1.3, **link),
    )  # fmt: skip
    for eq in result.equilibria.values():
        assert eq.counterfactual.flows[0, 0, 2] / eq.baseline.flows[0, 0, 2] == pytest.approx(1.3)
    rates = result.comparison_models.set_index("model").shock_size
    assert rates["melitz"] > rates["armington"]  # selection adds to a tariff's bite


def test_an_idle_shock_is_named_with_its_model_and_a_failure_too():
    with pytest.warns(fs.FirmsimWarning, match="Under armington: FixedCost.* changes nothing"):
        result = fs.compare_models(
            linked(1), MELITZ, shocks=fs.FixedCost(0.5), kinds=["armington", "melitz"]
        )
    assert "Under armington" in result.summary()
    assert pickle.loads(pickle.dumps(result)).comparison.equals(result.comparison)
    with pytest.raises(
        fs.InputError, match=r"Under armington: .* does not move .* leave armington"
    ):
        fs.compare_models(linked(1), MELITZ, shocks=fs.FixedCost(0.5), target=fs.Target(1.1))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": fs.EK(theta=4)}, "there are none"),
        ({"same": "theta"}, "value of same"),
        ({"kinds": "melitz"}, "two or more"),
        ({"kinds": ["melitz", "krugmann"]}, "Did you mean 'krugman'"),
        ({"shocks": []}, "needs a shock"),
        ({"world": "flows.csv"}, "read_world"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(fs.InputError, match=message):
        fs.compare_models(**{"world": linked(1), "model": MELITZ, "shocks": fs.Tariff(0)} | keys)
