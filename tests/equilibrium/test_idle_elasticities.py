"""An elasticity warns exactly where it changes no result."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import firmsim as fs

NEST_OF_ALL = [(["labour", "land"], 1.0)]


def world_with(sectors, inputs, factors):
    rng = np.random.default_rng(0)
    flows = rng.uniform(1, 2, (sectors, 3, 3)) + 5 * np.eye(3)
    world = fs.World(
        countries=("A", "B", "C"), sectors=("x", "y")[:sectors], flows=flows, tariffs=0 * flows
    )
    if inputs:
        world = replace(world, inputs=rng.uniform(0.1, 0.2, (3, sectors, sectors)))
    if factors:
        payments = rng.uniform(1, 2, (3, len(factors), sectors))
        world = replace(world, factors=factors, factor_payments=payments)
    return world


def solved(world, **keys):
    # Balanced first, so that every elasticity starts from the same baseline.
    world = fs.solve(world, fs.EK(theta=4)).world
    shock = fs.Iceberg(0.5, sector="x", exporter="A")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fs.solve(world, fs.EK(theta=4), shocks=shock, production=fs.Production(**keys))
    return result.counterfactual.flows, [str(each.message) for each in caught]


@pytest.mark.parametrize("sectors", [1, 2])
@pytest.mark.parametrize("inputs", [False, True])
@pytest.mark.parametrize("key", ["top", "inputs"])
def test_elasticities_of_inputs(sectors, inputs, key):
    assert_warns_if_idle(world_with(sectors, inputs, ()), {key: 0.3}, key)


@pytest.mark.parametrize(
    ("factors", "keys", "named"),
    [
        ((), {"factors": 0.3}, "factors"),
        (("labour",), {"factors": {"x": 0.3}}, "factors"),
        (("labour", "land"), {"factors": 0.3}, "factors"),
        (("labour", "land"), {"factors": 0.3, "nests": NEST_OF_ALL}, "factors"),
        (("labour", "land"), {"nests": [(["land"], 0.3)]}, "nest of land"),
        (("labour", "land"), {"nests": [(["labour", "land"], 0.3)]}, "nest"),
    ],
)
def test_elasticities_of_factors(factors, keys, named):
    assert_warns_if_idle(world_with(2, False, factors), keys, named)


def assert_warns_if_idle(world, keys, named):
    flows, messages = solved(world, **keys)
    if np.allclose(flows, solved(world)[0], rtol=1e-9, atol=0):
        (message,) = messages
        assert f"{named} is not used" in message
    else:
        assert messages == []


def test_an_elasticity_of_one_is_the_default_and_does_not_warn():
    assert solved(world_with(1, False, ()), top={"x": 1})[1] == []
