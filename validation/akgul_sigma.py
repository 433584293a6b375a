"""Akgul (2015), Table 3.6: σ from her distance coefficients and the Pareto shape."""

from collections.abc import Iterator

import pandas as pd

from firmsim.estimation.two_stage.estimate import implied_parameters
from firmsim.validator.checks import Check

SOURCE = "Akgul (2015), Table 3.6"
SHAPE = 1.79
# Table 3.4. Her data on motor vehicles are not public, so the regressions are not rerun.
DISTANCE = {"probit": -0.941, "benchmark": -0.914, "corrected": -1.121}
TABLE = {"power_law_benchmark": 1.03, "sigma_benchmark": 2.74, "power_law": 0.84, "sigma": 3.13}


def checks() -> Iterator[Check]:
    ours = implied_parameters(pd.Series(DISTANCE).add_suffix("_log_distance"), SHAPE)
    for name, published in TABLE.items():
        yield Check(
            f"Motor vehicles: {name}",
            published=published,
            ours=ours[name],
            tolerance=0.005,
            source=SOURCE,
        )
