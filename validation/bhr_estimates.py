"""Balistreri, Hillberry and Rutherford (2007), Tables 4 to 7 and 11: what their estimates imply.

Their GTAP data are not public, but these relations among their figures hold for any geography. So
they are recomputed on a made-up one, at their parameters.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from firmsim.validation._firms import industry_at

import firmsim as fs
from firmsim.arrays import Floats
from firmsim.estimation.melitz.flows import MelitzFlows
from firmsim.estimation.melitz.results import exact_log_costs, productivity_percentiles
from firmsim.validator.checks import Check

SOURCE = "Balistreri, Hillberry and Rutherford (2007), Table"
SIGMA = 3.8
LOWEST_PRODUCTIVITY = 0.2  # their b
ENTRY_COST = 0.05  # their δ f^e
REGIONS = ("CHN", "NAF", "LAM", "EUR", "EER", "JKT", "ROA", "ANZ", "ROW")


class Fit(NamedTuple):
    """A column of Table 3."""

    theta: float  # their a
    distance_elasticity: float


FITS = (Fit(5.685, 0.139), Fit(4.753, 0.27), Fit(3.671, 0.46))
PREFERRED = FITS[1]
SOURCE_COSTS = np.array([0.365, 0.798, 0.139, 0.316, 0.282, 0.068, 0.024, 0.031, 1.539])
DESTINATION_COSTS = np.array([0.551, 0.018, 3.985, 0.062, 51.883, 0.096, 0.147, 0.773, 97.096])

# By Pareto shape: productivity over the lowest, at four percentiles.
TABLE_4 = {
    5.685: (1.130, 1.276, 1.499, 1.694),
    4.753: (1.157, 1.339, 1.623, 1.878),
    3.671: (1.208, 1.459, 1.872, 2.262),
    4.2: (1.179, 1.391, 1.730, 2.041),
    3.4: (1.226, 1.503, 1.968, 2.414),
}

# For each fit, the coefficient of log sellers and its standard error.
TABLE_5_SELLERS = {
    "distance": ((-0.790, 0.001), (-1.282, 0.001), (-1.687, 0.001)),
    "the tariff factor": ((-7.761, 0.019), (-6.495, 0.020), (-5.014, 0.019)),
    "the fixed cost": ((-2.028, 0.001), (-1.696, 0.001), (-1.311, 0.000)),
    "output": ((1.005, 0.001), (1.005, 0.001), (1.010, 0.001)),
    "spending": ((2.028, 0.002), (1.696, 0.002), (1.312, 0.001)),
    "the price index": ((5.674, 0.008), (4.746, 0.006), (3.674, 0.004)),
    "the constant": ((-12.671, 0.012), (-10.269, 0.010), (-7.438, 0.008)),
}
TABLE_5_MEAN_SALES = (0, 1, 1, 0, 0, 0)  # the slopes, in the order above, under every fit
TABLE_5_CONSTANTS = (2.013, 2.224, 2.773)
INEXACT = (
    "The model's slope in output is exactly 1, so theirs, 5 to 10 standard errors above it, has "
    "picked up something in their data, and the constant offsets that."
)

BOUNDED = (
    "Their costs into this market are above the least-squares scale. Its home cost is low enough "
    "for their eq. 20, no more sellers than firms, to bind, and that depends on their data."
)

# A row for each source, and a column for each market.
TABLE_6 = np.array([
    [-0.245, -0.295, -3.509, 0.260, -34.552, -0.021, 1.785, 0.139, -4.099],
    [-0.968, 0.029, -3.305, 0.160, 38.416, -0.551, -0.532, -0.885, 44.506],
    [-0.529, 0.086, -0.106, 0.057, -49.168, -0.041, -0.146, 1.427, -49.640],
    [-0.606, 0.015, -3.263, 0.169, -42.761, -0.013, -0.026, -0.798, -12.545],
    [-0.429, 0.578, -0.823, -0.092, -0.189, 0.282, 1.057, 0.957, 28.764],
    [-0.398, 0.020, -3.728, 0.226, -24.245, -0.032, 0.059, -0.353, -44.077],
    [-0.131, -0.015, -3.251, 0.040, -31.674, 0.014, 0.00069, -0.198, -48.578],
    [-0.428, 0.001, -3.421, -0.048, -44.719, -0.108, -0.010, -0.003, -78.569],
    [0.411, -1.047, 4.404, -0.424, -24.817, 0.016, 1.067, 1.230, 0.012],
])  # fmt: skip
TABLE_7 = np.array([
    [0.120, 0.087, 0.840, 0.686, 17.697, 0.440, 2.297, 1.277, 93.362],
    [0.381, 0.827, 1.478, 1.020, 91.097, 0.343, 0.414, 0.686, 142.400],
    [0.160, 0.242, 0.032, 0.257, 2.853, 0.194, 0.140, 2.338, 47.594],
    [0.261, 0.349, 1.038, 0.485, 9.439, 0.399, 0.437, 0.291, 84.867],
    [0.405, 0.878, 3.444, 0.252, 0.093, 0.660, 1.487, 2.013, 126.142],
    [0.221, 0.105, 0.324, 0.356, 27.706, 0.036, 0.274, 0.488, 53.086],
    [0.444, 0.026, 0.758, 0.126, 20.233, 0.134, 0.024, 0.599, 48.542],
    [0.154, 0.050, 0.594, 0.045, 7.195, 0.018, 0.168, 0.028, 18.558],
    [2.501, 0.509, 9.927, 1.176, 28.605, 1.651, 2.753, 3.541, 1.550],
])  # fmt: skip

# Percent changes in domestic, imported and total varieties, in scenarios B, C and D.
TABLE_11 = {
    "CHN": ((-2.2, 30.4, -0.3), (-5.1, 200.3, 6.9), (-8.3, 287.1, 9.0)),
    "NAF": ((-1.2, 12.5, 6.5), (-5.1, 162.3, 89.3), (-6.9, 198.4, 108.9)),
    "LAM": ((-4.1, 29.1, -3.8), (-6.6, 167.0, -5.5), (-12.2, 248.8, -10.5)),
    "EUR": ((-1.6, 16.7, 2.0), (-7.1, 190.4, 31.2), (-9.2, 237.1, 38.5)),
    "EER": ((-3.3, 13.9, -3.3), (-9.9, 175.6, -9.3), (-13.8, 215.8, -13.1)),
    "JKT": ((-2.3, 39.3, -1.4), (-7.3, 229.7, -1.9), (-10.7, 346.1, -2.5)),
    "ROA": ((-4.6, 22.9, -4.0), (-12.6, 203.2, -8.0), (-18.9, 264.4, -12.9)),
    "ANZ": ((-7.3, 28.5, -6.5), (-14.1, 179.4, -9.8), (-22.3, 247.7, -16.4)),
    "ROW": ((-2.8, 12.8, -2.7), (-5.7, 157.5, -5.0), (-9.6, 198.1, -8.7)),
}


def _table_4() -> Iterator[Check]:
    for theta, row in TABLE_4.items():
        table = productivity_percentiles(theta)
        for published, (percentile, ours) in zip(row, table.to_numpy(), strict=True):
            result = f"Productivity over the lowest, shape {theta}, percentile {percentile:.0f}"
            # Their shape is rounded too, which moves the last digit by up to 0.0003.
            yield Check(
                result, published=published, ours=ours, tolerance=0.0008, source=f"{SOURCE} 4"
            )


def _made_up(fit: Fit) -> tuple[MelitzFlows, Floats]:
    """A geography, and the estimator's point for the fit with Table 3's preferred fixed costs."""
    rng = np.random.default_rng(1)
    size, log_distance, tariff = rng.uniform(1, 3, (3, len(REGIONS), len(REGIONS)))
    foreign = 1 - np.eye(len(REGIONS))
    model = MelitzFlows(
        flows=size / size.sum(),
        log_tariff=0.05 * tariff * foreign,
        log_distance=(5 + log_distance) * foreign,
        sigma=SIGMA,
        distance_elasticity=fit.distance_elasticity,
    )
    eta = fs.Melitz(theta=fit.theta, sigma=SIGMA).fixed_cost_elasticity
    borders = np.log1p(DESTINATION_COSTS / SOURCE_COSTS)
    return model, np.r_[np.log(eta), 0, eta * np.log(SOURCE_COSTS), eta * borders]


def _regressions(fit: Fit) -> tuple[Floats, Floats]:
    """The coefficients of log sellers and of log mean sales in the estimator's fitted flows."""
    model, point = _made_up(fit)
    firms = fs.Melitz(theta=fit.theta, sigma=SIGMA)
    flows = np.exp(model.log_flows(point))
    fixed_cost = np.exp(model.log_costs(point).link)
    duty = np.exp(model.log_tariff)
    output = model.flows.sum(axis=0)
    sellers = firms.access_share * flows / fixed_cost

    # Their eqs. 17, 18, 12, 7 and 4 give the price index of these sellers.
    entrants = firms.profit_share * output / ENTRY_COST
    cutoff = LOWEST_PRODUCTIVITY * (sellers / entrants) ** (-1 / fit.theta)
    average = cutoff * firms.kappa1 ** (1 / (SIGMA - 1))
    iceberg = np.exp(fit.distance_elasticity * model.log_distance)
    price = firms.monopoly_markup * iceberg * duty / average
    index = (sellers * price ** (1 - SIGMA)).sum(axis=1, keepdims=True) ** (1 / (1 - SIGMA))

    spending = (flows * duty).sum(axis=1, keepdims=True)
    levels = (np.exp(model.log_distance), duty, fixed_cost, output, spending, index, np.e)
    design = np.log([np.broadcast_to(level, flows.shape).ravel() for level in levels]).T
    margins = np.log([sellers.ravel(), (flows * duty / sellers).ravel()]).T
    of_sellers, of_mean_sales = np.linalg.lstsq(design, margins)[0].T
    return of_sellers, of_mean_sales


def _table_5() -> Iterator[Check]:
    source = f"{SOURCE} 5"
    for column, fit in enumerate(FITS):
        of_sellers, of_mean_sales = _regressions(fit)
        for (name, row), ours in zip(TABLE_5_SELLERS.items(), of_sellers, strict=True):
            published, std_error = row[column]
            is_exact = name not in ("output", "the constant")
            yield Check(
                f"Log sellers on {name}, shape {fit.theta}",
                published=published,
                ours=ours,
                # Three of their standard errors, or the rounding if they print none.
                tolerance=max(3 * std_error, 0.0005) if is_exact else None,
                source=source,
                note="" if is_exact else INEXACT,
            )
        worst = np.abs(of_mean_sales[:-1] - TABLE_5_MEAN_SALES).argmax()
        yield Check(
            f"Log mean sales: the slope, of six, that differs most, shape {fit.theta}",
            published=TABLE_5_MEAN_SALES[worst],
            ours=of_mean_sales[worst],
            tolerance=1e-9,
            source=source,
        )
        # The constant is ln[σθ/(θ−σ+1)], so the rounding of their shape moves it too.
        by_shape = 1 / (fit.theta - SIGMA + 1) - 1 / fit.theta
        yield Check(
            f"Log mean sales: the constant, shape {fit.theta}",
            published=TABLE_5_CONSTANTS[column],
            ours=of_mean_sales[-1],
            tolerance=0.0005 * (1 + by_shape),
            source=source,
        )


def _tables_6_and_7() -> Iterator[Check]:
    """Flows reveal Table 7 only up to each market's scale. The estimator must find that scale."""
    model, point = _made_up(PREFERRED)
    theirs = TABLE_7.T
    # Flows at their total costs, with the spending at which each source sells its output.
    output = model.flows.sum(axis=0)
    shares = np.exp(model.log_shares(point, np.log(theirs)) - model.log_tariff)
    flows = np.linalg.solve(shares.T, output)[:, None] * shares
    total = np.exp(exact_log_costs(replace(model, flows=flows), point))
    fitted = np.exp(model.log_costs(point).link)
    residual = total - fitted
    # Below this cost, a source that sold all its output in one market would need all its firms.
    firms = fs.Melitz(theta=PREFERRED.theta, sigma=SIGMA)
    may_bind = theirs.diagonal() < ENTRY_COST * firms.access_share / firms.profit_share
    for n, market in enumerate(REGIONS):
        # Each printed cost is rounded to 0.0005. A fitted cost is the sum of two, and the market's
        # scale, Σ fitted × total / Σ total², moves with them all.
        in_scale = (0.001 * theirs[n] + 0.0005 * abs(fitted[n] - 2 * theirs[n])).sum()
        tolerance = 0.002 + theirs[n] * in_scale / (theirs[n] ** 2).sum()
        i = np.argmax(abs(residual[n] - TABLE_6[:, n]) / tolerance)
        yield Check(
            f"Residual fixed cost into {market}: from {REGIONS[i]}, the furthest of nine",
            published=TABLE_6[i, n],
            ours=residual[n, i],
            tolerance=None if may_bind[n] else tolerance[i],
            source=f"{SOURCE}s 3, 6 and 7",
            note=BOUNDED if may_bind[n] else "",
        )


def _table_11() -> Iterator[Check]:
    """Scenario C reveals a market's foreign over its home sellers, which must then give B and D."""
    model = fs.Melitz(theta=PREFERRED.theta, sigma=SIGMA)
    for market, (tariffs, fixed_costs, both) in TABLE_11.items():
        domestic, imported, total = fixed_costs
        foreign_over_home = (total - domestic) / (imported - total)
        for scenario, (*changes, published) in {"B": tariffs, "D": both}.items():
            ours = industry_at(
                model, export_share=0.2, exporters_ratio=foreign_over_home, percent_changes=changes
            )
            # Each figure is rounded to 0.05, and those of C count in proportion to the shock.
            rounding = 0.1 * (1 + (changes[1] - changes[0]) / (imported - domestic))
            yield Check(
                f"Total varieties in {market}, scenario {scenario}, %",
                published=published,
                ours=ours["total_varieties"],
                tolerance=rounding,
                source=f"{SOURCE} 11",
            )


def checks() -> Iterator[Check]:
    yield from _table_4()
    yield from _table_5()
    yield from _tables_6_and_7()
    yield from _table_11()
