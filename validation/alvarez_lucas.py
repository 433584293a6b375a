"""Alvarez and Lucas's iteration, as an independent solver for Dekle, Eaton and Kortum's model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import firmsim as fs
from firmsim.arrays import Floats
from firmsim.data.datasets.examples import synthetic_world
from firmsim.equilibrium.shocks.base import Shock
from firmsim.validator.checks import Check

SOURCE = "The algorithm in Kortum's 2012 lectures, run here"
THETA = 8.28
BETA = 0.312  # value added over output in manufactures
ALPHA = 0.188  # manufactures over final demand
CUT = 0.9


class Solution(NamedTuple):
    wage: Floats  # changes
    real_wage: Floats
    goods: Floats  # [market, source], in money


def gdp(goods: Floats, deficit: Floats) -> Floats:
    """From Y^M = (α/β) (Y + D − D^M/α)."""
    output = goods.sum(axis=0)
    goods_deficit = goods.sum(axis=1) - output
    return np.asarray((BETA * output + goods_deficit) / ALPHA - deficit)


def iterate(
    goods: Floats, income: Floats, *, costs: Floats, deficit: Floats, goods_deficit: Floats
) -> Solution:
    """A contraction inside a tatonnement. `costs` are changes, and deficits the new ones."""
    shocked_shares = goods / goods.sum(axis=1, keepdims=True) * costs**-THETA
    wage = np.ones(len(income))
    price = np.ones(len(income))
    for _ in range(20_000):
        for _ in range(5):  # prices, given wages. They go on from where they were
            unit_cost = wage**BETA * price ** (1 - BETA)
            pull = shocked_shares * unit_cost**-THETA
            price = pull.sum(axis=1) ** (-1 / THETA)
        shares = pull / pull.sum(axis=1, keepdims=True)
        output = ALPHA / BETA * (wage * income + deficit - goods_deficit / ALPHA)
        flows = shares * (output + goods_deficit)[:, None]
        excess = (flows.sum(axis=0) - output) * BETA / (ALPHA * wage * income)
        if np.abs(excess).max() < 1e-13:
            return Solution(wage, (wage / price) ** ALPHA, flows)
        wage = wage * (1 + 0.2 * excess)
    raise fs.ConvergenceError("The Alvarez-Lucas iteration did not converge.")


def world_of(goods: Floats, deficit: Floats) -> fs.World:
    """Manufactures, and a sector whose only trade is the rest of each deficit."""
    count = len(goods)
    other_output = gdp(goods, deficit) - BETA * goods.sum(axis=0)
    other_deficit = deficit - (goods.sum(axis=1) - goods.sum(axis=0))
    flows = np.array([goods, np.diag(other_output)])
    inputs = np.zeros((count, 2, 2))
    inputs[:, 0, 0] = 1 - BETA
    return fs.World(
        countries=tuple(f"C{i}" for i in range(count)),
        sectors=("manufactures", "other"),
        flows=flows,
        tariffs=0 * flows,
        inputs=inputs,
        net_imports=np.column_stack([np.zeros(count), other_deficit]),
    )


def _compared(
    title: str, world: fs.World, shocks: list[Shock], theirs: Solution
) -> Iterator[Check]:
    ours = fs.solve(world, fs.EK(theta=THETA), shocks=shocks).countries
    for column in ("wage", "real_wage"):
        expected = getattr(theirs, column)
        i = int(np.argmax(np.abs(ours[column] - expected)))
        result = f"{title}: {column.replace('_', ' ')}, in the country that differs most"
        yield Check(
            result, published=expected[i], ours=ours[column][i], tolerance=1e-9, source=SOURCE
        )


def checks() -> Iterator[Check]:
    balanced = synthetic_world().flows[0]
    count = len(balanced)
    foreign = ~np.eye(count, dtype=bool)
    unchanged = np.ones((count, count))
    none = np.zeros(count)

    # Some countries buy more manufactures than they sell, and their whole deficits differ again.
    goods = balanced * np.where(foreign, np.linspace(1.2, 0.8, count)[:, None], 1.0)
    goods_deficit = goods.sum(axis=1) - goods.sum(axis=0)
    other_deficit = 0.03 * goods.sum(axis=0) * np.cos(np.arange(count))
    other_deficit[0] -= other_deficit.sum()
    deficit = goods_deficit + other_deficit
    income = gdp(goods, deficit)
    experiments: dict[str, tuple[list[Shock], Floats, Floats, Floats]] = {
        "A 10% cut in trade costs": (
            [fs.Iceberg(CUT)],
            np.where(foreign, CUT, 1.0),
            deficit,
            goods_deficit,
        ),
        "Deficits closed by manufactures alone": ([fs.Deficit(0)], unchanged, none, -other_deficit),
        "Both deficits closed": ([fs.Deficit(0), fs.NetImports(0)], unchanged, none, none),
    }
    for title, (shocks, costs, whole, in_goods) in experiments.items():
        theirs = iterate(goods, income, costs=costs, deficit=whole, goods_deficit=in_goods)
        yield from _compared(title, world_of(goods, deficit), shocks, theirs)

    # With no trade costs every market buys alike. Add costs, and firmsim must find its way back.
    size = balanced.sum(axis=0)
    costless = np.outer(size, size) / size.sum()
    costs = np.where(foreign, 1.2 + 0.03 * np.abs(np.subtract.outer(*[np.arange(count)] * 2)), 1.0)
    costly = iterate(costless, gdp(costless, none), costs=costs, deficit=none, goods_deficit=none)
    back = Solution(1 / costly.wage, 1 / costly.real_wage, costless)
    goods = costly.goods
    own_deficit = goods.sum(axis=1) - goods.sum(axis=0)  # only rounding
    yield from _compared("Costless trade", world_of(goods, own_deficit), [fs.CostlessTrade()], back)
