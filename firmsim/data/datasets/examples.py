"""The two built-in examples, which need no download."""

import numpy as np

from firmsim.arrays import Floats
from firmsim.sellers import Sellers
from firmsim.world import ONE_SECTOR, World

SYNTHETIC_CREDIT = "Synthetic data: twelve invented countries. It describes no real economy."
FRENCH_CREDIT = (
    "Eaton, Kortum and Kramarz's French manufacturers in 1986, from Table 1 in Kortum's 2012 "
    "lectures. Sellers in France are rounded, and BE includes Luxembourg."
)

# Invented countries: output, then a position on a plane in thousands of miles.
_PLACES = {
    "Alder": (900.0, 0.0, 0.0),
    "Birch": (120.0, 0.5, 0.6),
    "Cedar": (75.0, 0.3, -1.1),
    "Elm": (420.0, 4.0, 0.8),
    "Fir": (260.0, 3.6, 0.4),
    "Hazel": (60.0, 3.9, 0.3),
    "Larch": (45.0, 4.6, 1.5),
    "Maple": (150.0, 4.4, -0.3),
    "Oak": (700.0, 8.0, -0.2),
    "Pine": (330.0, 9.0, 0.3),
    "Rowan": (90.0, 7.2, -1.8),
    "Willow": (35.0, 2.0, -3.5),
}
_BORDER_EFFECT = 0.06  # trade across a border, over trade at home, before distance


def synthetic_world() -> World:
    """Twelve invented countries whose trade follows gravity and is balanced."""
    output = np.array(list(_PLACES.values()))[:, 0]
    openness = _BORDER_EFFECT / (0.25 + _thousands_of_miles())
    np.fill_diagonal(openness, 1.0)
    flows = _balanced(openness, output)[None]
    return World(
        countries=tuple(_PLACES),
        sectors=(ONE_SECTOR,),
        flows=flows,
        tariffs=np.zeros_like(flows),
        credit=SYNTHETIC_CREDIT,
    )


def synthetic_distances() -> Floats:
    """Miles between the countries of `synthetic_world`."""
    return 1000 * _thousands_of_miles()


def _thousands_of_miles() -> Floats:
    position = np.array(list(_PLACES.values()))[:, 1:]
    return np.asarray(np.linalg.norm(position[:, None] - position[None], axis=2))


def _balanced(openness: Floats, output: Floats) -> Floats:
    """Symmetric flows in proportion to `openness` whose rows and columns sum to `output`."""
    scale = np.sqrt(output)
    for _ in range(100):  # each step at least halves the error
        scale = np.sqrt(scale * output / (openness @ scale))
    return np.asarray(openness * np.outer(scale, scale))


def french_sellers() -> Sellers:
    """French manufacturers that sold at home and in the seven most popular markets in 1986."""
    return Sellers(
        exporter="FR",
        markets=("FR", "BE", "DE", "CH", "IT", "UK", "NL", "US"),
        firms=np.array([230_000.0, 17_699, 14_579, 14_173, 10_643, 9_752, 8_294, 7_608]),
        credit=FRENCH_CREDIT,
    )
