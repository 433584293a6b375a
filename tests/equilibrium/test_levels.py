"""The solver in changes against a separately written economy in levels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.level_checks import (
    FOREIGN,
    RICH,
    RICH_OPTIONS,
    all_five_shocks,
    assert_same,
    name,
    solved,
)
from support.levels import Levels

import firmsim as fs

EKK = {
    "theta": 6.0,
    "sigma": 4.0,
    "lambda_": 0.91,
    "sigma_alpha": 1.7,
    "sigma_eta": 0.3,
    "rho": -0.6,
}
OPTIONS = [
    {"entry": entry, "fixed_costs": paid}
    for entry in ("free", "fixed")
    for paid in ("source", "destination", "value_added")
]
MODELS = [
    fs.Armington(sigma=5),
    fs.EK(theta=5, sigma=3),
    fs.BEJK(theta=3.6, sigma=3.79),
    fs.Krugman(sigma=6),
    fs.Krugman(sigma=6, entry="fixed"),
    *[fs.Melitz(theta=6.2, sigma=5, **options) for options in OPTIONS],
    *[fs.EKK(**EKK, **options) for options in OPTIONS],
]


@pytest.mark.filterwarnings("ignore:FixedCost")
@pytest.mark.parametrize("rich", [False, True], ids=["cobb_douglas", "ces_stone_geary"])
@pytest.mark.parametrize("model", MODELS, ids=name)
def test_every_kind_and_option_under_all_five_instruments(model, rich):
    economy = Levels.draw(1, [model, fs.EK(theta=4)], **(RICH if rich else {}))
    base = economy.solve()
    shocks, changed = all_five_shocks(economy, base)
    eq = solved(economy, base, shocks, **(RICH_OPTIONS if rich else {}))
    assert_allclose(eq.baseline.flows, base.flows, rtol=1e-9)
    after = assert_same(eq, base, changed)
    land = eq.factors.query("factor == 'f3'").price
    assert_allclose(land, (after.wages / base.wages)[:, -1].T.ravel() if rich else [], rtol=1e-8)


def test_a_mix_of_kinds_with_mobile_factors():
    models = [MODELS[5], MODELS[2], MODELS[7], MODELS[15], MODELS[4], MODELS[0]]
    economy = Levels.draw(
        2, models, factors=3, top=1.5, among_inputs=0.5, among_factors=0.3, in_nest=0.3
    )
    base = economy.solve()
    shocks, changed = all_five_shocks(economy, base)
    production = fs.Production(top=1.5, inputs=0.5, factors=0.3)
    assert_same(solved(economy, base, shocks, production=production), base, changed)


@pytest.mark.parametrize("model", [MODELS[1], MODELS[5], MODELS[9]], ids=name)
def test_removing_deficits_first(model):
    economy = Levels.draw(3, [model] * 3, top=0.5)
    data = economy.solve()
    base = economy.changed(data, deficit=np.zeros(3)).solve()
    changed = economy.changed(base, deficit=np.zeros(3), iceberg=economy.iceberg * 0.9**FOREIGN)
    options = {"deficits": "remove", "production": fs.Production(top=0.5)}
    eq = solved(economy, data, [fs.Iceberg(0.9)], **options)
    assert_allclose(eq.baseline.flows, base.flows, rtol=1e-8)
    assert_same(eq, base, changed)


@pytest.mark.filterwarnings("ignore:Free entry with input links")
@pytest.mark.parametrize("model", [MODELS[3], MODELS[5], MODELS[7]], ids=name)
def test_an_industry_closes(model):
    economy = Levels.draw(4, [model, fs.EK(theta=4)])
    base = economy.solve()
    efficiency = economy.efficiency.copy()
    efficiency[0, 1] *= 0.4
    changed = economy.changed(base, efficiency=efficiency, closed=[(0, 1)])
    eq = solved(economy, base, [fs.Productivity(0.4, country="c1", sector="s0")])
    after = assert_same(eq, base, changed)
    assert after.expected_profit[0, 1] < 1
    assert eq.counterfactual.mass[0, 1] == 0
    assert eq.convergence.closed_industries.tolist() == [0, 1]
    assert "s0 in c1" in eq.summary()


@pytest.mark.parametrize("model", [MODELS[1], MODELS[5], MODELS[9]], ids=name)
def test_gains_from_trade(model):
    economy = Levels.draw(5, [model] * 2, **RICH)
    base = economy.solve()
    alone = economy.changed(base, iceberg=economy.iceberg * np.inf**FOREIGN, deficit=np.zeros(3))
    welfare = alone.welfare(alone.solve())
    gains = solved(economy, base, [], **RICH_OPTIONS).gains
    assert_allclose(gains.welfare, welfare, rtol=1e-8)
    earned = base.income - economy.deficit
    assert_allclose(gains.gains, 1 - welfare * base.income / earned, atol=1e-8)
