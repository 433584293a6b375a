"""Zhai (2008): the shapes of Table 1, and the invariance of Table 8.

His results in money need GTAP data. Table 8's finding, that the calibration of sellers leaves the
results alone, holds on any data, and is checked on the synthetic world.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

import firmsim as fs
from firmsim.data.datasets.examples import synthetic_world
from firmsim.validator.checks import Check

PROFIT_RATIO = 0.645  # of the total markup
TABLE_1 = {0.20: (6.0, 7.75), 0.25: (5.0, 6.20), 0.30: (4.3, 5.17)}  # markup: σ, shape
TABLE_8 = {
    "45% of firms sell at home": {"home_sellers_share": 0.45},
    "extensive margin 0.8": {"extensive_margin": 0.8},
}


def _excess_markup(sigma: float, markup: float) -> float:
    return float(fs.Melitz(theta=100, sigma=sigma).monopoly_markup - 1 - markup)


def _excess_profit(theta: float, sigma: float) -> float:
    model = fs.Melitz(theta=theta, sigma=sigma)
    return float(model.profit_share / (model.profit_share + model.access_share) - PROFIT_RATIO)


def _table_1() -> Iterator[Check]:
    source = "Zhai (2008), Table 1"
    for markup, (sigma, shape) in TABLE_1.items():
        ours = brentq(_excess_markup, 2, 20, args=(markup,))
        theta = brentq(_excess_profit, ours - 0.99, 50, args=(ours,))
        yield Check(
            f"σ at a markup of {markup:.0%}",
            published=sigma,
            ours=ours,
            tolerance=0.05,
            source=source,
        )
        yield Check(
            f"Pareto shape at a markup of {markup:.0%}",
            published=shape,
            ours=theta,
            tolerance=0.005,
            source=source,
        )


def _table_8() -> Iterator[Check]:
    world = synthetic_world()
    source = "Zhai (2008), section 5 and Table 8"
    world = replace(world, tariffs=0.1 * (1 - np.eye(len(world.countries)))[None])
    benchmark = fs.Melitz(theta=6.2, sigma=5, entry="fixed")
    note = "In his table the world total moves from 75.0 to 75.2 billion dollars for tariffs."
    for shock in (fs.Tariff(0.5), fs.Iceberg(0.95), fs.FixedCost(0.5)):
        before = fs.solve(world, benchmark, shocks=shock).countries["welfare"] - 1
        for name, keys in TABLE_8.items():
            recalibrated = replace(benchmark, **keys)
            after = fs.solve(world, recalibrated, shocks=shock).countries["welfare"] - 1
            result = f"Welfare gain over the benchmark's, {shock.instrument} cut, {name}"
            yield Check(
                result,
                published=1.0,
                ours=_furthest(after / before, 1.0),
                tolerance=1e-9,
                source=source,
                note=note,
            )
    first = fs.calibrate_costs(world, replace(benchmark, home_sellers_share=0.6)).link_costs
    fewer = fs.calibrate_costs(world, replace(benchmark, home_sellers_share=0.45)).link_costs
    for column, published in (("fixed_cost", 4 / 3), ("iceberg", 1.0)):
        result = f"Calibrated {column} when 45% of firms sell at home, over that with 60%"
        ours = _furthest(fewer[column] / first[column], published)
        yield Check(result, published=published, ours=ours, tolerance=1e-9, source=source)


def _furthest(values: ArrayLike, expected: float) -> float:
    array = np.asarray(values, dtype=float)
    return float(array[np.argmax(np.abs(array - expected))])


def checks() -> Iterator[Check]:
    yield from _table_1()
    yield from _table_8()
