"""Small worlds and models for the simulator's tests."""

from dataclasses import replace

import numpy as np

import firmsim as fs
from firmsim.simulation.sectors import EquilibriumFirms

FRENCH = {
    "theta_tilde": 2.46,
    "lambda_": 0.91,
    "sigma_alpha": 1.69,
    "sigma_eta": 0.34,
    "rho": -0.65,
}
MODELS = {
    "ek": fs.EK(theta=3.6, sigma=3.79),
    "bejk": fs.BEJK(theta=3.6, sigma=3.79),
    "melitz": fs.Melitz(theta=4.753, sigma=3.8),
    "akgul": fs.Melitz(theta=2.59, sigma=3.55),
    "ekk": fs.EKK(**FRENCH),
}
DISTRIBUTIONS = {
    "lognormal": fs.Lognormal(sd=0.5),
    "pareto": fs.Pareto(),
    "frechet": fs.Frechet(),
    "bounded": fs.BoundedPareto(upper=3),
    "sample": fs.Sample(np.random.default_rng(0).lognormal(0, 0.4, 200)),
}


def random_world(countries, seed=0, sectors=1, zeros=0.0, tariff=0.0):
    rng = np.random.default_rng(seed)
    flows = rng.lognormal(0, 1, (sectors, countries, countries))
    flows *= rng.random(flows.shape) >= zeros
    flows = np.sqrt(flows * flows.transpose(0, 2, 1))
    home = np.eye(countries, dtype=bool)
    flows[:, home] = 2 * flows.sum(axis=2) + 1
    return fs.World(
        countries=tuple(f"C{i}" for i in range(countries)),
        sectors=tuple(f"S{k}" for k in range(sectors)),
        flows=flows,
        tariffs=tariff * rng.random(flows.shape) * ~home,
    )


def population(equilibrium, seed=1, sampling="weighted"):
    return EquilibriumFirms(equilibrium, seed=seed, sampling=sampling).continuum()[0].population


def with_costs_raised(firms, log_change):
    """Firms whose costs are not those of the equilibrium that they will be held against."""
    return replace(firms, roster=replace(firms.roster, log_cost=firms.roster.log_cost + log_change))


def pick(table, **keys):
    """The rows with these keys."""
    return table[np.all([table[column] == value for column, value in keys.items()], axis=0)]
