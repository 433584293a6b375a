"""A World or Sellers made directly is checked too."""

import numpy as np
import pytest
from support.tables import assert_says, refusal

from firmsim import Sellers, World, read_world
from firmsim.data.datasets.examples import french_sellers, synthetic_world

SOUND = {
    "countries": ["B", "A"],
    "sectors": ["all"],
    "flows": [[[5.0, 1.0], [2.0, 6.0]]],
    "tariffs": np.zeros((1, 2, 2)),
}


@pytest.mark.parametrize(
    ("change", "parts"),
    [
        ({"flows": np.ones((2, 2))}, ["shape (2, 2)", "(1, 2, 2)"]),
        ({"flows": [[[5, -1], [2, 6]]]}, ["-1", "importer B, exporter A"]),
        ({"flows": [[[5, 1], [np.nan, 6]]]}, ["nan", "importer A, exporter B"]),
        ({"flows": [[["x", 1], [2, 6]]]}, ["not an array of numbers"]),
        ({"tariffs": -np.ones((1, 2, 2))}, ["above -1"]),
        ({"tariffs": None}, ["tariffs has shape"]),
        ({"sellers": np.full((1, 2, 2), np.inf)}, ["sellers is inf"]),
        ({"countries": ["A", "A"]}, ["'A' twice"]),
        ({"countries": [36, 40]}, ["as text"]),
        ({"sectors": "all"}, ["list"]),
        ({"inputs": [[[0.5]], [[1.5]]]}, ["above 1 for A"]),
        ({"final_demand": [[0.5], [1.0]]}, ["sum to 1 for B"]),
        ({"factors": ["land"]}, ["both or neither"]),
        ({"parameters": {"al": {}}}, ["Did you mean 'all'"]),
    ],
)
def test_unsound_worlds(change, parts):
    assert_says(refusal(reader=World, **SOUND | change), *parts)


def test_a_world_owns_its_arrays():
    flows = np.array(SOUND["flows"])
    world = World(**SOUND | {"flows": flows})
    flows[:] = 0
    assert (world.countries, world.flows.sum()) == (("B", "A"), 14)
    with pytest.raises(ValueError, match="read-only"):
        world.flows[0] = 1


def test_unsound_sellers():
    message = refusal(reader=Sellers, exporter="FR", markets=("FR", "BE"), firms=[2, -1])
    assert "firms is -1 for market BE" in message


def test_synthetic_world_is_balanced_and_says_what_it_is():
    world = synthetic_world()
    np.testing.assert_allclose(world.spending, world.sales, rtol=1e-13)
    assert "Synthetic" in world.credit
    np.testing.assert_array_equal(read_world(world.to_frame()).flows, world.flows)


def test_french_sellers_give_the_published_strings_under_independence():
    """Table 2 of Eaton, Kortum and Kramarz, out of 34,035 exporters."""
    share = french_sellers().firms[1:] / 34_035
    strings = [34_035 * share[:k].prod() * (1 - share[k:]).prod() for k in range(1, 8)]
    assert np.round(strings).tolist() == [1700, 1274, 909, 414, 166, 54, 15]
