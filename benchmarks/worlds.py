"""Generated worlds of any size for the benchmarks."""

import numpy as np

from firmsim.sellers import Sellers
from firmsim.world import World


def gravity_world(countries: int, sectors: int = 1) -> World:
    """Balanced gravity flows among countries of lognormal size on a plane.

    Home shares average about 0.7, as in manufacturing data.
    """
    rng = np.random.default_rng(countries)
    size, place = rng.lognormal(0, 1.5, countries), rng.random((countries, 2))
    distance = np.linalg.norm(place[:, None] - place, axis=2) + 0.03
    noise = rng.lognormal(0, 1, (sectors, countries, countries))
    flows = np.outer(size, size) / distance * np.sqrt(noise * noise.transpose(0, 2, 1))
    home = np.eye(countries, dtype=bool)
    flows[:, home] = 0
    flows[:, home] = flows.sum(axis=2) * rng.lognormal(np.log(2.5), 0.6, (sectors, countries))
    return World(
        countries=tuple(f"C{i}" for i in range(countries)),
        sectors=tuple(f"S{k}" for k in range(sectors)),
        flows=flows,
        tariffs=np.zeros_like(flows),
    )


def french_like_sellers(markets: int = 113) -> Sellers:
    """230,000 firms at home, and from 17,699 down to 44 in the other markets."""
    abroad = 17_699 * np.exp(-6 * np.linspace(0, 1, markets - 1) ** 0.8)
    firms = np.append(230_000, abroad)
    labels = ("home", *(f"M{n}" for n in range(1, markets)))
    return Sellers(exporter="home", markets=labels, firms=firms, mean_sales=firms**0.4)
