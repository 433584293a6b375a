"""Shocks given to the economy in levels and to the solver, and the comparison of the two."""

import numpy as np
from numpy.testing import assert_allclose

import firmsim as fs

RICH = {
    "factors": 4,
    "top": 0.6,
    "among_inputs": 0.0,
    "among_factors": 1.4,
    "in_nest": 0.5,
    "specific": True,
    "subsistence": np.array([[0.5, 0.4, 0.6], [0.1, 0.1, 0.1]]),
    "saving": 0.2,
}
RICH_OPTIONS = {
    "production": fs.Production(
        top=0.6, inputs=0, factors=1.4, nests=[(["f0", "f1"], 0.5)], specific=["f3"]
    ),
    "demand": fs.StoneGeary(
        subsistence={"s0": {"c0": 0.5, "c1": 0.4, "c2": 0.6}, "s1": 0.1}, saving=0.2
    ),
}
FOREIGN = 1 - np.eye(3)


def name(model):
    return "-".join(v for v in model.to_dict().values() if isinstance(v, str))


def all_five_shocks(economy, base):
    efficiency, fixed = economy.efficiency.copy(), economy.fixed.copy()
    efficiency[0, 1] *= 1.03
    fixed[:, 2] *= 0.7 ** FOREIGN[2]
    shocks = [
        fs.Iceberg(0.95),
        fs.Tariff(0.4),
        fs.FixedCost(0.7, importer="c2"),
        fs.Productivity(1.03, country="c1", sector="s0"),
        fs.Deficit(-0.5),
    ]
    return shocks, economy.changed(
        base,
        iceberg=economy.iceberg * 0.95**FOREIGN,
        tariff=1 + 0.4 * (economy.tariff - 1),
        fixed=fixed,
        efficiency=efficiency,
        deficit=-0.5 * economy.deficit,
    )


def solved(economy, base, shocks, **options):
    world = economy.world(base)
    models = dict(zip(world.sectors, economy.models, strict=True))
    return fs.solve(world, models, shocks=shocks, **options)


def assert_same(eq, base, changed):
    after, new = changed.solve(), eq.counterfactual
    assert_allclose(new.flows, after.flows, rtol=1e-8)
    assert_allclose(new.price, after.price / base.price, rtol=1e-8)
    assert_allclose(new.mass, after.firms / base.firms, rtol=1e-8)
    assert_allclose(eq.countries.wage, after.earnings / base.earnings, rtol=1e-8)
    assert_allclose(eq.countries.welfare, changed.welfare(after), rtol=1e-8)
    money = (changed.welfare(after) - 1) * base.income
    assert_allclose(eq.countries.equivalent_variation, money, atol=1e-8)
    sellers = after.sellers / np.where(base.flows > 0, base.sellers, np.nan)
    assert_allclose(eq.flows.sellers_ratio, sellers.ravel(), rtol=1e-8)
    channels = eq.welfare.groupby("country").log_change.sum()
    assert_allclose(channels, np.log(changed.welfare(after)), atol=1e-7, rtol=0)
    return after
