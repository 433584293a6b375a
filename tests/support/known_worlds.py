"""Data from models with known parameters, in plain NumPy and in levels, as the papers state them.

Arrays are [market, source]. Nothing here uses firmsim.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

BIN_EDGES = [375, 750, 1500, 3000, 6000]
BIN_BARRIERS = np.array([2.8, 3.3, 3.9, 4.4, 5.2, 6.0])  # θ ln τ
BORDER = 0.5


def labels(count):
    return np.array([f"C{index:02d}" for index in range(count)])


def link_table(**columns):
    count = len(next(iter(columns.values())))
    market, source = np.indices((count, count)).reshape(2, -1)
    names = {"exporter": labels(count)[source], "importer": labels(count)[market]}
    return pd.DataFrame(names | {name: array.ravel() for name, array in columns.items()})


def square(table, column):
    return table.pivot(index="importer", columns="exporter", values=column).to_numpy()


def distances(rng, count):
    """Miles between points along an arc, bunched so that every distance bin has pairs."""
    places = np.column_stack([8000 * np.linspace(0, 1, count) ** 2, rng.uniform(0, 250, count)])
    return np.linalg.norm(places[:, None] - places[None], axis=2) + 60


def pair_dummy(rng, count, share):
    upper = np.triu(rng.random((count, count)) < share, 1)
    return (upper | upper.T).astype(float)


@dataclass
class Economy:
    """Eaton and Kortum's, with Waugh's exporter effects in trade costs."""

    source: np.ndarray  # ln(T w^−θ)
    exporter_cost: np.ndarray
    barrier: np.ndarray
    covariates: pd.DataFrame

    @classmethod
    def random(cls, rng, count):
        distance, border = distances(rng, count), pair_dummy(rng, count, 0.15)
        source, cost = (draw - draw.mean() for draw in rng.normal(0, [[0.8], [0.4]], (2, count)))
        barrier = BIN_BARRIERS[np.digitize(distance, BIN_EDGES)] - BORDER * border + cost
        np.fill_diagonal(barrier, 0)
        return cls(source, cost, barrier, link_table(distance=distance, border=border))

    @property
    def shares(self):
        appeal = np.exp(self.source - self.barrier)
        return appeal / appeal.sum(axis=1, keepdims=True)

    def flows(self, rng, noise=0.0):
        errors = noise * rng.standard_normal(self.barrier.shape) * (1 - np.eye(len(self.source)))
        return link_table(value=1e9 * self.shares * np.exp(errors))

    def prices(self, rng, goods, theta, kind="ek", sigma=None, error=0.0, varieties=1):
        draw = {"ek": self._competitive, "bejk": self._bertrand, "melitz": self._melitz}[kind]
        prices = draw(rng, goods * varieties, theta, sigma)
        prices = prices * np.exp(error * rng.standard_normal(prices.shape))
        prices = prices.reshape(goods, varieties, -1).prod(axis=1) ** (1 / varieties)
        good, country = np.indices(prices.shape).reshape(2, -1)
        names = {"country": labels(len(self.source))[country], "good": good.astype(str)}
        return pd.DataFrame(names | {"price": prices.ravel()})

    def _delivered(self, rng, goods, theta):
        """[good, market, firm]: the costs of each source's two best ideas."""
        arrivals = rng.exponential(size=(2, goods, 1, len(self.source))).cumsum(axis=0)
        efficiency = (np.exp(self.source) / arrivals) ** (1 / theta)
        return np.sort(np.concatenate(np.exp(self.barrier / theta) / efficiency, axis=2), axis=2)

    def _competitive(self, rng, goods, theta, sigma):
        return self._delivered(rng, goods, theta)[:, :, 0]

    def _bertrand(self, rng, goods, theta, sigma):
        costs = self._delivered(rng, goods, theta)
        return np.minimum(costs[:, :, 1], sigma / (sigma - 1) * costs[:, :, 0])

    def _melitz(self, rng, goods, theta, sigma):
        """Draw Pareto firms, and keep those whose delivered cost is below every market's cutoff."""
        iceberg, technology = np.exp(self.barrier / theta), np.exp(self.source)
        cutoff = (np.exp(-self.barrier) @ technology) ** (-1 / theta)
        highest, kept = (cutoff[:, None] / iceberg).min(axis=0).max(), []
        while sum(map(len, kept)) < goods:
            origin = rng.choice(len(cutoff), 4 * goods, p=technology / technology.sum())
            delivered = highest * rng.random((4 * goods, 1)) ** (1 / theta) * iceberg.T[origin]
            kept.append(delivered[(delivered <= cutoff).all(axis=1)])
        return sigma / (sigma - 1) * np.concatenate(kept)[:goods]


def melitz_sales(mass, spending, iceberg, tariff, fixed, theta, sigma):
    """Flows net of tariffs and sellers, by BHR's equations 4 to 18 with input prices of 1."""
    markup, lift = sigma / (sigma - 1), (theta / (theta + 1 - sigma)) ** (1 / (sigma - 1))
    unit = markup * iceberg * (1 + tariff)
    least_sales = sigma * (1 + tariff) * fixed

    def at(index):
        cutoff = unit / index[:, None] * (least_sales / spending[:, None]) ** (1 / (sigma - 1))
        sellers = mass * (0.2 / cutoff) ** theta
        mean_sales = spending[:, None] * (unit / (lift * cutoff) / index[:, None]) ** (1 - sigma)
        return sellers * mean_sales, sellers

    # Sales are proportional to the price index to the power θ, so one step clears each market.
    gross, sellers = at((spending / at(np.ones(len(mass)))[0].sum(axis=1)) ** (1 / theta))
    return gross / (1 + tariff), sellers


def melitz_world(rng, count, theta, sigma, elasticity, tariffs=True, noise=0.0):
    """Flows with their distances, then the source and the destination costs."""
    foreign, distance = 1 - np.eye(count), distances(rng, count)
    tariff = rng.uniform(0, 0.3, (count, count)) * foreign * tariffs
    eta = theta / (sigma - 1) - 1
    source, destination = np.exp(rng.normal([[0], [1.5]], 0.4, (2, count)) / max(eta, 1))
    fixed, output = source + destination[:, None] * foreign, rng.uniform(1, 3, count)
    costs = ((distance / distance.min()) ** elasticity, tariff, fixed, theta, sigma)
    mass = output * (sigma - 1) / (theta * sigma * 0.05)  # free entry
    spending = np.linalg.solve(melitz_sales(mass, np.ones(count), *costs)[0].T, output)
    assert (spending > 0).all()
    flows = melitz_sales(mass, spending, *costs)[0] * np.exp(rng.normal(0, noise, fixed.shape))
    return link_table(value=flows, tariff=tariff, distance=distance), source, destination


def link_errors(rng, distance, *, pair=0.0, slopes=0.0, home=1.0):
    """[market, source], of variance 1 abroad before `slopes`, with opposite flows correlated.

    Each country may have its own slope on log distance, of standard deviation `slopes`.
    """
    own, shared = rng.normal(size=(2, *distance.shape))
    errors = np.sqrt(1 - pair) * own + np.sqrt(pair / 2) * (shared + shared.T)
    slope = rng.normal(0, slopes, len(distance))
    errors += (slope + slope[:, None]) * (np.log(distance) - np.log(distance).mean())
    np.fill_diagonal(errors, home * np.diag(own))
    return errors


def _participation(rng, count, theta, elasticity):
    """Log distance, language, and the log of the expected number of exporters."""
    log_distance, language = np.log(distances(rng, count)), pair_dummy(rng, count, 0.3)
    effects = rng.normal(0, 0.5, (count, 1)) + rng.normal(0, 0.5, count)
    centred = log_distance - log_distance.mean()
    return log_distance, language, 0.3 + effects - elasticity * theta * centred + 0.8 * language


def akgul_world(rng, count, theta, sigma, elasticity=0.25, probit_error=1.0):
    """Akgul's estimating equations 3.18 and 3.21, taken as the truth."""
    log_distance, language, index = _participation(rng, count, theta, elasticity)
    entry, other = rng.standard_normal((2, count, count))
    log_flows = (
        -elasticity * (sigma - 1) * log_distance
        + (1 - (sigma - 1) / theta) * log_ndtr(index / probit_error)
        + 0.3 * entry
        + 0.3 * other
    )
    flows = np.exp(log_flows) * (index + probit_error * entry > 0)
    return link_table(value=flows, distance=np.exp(log_distance), language=language)


def finite_melitz_world(rng, count, theta, sigma, elasticity=0.25):
    """Whole Pareto firms: a flow is zero when no firm clears the cutoff."""
    log_distance, language, log_sellers = _participation(rng, count, theta, elasticity)
    sellers = rng.poisson(np.exp(log_sellers))
    q = (sigma - 1) / theta
    fixed = np.exp(-0.8 * q * language)
    sums = [np.sum(rng.random(firms) ** -q) for firms in sellers.ravel()]
    flows = fixed * np.reshape(sums, sellers.shape)
    return link_table(value=flows, distance=np.exp(log_distance), language=language)
