"""Kortum's lectures: Poisson ideas of Pareto quality, their records, and the frontier they make.

Every idea is drawn. Tolerances are four standard errors.
"""

from collections.abc import Iterator

import numpy as np

from firmsim.distributions.ideas import research
from firmsim.validator.checks import Check

SOURCE = "Kortum's lectures"
THETA = 4.0
STOCK = 2.0  # T, the stock of research


def checks() -> Iterator[Check]:
    yield from _frontier()
    yield from _records()
    yield from _many_goods()


def _frontier(goods: int = 100_000) -> Iterator[Check]:
    best = research(goods, stock=STOCK, theta=THETA, lowest=0.6, seed=1).frontier
    for z in (0.9, 1.2, 2.0):
        chance = float(np.exp(-STOCK * z**-THETA))
        tolerance = 4 * (chance * (1 - chance) / goods) ** 0.5
        result = f"Share of goods whose frontier is below {z:g}: the Fréchet, exp(−T z^−θ)"
        yield Check(
            result,
            published=chance,
            ours=float(np.mean(best <= z)),
            tolerance=tolerance,
            source=SOURCE,
        )


def _records(goods: int = 200_000) -> Iterator[Check]:
    for count in (4, 10, 50):
        drawn = research(goods, stock=count, theta=THETA, lowest=1.0, seed=count)
        records = drawn.records[drawn.ideas == count]
        chances = 1 / np.arange(1, count + 1)  # that the nth idea is the best so far
        tolerance = 4 * (chances @ (1 - chances) / len(records)) ** 0.5
        result = f"Records among {count} ideas: 1 + 1/2 + ... + 1/{count}"
        yield Check(
            result,
            published=float(chances.sum()),
            ours=float(records.mean()),
            tolerance=tolerance,
            source=SOURCE,
        )


def _many_goods(economies: int = 4_000, z: float = 1.1) -> Iterator[Check]:
    """The same stock of research, spread over more and more goods."""
    pareto = STOCK * z**-THETA
    for goods in (1, 10, 1000):
        best = research(goods * economies, stock=STOCK / goods, theta=THETA, lowest=1.0, seed=goods)
        above = float(np.sum(best.frontier > z) / economies)
        frechet = -np.expm1(-pareto / goods)  # the chance that one good is above z
        tolerance = 4 * (goods * frechet * (1 - frechet) / economies) ** 0.5
        result = f"Goods above efficiency {z:g}, of {goods:,}"
        yield Check(
            f"{result}: the Fréchet's number",
            published=goods * frechet,
            ours=above,
            tolerance=tolerance,
            source=SOURCE,
        )
    yield Check(
        f"{result}: the Pareto limit, T z^−θ",
        published=pareto,
        ours=above,
        tolerance=tolerance,
        source=SOURCE,
    )
