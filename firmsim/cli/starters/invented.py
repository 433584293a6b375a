"""The starters' tables. An estimator's are drawn from its own model, at known parameters.

Arrays are [market, source]. Each table has its own seed, so it is the same in every starter.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from firmsim.arrays import Floats
from firmsim.data.datasets.examples import synthetic_distances, synthetic_world

_FEW = ("Alder", "Birch", "Elm", "Fir", "Oak")
_HOME = "Fir"
_THETA = 4.0
_SIGMA = 3.0


def flows() -> pd.DataFrame:
    return _links(_FEW, value=_among_few().round(2))


def sellers() -> pd.DataFrame:
    sales = _among_few()
    at_home = np.diag(sales)
    return _links(_FEW, firms=(40 * at_home * (sales / at_home) ** 0.65).round().astype(int))


def own_sellers() -> pd.DataFrame:
    table = sellers()
    table["mean_sales"] = (1000 * flows()["value"] / table["firms"]).round(2)
    return table[table["exporter"] == _HOME]


def sector_flows() -> pd.DataFrame:
    """Services are traded a tenth as much as goods, and bear no tariff."""
    sales = _among_few()
    abroad = 1 - np.eye(len(_FEW))
    goods = _links(_FEW, sector="goods", value=sales.round(2), tariff=0.05 * abroad)
    services = (2 * sales * (1 - 0.95 * abroad)).round(2)
    return pd.concat([goods, _links(_FEW, sector="services", value=services, tariff=0.0)])


def input_shares() -> pd.DataFrame:
    shares = [
        ("goods", "goods", 0.35),
        ("services", "goods", 0.2),
        ("goods", "services", 0.1),
        ("services", "services", 0.25),
    ]
    rows = [(country, *share) for country in _FEW for share in shares]
    return pd.DataFrame(rows, columns=["country", "input", "sector", "share"])


def covariates() -> pd.DataFrame:
    miles = synthetic_distances()
    table = _links(synthetic_world().countries, distance=miles.round(), border=1 * (miles < 800))
    return table[table["exporter"] != table["importer"]]


def noisy_flows() -> pd.DataFrame:
    world = synthetic_world()
    abroad = 1 - np.eye(len(world.countries))
    noise = np.random.default_rng(1).normal(0, 0.1, abroad.shape) * abroad
    return _links(world.countries, value=(world.flows[0] * np.exp(noise)).round(3))


def prices() -> pd.DataFrame:
    """Each market buys each of fifty goods from its cheapest source, as in Eaton and Kortum."""
    world = synthetic_world()
    shares = world.shares[0]
    # Flows are symmetric, so a source's technology over its costs is the root of its home sales.
    strength = np.sqrt(np.diag(world.flows[0]))
    reach = shares * (strength / np.diag(shares))[:, None]
    luck = np.random.default_rng(2).exponential(size=(50, 1, len(shares)))
    price = 100 * (luck / reach).min(axis=2) ** (1 / _THETA)
    goods = [f"good {number}" for number in range(1, len(price) + 1)]
    index = pd.MultiIndex.from_product([goods, world.countries], names=["good", "country"])
    return pd.DataFrame({"price": price.ravel().round(2)}, index).swaplevel().reset_index()


def melitz_flows() -> pd.DataFrame:
    """The shares of `estimate_melitz`, at a distance elasticity of 0.25."""
    world = synthetic_world()
    rng = np.random.default_rng(3)
    output = world.sales[0]
    abroad = 1 - np.eye(len(output))
    miles = (synthetic_distances() + 100).round()
    tariff = (rng.uniform(0, 0.2, miles.shape) * abroad).round(2)
    of_source, of_market = rng.lognormal([[0.0], [1.5]], 0.3, (2, len(output)))
    fixed_cost = of_source + of_market[:, None] * abroad
    eta = _THETA / (_SIGMA - 1) - 1
    pull = output * (miles**0.25 * (1 + tariff)) ** -_THETA * ((1 + tariff) * fixed_cost) ** -eta
    net_shares = pull / pull.sum(axis=1, keepdims=True) / (1 + tariff)
    spending = np.linalg.solve(net_shares.T, output)
    value = net_shares * spending[:, None] * rng.lognormal(0, 0.1 * abroad)
    return _links(world.countries, value=value.round(4), tariff=tariff, distance=miles)


def flows_with_zeros() -> pd.DataFrame:
    """Akgul's estimating equations, taken as the truth, among 25 countries."""
    rng = np.random.default_rng(4)
    count = 25
    places = rng.uniform(0, [9000, 3000], (count, 2))
    miles = (np.linalg.norm(places[:, None] - places, axis=2) + 100).round()
    tongue = rng.integers(3, size=count)
    language = 1 * (tongue[:, None] == tongue)
    log_cost = 0.25 * (np.log(miles) - np.log(miles).mean())
    size = rng.normal(0, 0.3, count)
    index = 0.3 + size + size[:, None] - _THETA * log_cost + 0.8 * language
    entry, other = rng.standard_normal((2, count, count))
    sellers_part = (1 - (_SIGMA - 1) / _THETA) * log_ndtr(index)
    log_flow = 5 + size + size[:, None] - (_SIGMA - 1) * log_cost + sellers_part
    value = np.exp(log_flow + 0.2 * (entry + other)) * (index + entry > 0)
    names = [f"Land {number}" for number in range(1, count + 1)]
    table = _links(names, value=value.round(2), distance=miles, language=language)
    return table[table["exporter"] != table["importer"]]


def firms() -> pd.DataFrame:
    """EKK's firms at the authors' estimates, by the formula in `EKK`."""
    theta_tilde = 2.46
    lambda_ = 0.91
    sigma_alpha = 1.69
    sigma_eta = 0.34
    rho = -0.65
    expected = {_HOME: 2000, "Elm": 700, "Alder": 500, "Oak": 300, "Birch": 200}
    rng = np.random.default_rng(5)
    # A firm's rank is the number of firms that are expected to be better. Beyond these, few sell.
    rank = rng.exponential(size=60_000).cumsum()[:, None]
    for_entry, other = rng.standard_normal((2, len(rank), len(expected)))
    eta = np.exp(sigma_eta * for_entry)
    alpha = np.exp(sigma_alpha * (rho * for_entry + np.sqrt(1 - rho**2) * other))
    mean_lift = np.exp((theta_tilde * sigma_eta) ** 2 / 2)
    hurdle = np.array(list(expected.values())) * eta**theta_tilde / mean_lift
    standing = (rank / hurdle) ** (1 / theta_tilde)
    sales = 10_000 * alpha / eta * (1 - standing**lambda_) / standing
    firm, market = np.nonzero(standing < 1)
    return pd.DataFrame(
        {
            "firm": rng.permutation(firm.max() + 1)[firm] + 1,
            "importer": np.array(list(expected))[market],
            "sales": np.ceil(100 * sales[firm, market]) / 100,
        }
    ).sort_values("firm", kind="stable")


def _among_few() -> Floats:
    """Symmetric, so trade is balanced."""
    world = synthetic_world()
    places = [world.country_index(name) for name in _FEW]
    return np.asarray(world.flows[0][np.ix_(places, places)])


def _links(countries: Sequence[str], **columns: Any) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([countries, countries], names=["exporter", "importer"])
    flat = {name: x.T.ravel() if isinstance(x, np.ndarray) else x for name, x in columns.items()}
    return pd.DataFrame(flat, index).reset_index()
