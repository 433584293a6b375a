"""Costinot and Rodríguez-Clare (2014): gains from trade with input links, in closed form."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

import firmsim as fs
from firmsim.arrays import Floats
from firmsim.models.base import Model
from firmsim.validator.checks import Check, dataset
from firmsim.world import World

SOURCE = "Costinot and Rodríguez-Clare's (2014) closed form, by linear algebra"
TOLERANCE = 1e-7  # in percent: the solver's equations hold to 1e-11
GOODS = (
    "Food, Textiles, Leather, Wood, Paper, Petroleum, Chemicals, Rubber and plastics, Minerals, "
    "Metals, Machinery, Electrical equipment, Transport equipment, Other manufacturing, "
    "Agriculture, Mining"
)


class MarketStructure(NamedTuple):
    model: Model
    epsilon: float  # the trade elasticity
    delta: float  # 1 if firms enter freely
    eta: float  # the elasticity of trade to fixed costs, θ/(σ−1) − 1 under Melitz


STRUCTURES = {
    "perfect competition": MarketStructure(fs.EK(theta=8), epsilon=8, delta=0, eta=0),
    "Krugman": MarketStructure(fs.Krugman(sigma=9), epsilon=8, delta=1, eta=0),
    "Melitz": MarketStructure(fs.Melitz(theta=8, sigma=7), epsilon=8, delta=1, eta=1 / 3),
}


def closed_form(world: World, country: int, structure: MarketStructure) -> float:
    """The share of real income lost in autarky, from the country's own data alone.

    With the wage as numeraire, the move to autarky changes each sector's price index by

        ε ln P̂ = ε ln ĉ − ln λ − δ (ln R̂ − ln ĉ) − η (ln X̂ − ln ĉ),     ln ĉ = A′ ln P̂

    where λ is the home share, R sales, X spending, and A the input shares. In autarky R and X are
    both Leontief's (I − A)⁻¹ β Y, where β are the shares of final demand and Y is value added.
    """
    assert world.inputs is not None and world.final_demand is not None
    inputs = world.inputs[country]
    final_shares = world.final_demand[country]
    sales = world.sales[:, country]
    spending = world.spending[:, country]
    home_share = world.flows[:, country, country] / spending
    identity = np.eye(len(sales))
    value_added = sales @ (1 - inputs.sum(axis=0))
    in_autarky = np.linalg.solve(identity - inputs, final_shares * value_added)

    _, epsilon, delta, eta = structure
    direct = -np.log(home_share) - delta * np.log(in_autarky / sales)
    direct -= eta * np.log(in_autarky / spending)
    loop = (1 + (delta + eta) / epsilon) * inputs.T
    log_prices = np.linalg.solve(identity - loop, direct / epsilon)
    return float(1 - np.exp(-final_shares @ log_prices))


def invented_world() -> World:
    """Four countries and three sectors, with deficits, read as an input-output table."""
    rng = np.random.default_rng(2014)
    countries = np.array(list("ABCD"))
    seller = countries.repeat(3)
    industries = [f"{country}_{at % 3}" for at, country in enumerate(seller)]
    at_home = seller[:, None] == np.concatenate([seller, countries])
    sales = rng.uniform(1, 3, at_home.shape) * np.where(at_home, 12, 1)
    sales[:, len(industries) :] *= 4
    columns = [*industries, *(f"{country}_final" for country in countries)]
    return fs.read_input_output(pd.DataFrame(sales, industries, columns))


def _checks(label: str, world: World) -> Iterator[Check]:
    # A country that makes none of some good loses everything, and has no logarithm.
    makes_everything = np.flatnonzero((np.einsum("kii->ki", world.flows) > 0).all(axis=0))
    for name, structure in STRUCTURES.items():
        # With free entry WIOD's baseline is unstable. Their formula holds whether it is or not.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The baseline is unstable", fs.FirmsimWarning)
            table = fs.gains_from_trade(world, structure.model, unstable="allow")
        solved = table["gains"].to_numpy()
        ours: Floats = 100 * solved[makes_everything]
        formula = np.array([100 * closed_form(world, at, structure) for at in makes_everything])
        worst = int(np.argmax(np.abs(ours - formula)))  # or the first that was not solved
        yield Check(
            f"{label}, {name}: gains of {world.countries[makes_everything[worst]]}, %",
            published=formula[worst],
            ours=ours[worst],
            tolerance=TOLERANCE,
            source=SOURCE,
            note=f"Of {len(ours)} countries, each row has the one that agrees least.",
        )


def checks() -> Iterator[Check]:
    yield from _checks("Invented table", invented_world())
    wiod = dataset("wiod", year=2008)
    yield from _checks("WIOD 2008", wiod)
    two = fs.aggregate(wiod, sectors={"Goods": GOODS.split(", ")}, other_sectors="Services")
    yield from _checks("WIOD 2008 in two sectors", two)
