"""Gaubert and Itskhoki's granular economy: firms, concentration and imports across products.

The published figures are the model moments that their code stores, which come from one world of
476 products. So a tolerance is four times our own spread across such worlds.
"""

from collections.abc import Iterator

import numpy as np
from firmsim.validation._granular import economy

from firmsim.arrays import Floats
from firmsim.validator.checks import Check

SOURCE = "Gaubert and Itskhoki (2021), replication files"
WORLDS = 40
FIRMS = "Log number of home firms"
CAP = (
    " Their code enters firms approximately, and caps a small product's at 700, which binds in "
    "about 5% of products. Ours has no cap."
)
# Across products: the mean and the standard deviation, in their model and in the French data.
MOMENTS = {
    FIRMS: ((5.580, 1.224), (5.631, 1.451)),
    "Top home firm's share of home firms' home sales": ((0.208, 0.150), (0.197, 0.178)),
    "Top three home firms' share": ((0.345, 0.176), (0.356, 0.241)),
    "Import share": ((0.351, 0.268), (0.365, 0.204)),
}


def checks() -> Iterator[Check]:
    worlds = np.array([_moments(seed) for seed in range(WORLDS)])
    ours = worlds.mean(axis=0)
    # Their figure has the error of one world, and ours that of a mean.
    spread = worlds.std(axis=0, ddof=1) * np.sqrt(1 + 1 / WORLDS)
    for m, (name, (published, french)) in enumerate(MOMENTS.items()):
        for s, statistic in enumerate(("mean", "standard deviation")):
            distance = abs(ours[m, s] - published[s]) / spread[m, s]
            note = (
                f"The gap is {distance:.1f} standard deviations of one world's figure. "
                f"The French data have {french[s]:.3f}."
            )
            if name == FIRMS:
                note += CAP
            yield Check(
                f"{name}: {statistic} across products",
                published=published[s],
                ours=float(ours[m, s]),
                tolerance=float(4 * spread[m, s]),
                source=SOURCE,
                note=note,
            )


def _moments(seed: int) -> Floats:
    """[moment, statistic] in the home market. Zeros are left out, as they are in their code."""
    products, terms = economy(seed)
    at_home = terms.of_markets(np.array([0]))
    by_product = []
    for run in products.runs(at_home.sellers):
        sales = products.sell(at_home, run, listed=True)
        firms = sales.sellers[:, 0, 0]
        home_share, import_share = sales.share[:, 0].T
        # A product's list starts with the home's firms, largest first.
        listed = sales.sellers.sum(axis=(1, 2))
        places = (np.cumsum(listed) - listed)[:, None] + np.arange(3)
        largest = sales.firm_share.take(places, mode="clip") * (np.arange(3) < firms[:, None])
        top = np.cumsum(largest, axis=1) / np.where(firms > 0, home_share, 1)[:, None]
        by_product.append([firms, top[:, 0], top[:, 2], import_share])
    firms, *shares = (values[values > 0] for values in np.concatenate(by_product, axis=1))
    return np.array([(values.mean(), values.std(ddof=1)) for values in (np.log(firms), *shares)])
