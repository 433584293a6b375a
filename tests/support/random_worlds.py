"""Seeded random worlds for the solver's tests and its benchmark."""

import numpy as np

import firmsim as fs


def labels(prefix, count):
    return tuple(f"{prefix}{i}" for i in range(count))


def one_sector(flows):
    """A world from a [market, source] matrix."""
    flows = np.asarray(flows, dtype=float)[None]
    countries = labels("c", flows.shape[1])
    return fs.World(countries=countries, sectors=("all",), flows=flows, tariffs=0 * flows)


def sparse_balanced(rng, count):
    """Connected and balanced, with zero and one-way flows, and sizes over six orders."""
    size = 10 ** rng.permutation(np.r_[0, 6, rng.uniform(0, 6, count - 2)])
    gravity = np.outer(size, size) / size.sum() * rng.lognormal(-2.5, 1.5, (count, count))
    flows = np.triu(gravity * (rng.random((count, count)) < rng.uniform(0.02, 1)), 1)
    flows += flows.T
    # Trade round a loop is balanced but one-way. The first loop connects every country.
    for length in (count, *rng.integers(2, count + 1, count)):
        loop = rng.permutation(count)[:length]
        flows[loop, np.roll(loop, 1)] += size[loop].min() * rng.lognormal(-4, 1)
    return one_sector(flows + np.diag(size))


def hard_case(seed):
    """A world of 2 to 200 countries, any kind of model, and a shock up to near autarky."""
    rng = np.random.default_rng(seed)
    count = int(np.exp(rng.uniform(np.log(2), np.log(201))))
    world = sparse_balanced(rng, count)
    theta = rng.uniform(2, 12)
    sigma = 1 + theta * rng.uniform(0.3, 0.95)
    entry = str(rng.choice(["free", "fixed"]))
    paid = str(rng.choice(["source", "destination", "value_added"]))
    model = [
        fs.Armington(sigma=1 + theta),
        fs.Krugman(sigma=1 + theta, entry=entry),
        fs.EK(theta=theta),
        fs.BEJK(theta=theta, sigma=sigma),
        fs.Melitz(theta=theta, sigma=sigma, entry=entry, fixed_costs=paid),
    ][seed % 5]
    factor = float(rng.choice([0.5, 0.9, 1.5, 3, 10, 100]))
    some = list(rng.choice(world.countries, rng.integers(1, count // 2 + 1), replace=False))
    shock = [
        fs.Iceberg(factor),
        fs.Iceberg(factor, country=some),
        fs.Iceberg(factor, importer=some),
        fs.Tariff(value=abs(factor - 1)),
    ][rng.integers(4)]
    return world, model, shock


def linked(seed, countries=4, sectors=3, factors=0, inputs=0.4):
    """Tariffs, deficits, input links and a zero flow; the last sector is not traded."""
    rng = np.random.default_rng(seed)
    shape = (sectors, countries, countries)
    size = rng.uniform(1, 3, countries)
    flows = rng.uniform(0.5, 1.5, shape) * np.outer(size, size) / countries
    flows += np.eye(countries) * size * rng.uniform(3, 5, (sectors, 1, 1))
    flows[-1] *= np.eye(countries)
    flows[0, 0, 1] = 0
    shares = rng.dirichlet(np.full(sectors, 8.0), (countries, sectors)).transpose(0, 2, 1)
    return fs.World(
        countries=labels("c", countries),
        sectors=labels("s", sectors),
        flows=flows,
        tariffs=rng.uniform(0, 0.2, shape) * (1 - np.eye(countries)),
        inputs=shares * inputs * rng.uniform(0.8, 1.2, (countries, 1, sectors)),
        factors=labels("f", factors),
        factor_payments=rng.uniform(1, 3, (countries, factors, sectors)) if factors else None,
    )


def symmetric(seed, countries=25, sectors=25, home=20.0):
    """Balanced lognormal flows with little home bias, so that free entry closes many industries."""
    rng = np.random.default_rng(seed)
    flows = rng.lognormal(size=(sectors, countries, countries))
    flows = (flows + flows.transpose(0, 2, 1)) / 2 + home * np.eye(countries)
    return fs.World(
        countries=labels("c", countries),
        sectors=labels("s", sectors),
        flows=flows,
        tariffs=0 * flows,
    )
