"""Simonovska and Waugh (2010): the bias of price-gap estimators, and its correction."""

from collections.abc import Iterator

import numpy as np

import firmsim as fs
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.links.cross_section import cross_section
from firmsim.estimation.links.source_effects import CostEquation
from firmsim.estimation.links.table import read_links
from firmsim.estimation.price_gaps.survey import Survey, expected_uncorrected
from firmsim.validator.checks import Check, dataset

THETA = 8.28
TOLERANCE = 0.15
TABLE_3 = {
    "least_squares_first": 12.1,
    "moments_first": 12.5,
    "least_squares_second": 14.7,
    "moments_second": 15.2,
}
TABLE_5 = {50: 12.14, 500: 9.41, 5_000: 8.47, 50_000: 8.29}
# The table, the order statistic, the least-squares estimate, and the corrected one with its error.
# On real prices the answer depends on which estimator is corrected, so those rows only compare.
CORRECTED = (
    ("6", "first", 12.47, 8.47, 0.21),
    ("6", "second", 14.78, 8.35, 0.21),
    ("8", "first", 5.22, 3.57, None),
    ("8", "second", 8.03, 4.46, None),
    ("9, with 300,000 goods", "second", 8.03, 4.52, None),
)
BY_RATIO = (
    "We lack the prices, so this is their least-squares estimate over its bias in our surveys. "
    "They match an intercept and a slope; correcting the moment estimator gives 3.9 for 3.57."
)
# Surveys of each size. Our means then have standard errors of about 0.02; the paper's reach 0.06.
SURVEYS = {50: 1000, 500: 150, 5_000: 25, 50_000: 5}


def _monte_carlo() -> dict[int, dict[str, float]]:
    remarks = Remarks()
    links = read_links(dataset("oecd1990"), None, sector=None, remarks=remarks)
    equation = CostEquation(
        cross_section(links, remarks),
        distance="bins",
        effects="exporter",
        regressors=["border"],
        remarks=remarks,
    )
    markets = np.arange(len(equation.used))
    survey = Survey(
        model=fs.EK(theta=THETA),
        markets=markets,
        priced=np.ones((1, len(markets)), bool),
        pairs=equation.used,
        traded=equation.used,
        share_noise=float(equation.residuals.std()),
    )
    geography = equation.geography(equation.log_ratios)
    rng = np.random.default_rng(1)
    return {
        goods: expected_uncorrected(survey, geography, THETA, rng, goods=goods, panels=panels)
        for goods, panels in SURVEYS.items()
    }


def checks() -> Iterator[Check]:
    means = _monte_carlo()
    source = "Simonovska and Waugh (2010), Table"
    for name, published in TABLE_3.items():
        estimator, order = name.replace("_", " ").rsplit(" ", 1)
        result = f"True θ 8.28, 50 prices: {estimator}, {order} order statistic"
        yield Check(
            result,
            published=published,
            ours=means[50][f"theta_{name}"],
            tolerance=TOLERANCE,
            source=f"{source} 3",
        )
    for goods, published in TABLE_5.items():
        ours = means[goods]["theta_least_squares_first"]
        result = f"True θ 8.28, {goods:,} prices: least squares"
        yield Check(
            result, published=published, ours=ours, tolerance=TOLERANCE, source=f"{source} 5"
        )
    # Every price gap is in proportion to 1/θ, so the bias is one factor whatever θ is.
    for table, order_name, uncorrected, published, error in CORRECTED:
        bias = means[50][f"theta_least_squares_{order_name}"] / THETA
        yield Check(
            f"θ corrected from {uncorrected}, {order_name} order statistic",
            published=published,
            ours=uncorrected / bias,
            tolerance=error,
            source=f"{source} {table}",
            note=BY_RATIO if error is None else "",
        )
    world = dataset("manufacturing2017")
    source = "A separate plain NumPy program; not published"
    for order, name, corrected, plain in ((1, "first", 4.19, 5.568), (2, "second", 4.53, 7.282)):
        found = fs.estimate_price_gaps(world, order=order, bootstrap=0)
        result = f"θ on 2017 prices, {name} order statistic"
        yield Check(
            f"{result}, corrected",
            published=corrected,
            ours=found["theta"],
            tolerance=0.08,
            source=source,
        )
        yield Check(
            f"{result}, uncorrected",
            published=plain,
            ours=found[f"theta_moments_{name}"],
            tolerance=5e-4,
            source=source,
        )
