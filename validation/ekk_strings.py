"""EKK's Table 2: French firms that sell to strings of the top seven markets"""

from collections.abc import Iterator

import numpy as np
from firmsim.validation._french import ESTIMATES, SOURCE
from scipy.special import ndtr

import firmsim as fs
from firmsim.arrays import Floats
from firmsim.data.datasets.examples import french_sellers
from firmsim.moments.definitions import independent_strings
from firmsim.validator.checks import Check

EXPORTERS = 34_035
INDEPENDENCE = (1700, 1274, 909, 414, 166, 54, 15)
MODEL = (4417, 912, 402, 275, 297, 505, 2840)


def by_quadrature(sellers: Floats) -> list[float]:
    """Firms that sell at home and in the first k foreign markets only. Given its rank, a firm
    enters each market independently."""
    log_rank, step = np.linspace(-15, 22, 4001, retstep=True)
    room = np.log(sellers / ESTIMATES.kappa2) - log_rank[:, None]
    enters = ndtr(room / (ESTIMATES.theta_tilde * ESTIMATES.sigma_eta))
    firms = []
    for k in range(2, 9):  # home is the first column
        in_string = enters[:, :k].prod(axis=1)
        in_no_other = (1 - enters[:, k:]).prod(axis=1)
        chance = in_string * in_no_other
        firms.append(float(chance @ np.exp(log_rank) * step))
    return firms


def checks() -> Iterator[Check]:
    france = french_sellers()
    source = f"{SOURCE}, Table 2"
    strings = ["-".join(france.markets[1:k]) for k in range(2, 9)]
    independent = independent_strings(france.firms[1:], EXPORTERS)
    for k, (string, printed) in enumerate(zip(strings, INDEPENDENCE, strict=True), start=1):
        yield Check(
            f"{string}, under independence",
            published=printed,
            ours=independent[2**k - 1],
            tolerance=0.5,
            source=source,
        )

    moments = fs.simulate(france, ESTIMATES).moments
    drawn = moments[moments["moment"] == "string"].set_index("group")
    for string, printed in zip(strings, MODEL, strict=True):
        note = "Within 10%: the published estimates are rounded to two decimals."
        yield Check(
            f"{string}, model",
            published=printed,
            ours=drawn["value"][string],
            tolerance=0.1 * printed,
            source=source,
            note=note,
        )
    for string, exact in zip(strings, by_quadrature(france.firms), strict=True):
        value, std_error = drawn.loc[string, ["value", "std_error"]]
        yield Check(
            f"{string}, model by quadrature",
            published=exact,
            ours=value,
            tolerance=4 * std_error,
            source="Quadrature",
        )

    explained = moments[moments["moment"] == "sales_variance_explained"]
    in_belgium = explained[explained["market"] == "BE"].set_index("group")["value"]
    for group, printed in (("direct", 0.05), ("with_reach", 0.40)):
        yield Check(
            f"Share of the variance of log sales that efficiency explains: {group}",
            published=printed,
            ours=in_belgium[group],
            tolerance=0.025,
            source=SOURCE,
            note='The two ends of their "5 to 40%", which is rounded to 5.',
        )
