"""Zhai (2008): Table 1's shapes, Tables 4 and 5 from Table 3, and the invariance of Table 8.

His results in money need GTAP data. Table 8's finding, that the calibration of sellers leaves the
results alone, holds on any data, and is checked on the synthetic world. Tables 3 to 5 add up nine
sectors and eleven foreign markets, so one sector and one market can only come near them.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from firmsim.validation._firms import industry_at
from numpy.typing import ArrayLike
from scipy.optimize import brentq, root

import firmsim as fs
from firmsim.arrays import Floats
from firmsim.data.datasets.examples import synthetic_world
from firmsim.validator.checks import Check

PROFIT_RATIO = 0.645  # of the total markup
TABLE_1 = {0.20: (6.0, 7.75), 0.25: (5.0, 6.20), 0.30: (4.3, 5.17)}  # markup: σ, shape
MANUFACTURES = fs.Melitz(theta=6.2, sigma=5, entry="fixed")  # five of his nine sectors
FIXED_COSTS = {"tariff": 1.0, "iceberg": 1.0, "fixed-cost": 0.5}  # of exporting, under each cut
# Under each cut, the percent changes in home sellers and in exporters.
TABLE_3 = {
    "USA": ((-2.2, 6.4), (-8.8, 22.8), (-9.4, 151.3)),
    "EU": ((-3.0, 3.5), (-15.4, 16.9), (-16.6, 129.0)),
    "Australia and New Zealand": ((-7.2, 24.5), (-12.9, 24.4), (-13.9, 146.1)),
    "Japan": ((-1.9, 11.9), (-5.7, 15.5), (-6.4, 139.7)),
    "NIEs": ((-5.1, 14.3), (-14.1, 22.9), (-16.1, 144.2)),
    "PRC": ((-6.5, 24.7), (-6.5, 19.1), (-7.1, 143.4)),
    "ASEAN": ((-7.2, 12.6), (-6.7, 35.4), (-9.4, 154.2)),
    "India": ((-15.8, 56.1), (-7.1, 18.8), (-7.9, 128.9)),
    "Rest of Asia": ((-7.7, 40.1), (-6.8, 23.3), (-7.5, 132.6)),
    "Latin America": ((-5.8, 19.3), (-7.7, 25.1), (-8.4, 131.4)),
    "Africa": ((-17.7, 32.5), (-13.2, 24.0), (-13.9, 110.7)),
    "Rest of the world": ((-7.3, 11.6), (-12.7, 23.8), (-14.0, 128.7)),
}
# Under each cut, the percent change in the productivity of all producing firms.
TABLE_4 = {
    "USA": (0.6, 2.0, -0.4),
    "EU": (0.8, 1.3, -3.5),
    "Australia and New Zealand": (0.0, 1.2, -2.0),
    "Japan": (0.8, 1.1, -1.6),
    "NIEs": (0.3, 1.0, -4.1),
    "PRC": (1.2, 1.0, -1.8),
    "ASEAN": (0.2, -1.0, -7.4),
    "India": (2.3, 1.1, -0.7),
    "Rest of Asia": (0.7, 0.8, -1.1),
    "Latin America": (0.9, 1.0, -1.1),
    "Africa": (1.5, 1.1, -1.4),
    "Rest of the world": (1.3, 1.4, -1.8),
}
TABLE_5_JAPAN = (10.4, 13.5, 5.7)  # its exports are nearly all manufactures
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


def _industries(region: str, log_unknowns: Floats) -> pd.DataFrame:
    """A row for each cut, given the share of sales abroad and exporters per home seller."""
    export_share, exporters_ratio = np.exp(log_unknowns)
    rows = [
        industry_at(
            MANUFACTURES,
            export_share=export_share,
            exporters_ratio=exporters_ratio,
            percent_changes=changes,
            fixed_cost=fixed_cost,
        )
        for changes, fixed_cost in zip(TABLE_3[region], FIXED_COSTS.values(), strict=True)
    ]
    return pd.DataFrame(rows)


def _misses(log_unknowns: Floats, region: str) -> Floats:
    """Of Table 4's last two columns."""
    ours = _industries(region, log_unknowns)["industry_productivity"].to_numpy()
    return np.asarray(ours - TABLE_4[region])[1:]


def _tables_4_and_5() -> Iterator[Check]:
    start = np.log([0.25, 0.25])
    for region, published in TABLE_4.items():
        fitted = root(_misses, start, args=(region,), tol=1e-4).x
        yield Check(
            f"Productivity of all producing firms, tariff cut, {region}, %",
            published=published[0],
            ours=_industries(region, fitted)["industry_productivity"].iloc[0],
            tolerance=None,
            source="Zhai (2008), Tables 3 and 4",
            note=(
                "From his changes in firms. The share of sales abroad, "
                f"{np.exp(fitted[0]):.0%}, and exporters per home seller fit his other two cuts."
            ),
        )
    real_exports = _industries("Japan", start)["real_exports"]
    for cut, published_change, ours in zip(FIXED_COSTS, TABLE_5_JAPAN, real_exports, strict=True):
        yield Check(
            f"Japan's real exports, {cut} cut, %",
            published=published_change,
            ours=ours,
            tolerance=None,
            source="Zhai (2008), Tables 3 and 5",
            note="From his change in exporters, with nothing fitted. His figure has every sector.",
        )


def _table_8() -> Iterator[Check]:
    world = synthetic_world()
    source = "Zhai (2008), section 5 and Table 8"
    world = replace(world, tariffs=0.1 * (1 - np.eye(len(world.countries)))[None])
    note = "In his table the world total moves from 75.0 to 75.2 billion dollars for tariffs."
    for shock in (fs.Tariff(0.5), fs.Iceberg(0.95), fs.FixedCost(0.5)):
        before = fs.solve(world, MANUFACTURES, shocks=shock).countries["welfare"] - 1
        for name, keys in TABLE_8.items():
            recalibrated = replace(MANUFACTURES, **keys)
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
    first = fs.calibrate_costs(world, replace(MANUFACTURES, home_sellers_share=0.6)).link_costs
    fewer = fs.calibrate_costs(world, replace(MANUFACTURES, home_sellers_share=0.45)).link_costs
    for column, published in (("fixed_cost", 4 / 3), ("iceberg", 1.0)):
        result = f"Calibrated {column} when 45% of firms sell at home, over that with 60%"
        ours = _furthest(fewer[column] / first[column], published)
        yield Check(result, published=published, ours=ours, tolerance=1e-9, source=source)


def _furthest(values: ArrayLike, expected: float) -> float:
    array = np.asarray(values, dtype=float)
    return float(array[np.argmax(np.abs(array - expected))])


def checks() -> Iterator[Check]:
    yield from _table_1()
    yield from _tables_4_and_5()
    yield from _table_8()
