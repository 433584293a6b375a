"""Balistreri, Hillberry and Rutherford (2007), Tables 4 and 5: what their estimates imply.

Their GTAP data are not public. Table 5's slopes hold for any geography, so the fitted flows of a
made-up one, at their parameters, are split into sellers and mean sales and regressed as they do.
"""

from collections.abc import Iterator

import numpy as np

import firmsim as fs
from firmsim.estimation.melitz.flows import MelitzFlows
from firmsim.estimation.melitz.results import productivity_percentiles
from firmsim.validator.checks import Check

SOURCE = "Balistreri, Hillberry and Rutherford (2007), Table"
THETA = 4.753
SIGMA = 3.8
DISTANCE_ELASTICITY = 0.27
REGIONS = 9
# By Pareto shape: productivity over the lowest, at four percentiles.
TABLE_4 = {
    5.685: (1.130, 1.276, 1.499, 1.694),
    4.753: (1.157, 1.339, 1.623, 1.878),
    3.671: (1.208, 1.459, 1.872, 2.262),
    4.2: (1.179, 1.391, 1.730, 2.041),
    3.4: (1.226, 1.503, 1.968, 2.414),
}


def _table_5() -> Iterator[Check]:
    rng = np.random.default_rng(1)
    model = fs.Melitz(theta=THETA, sigma=SIGMA)
    size, log_distance = rng.uniform(1, 3, (2, REGIONS, REGIONS))
    world = MelitzFlows(
        flows=size / size.sum(),
        log_tariff=0 * size,
        log_distance=log_distance,
        sigma=SIGMA,
        distance_elasticity=DISTANCE_ELASTICITY,
    )
    point = np.r_[np.log(model.fixed_cost_elasticity), 0, rng.uniform(0, 2, 2 * REGIONS)]
    log_cost = world.log_costs(point)[2]
    constant = -np.log(model.access_share)  # mean sales over the fixed cost
    log_sellers = world.log_flows(point) - log_cost - constant
    effects = [np.eye(REGIONS)[side.ravel()] for side in np.indices(size.shape)]
    design = np.column_stack([log_distance.ravel(), log_cost.ravel(), *effects])
    slopes = np.linalg.lstsq(design, log_sellers.ravel())[0]
    # Their slopes come from a regression, with a standard error of 0.001.
    yield Check(
        "Sellers' slope in distance",
        published=-1.282,
        ours=slopes[0],
        tolerance=0.002,
        source=f"{SOURCE} 5",
    )
    yield Check(
        "Sellers' slope in the fixed cost",
        published=-1.696,
        ours=slopes[1],
        tolerance=0.002,
        source=f"{SOURCE} 5",
    )
    yield Check(
        "Constant of log mean sales",
        published=2.224,
        ours=constant,
        tolerance=0.0005,
        source=f"{SOURCE} 5",
    )


def checks() -> Iterator[Check]:
    for theta, row in TABLE_4.items():
        table = productivity_percentiles(theta)
        for published, (percentile, ours) in zip(row, table.to_numpy(), strict=True):
            result = f"Productivity over the lowest, shape {theta}, percentile {percentile:.0f}"
            # Their shape is rounded too, which moves the last digit by up to 0.0003.
            yield Check(
                result, published=published, ours=ours, tolerance=0.0008, source=f"{SOURCE} 4"
            )
    yield from _table_5()
