"""Akgul (2015), Tables 3.4 and 3.6: marginal effects and σ, from her coefficients."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from firmsim.estimation.two_stage.estimate import implied_parameters
from firmsim.estimation.two_stage.probit import marginal_effects
from firmsim.validator.checks import Check

SOURCE = "Akgul (2015), Table"
SHAPE = 1.79
# Tables 3.4 and 3.5. Her data on motor vehicles are not public, so the regressions are not rerun.
DISTANCE = {
    "probit": -0.941,
    "benchmark": -0.914,
    "corrected": -1.121,
    "selection_only": -1.267,
    "heterogeneity_only": -1.126,
}
TABLE = {"power_law_benchmark": 1.03, "sigma_benchmark": 2.74, "power_law": 0.84, "sigma": 3.13}
DISTANCE_EFFECT = -0.093
# Table 3.4: the probit's coefficient, and its marginal effect at the means.
PROBIT = {
    "contiguity": (0.435, 0.043),
    "a common coloniser": (0.675, 0.067),
    "a colonial link": (0.582, 0.058),
    "a trade agreement": (0.410, 0.041),
    "a common language": (0.212, 0.021),
}


def checks() -> Iterator[Check]:
    ours = implied_parameters(pd.Series(DISTANCE).add_suffix("_log_distance"), SHAPE)
    for name, published in TABLE.items():
        yield Check(
            f"Motor vehicles: {name}",
            published=published,
            ours=ours[name],
            tolerance=0.005,
            source=f"{SOURCE} 3.6",
        )

    # She does not print the index at the means. Distance's two figures give its density.
    density = DISTANCE_EFFECT / DISTANCE["probit"]
    index = -np.sqrt(-2 * np.log(density * np.sqrt(2 * np.pi)))
    for name, (coefficient, published) in PROBIT.items():
        yield Check(
            f"Marginal effect of {name}",
            published=published,
            ours=float(marginal_effects(np.array(coefficient), index)),
            tolerance=0.0005 * (1 + abs(coefficient / DISTANCE["probit"])),  # her rounding
            source=f"{SOURCE} 3.4",
            note="It checks the definition: a dummy's effect is a slope, not the step from 0 to 1.",
        )
