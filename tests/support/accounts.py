"""Invented input-output tables, and what it means for a World to be an equilibrium."""

import warnings

import numpy as np
import pandas as pd

import firmsim as fs

# Each needs at most 15% of sales as value added.
MODELS = [
    fs.Armington(sigma=5),
    fs.EK(theta=4),
    fs.BEJK(theta=6, sigma=4),
    fs.Krugman(sigma=7),
    fs.Krugman(sigma=7, entry="fixed"),
    *(
        fs.Melitz(theta=8, sigma=7, entry=entry, fixed_costs=paid)
        for entry in ("free", "fixed")
        for paid in ("source", "destination", "value_added")
    ),
]


def invented_table(countries=("A", "B", "C"), sectors=("01", "02"), uses=("HFCE", "INV"), seed=1):
    """A table that balances, with two levels of labels. Every number has three decimals."""
    rng = np.random.default_rng(seed)
    industries = pd.MultiIndex.from_product([countries, sectors])
    columns = pd.MultiIndex.from_tuples([*industries, *((c, u) for c in countries for u in uses)])
    at_home = (
        industries.get_level_values(0).to_numpy()[:, None] == columns.get_level_values(0).to_numpy()
    )
    sales = rng.uniform(100, 900, at_home.shape) * np.where(at_home, 6, 1)
    sales[:, len(industries) :] *= len(sectors)
    return pd.DataFrame(sales.round(3), industries, columns)


def flat(table, form="{}_{}"):
    """With one level of labels."""
    return pd.DataFrame(
        table.to_numpy(),
        [form.format(*label) for label in table.index],
        [form.format(*label) for label in table.columns],
    )


def totals(table):
    """By pandas: flows [sector, market, source], inputs [country, input, sector], final use."""
    countries = sorted(set(table.index.get_level_values(0)), key=str.casefold)
    sectors = sorted(set(table.index.get_level_values(1)), key=str.casefold)
    cells = pd.Series(table.to_numpy().ravel())
    source, product = (np.repeat(table.index.get_level_values(at), table.shape[1]) for at in (0, 1))
    market, buyer = (np.tile(table.columns.get_level_values(at), len(table)) for at in (0, 1))

    def summed(values, keys, axes):
        sums = values.groupby([np.asarray(key) for key in keys]).sum()
        full = sums.reindex(pd.MultiIndex.from_product(axes), fill_value=0)
        return full.to_numpy(copy=True).reshape([len(axis) for axis in axes])

    flows = summed(cells, [product, market, source], [sectors, countries, countries])
    use = summed(cells, [market, product, buyer], [countries, sectors, sectors])
    final = summed(cells * ~np.isin(buyer, sectors), [market, product], [countries, sectors])
    return flows, use, final


def input_use(world):
    return world.inputs * world.sales.T[:, None]


def value_added(world):
    return world.sales.T - input_use(world).sum(axis=1)


def final_use(world):
    return (
        world.final_demand
        * (world.spending.sum(axis=0) - input_use(world).sum(axis=(1, 2)))[:, None]
    )


def assert_matches(world, table, rtol=1e-12):
    flows, use, final = totals(table)
    np.testing.assert_allclose(world.flows, flows, rtol=rtol)
    np.testing.assert_allclose(input_use(world), use, rtol=rtol)
    np.testing.assert_allclose(final_use(world), final, rtol=rtol)


def assert_same_world(ours, theirs, rtol=0):
    assert (ours.countries, ours.sectors) == (theirs.countries, theirs.sectors)
    for name in ("flows", "tariffs", "inputs", "final_demand"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=rtol)


def assert_equilibrium(world, models=MODELS[:1]):
    """Markets clear by the World's own numbers, and the solver finds nothing to move."""
    demand = input_use(world).sum(axis=2) + final_use(world)
    np.testing.assert_allclose(demand, world.spending.T, rtol=1e-11)
    for model in models:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", fs.FirmsimWarning
            )  # of stability, which is no matter here
            solved = fs.solve(world, model, unstable="allow")
        assert solved.convergence["iterations"].tolist() == [0], model
        np.testing.assert_array_equal(solved.baseline.flows, world.flows)
