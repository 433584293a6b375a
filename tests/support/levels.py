"""An economy in levels, from primitives, sharing no code or algebra with the solver.

Firms have prices, cutoffs and costs; CES nests have distribution parameters; consumers save
through an explicit saving good. A general root finder clears the markets.
"""

from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
from scipy.integrate import quad
from scipy.optimize import root
from scipy.special import ndtr, ndtri
from support.random_worlds import labels

import firmsim as fs


def ces(weights, prices, elasticity):
    """Unit cost, and the quantity of each part for one unit. Parts are on the first axis."""
    if elasticity == 1:
        cost = np.prod(prices**weights, axis=0)
    else:
        cost = (weights * prices ** (1 - elasticity)).sum(axis=0) ** (1 / (1 - elasticity))
    return cost, weights * (cost / prices) ** elasticity


def seller_means(model):
    """Mean operating profit and mean access cost of a link's sellers, over the fixed cost."""
    q = (model.sigma - 1) / model.theta
    if model.kind == "melitz":
        return 1 / (1 - q), 1.0
    lam = model.lambda_  # the lognormal shocks scale both means alike, as the fixed cost does
    profit = quad(lambda v: 1 - v ** (lam * q), 0, 1, weight="alg", wvar=(-q, 0), epsabs=1e-13)
    cost = quad(lambda v: (1 - v ** ((lam - 1) * q)) / (1 - 1 / lam), 0, 1, epsabs=1e-13)
    return profit[0], cost[0]


def above(model, cutoff):
    """The share of firms above a cutoff, and their Σ productivity^(σ−1), from the textbook."""
    power = model.sigma - 1
    if isinstance(model.distribution, fs.Lognormal):
        sd = model.distribution.sd
        z = np.log(cutoff) / sd
        return ndtr(-z), np.exp((power * sd) ** 2 / 2) * ndtr(power * sd - z)
    lowest = np.maximum(cutoff, 1)  # a Pareto with a true minimum
    return lowest**-model.theta, lowest ** (power - model.theta) / (1 - power / model.theta)


def home_cutoff(model):
    if isinstance(model.distribution, fs.Lognormal):
        return np.exp(-model.distribution.sd * ndtri(model.home_sellers_share))
    return model.home_sellers_share ** (-1 / model.theta)


def industry(model, cost, tariff, fixed, firms, price, spending, means):
    """[market, source]: gross sales, sellers, and variable and access costs net of tariffs."""
    price, spending, sigma = price[:, None], spending[:, None], model.sigma
    delivered, markup = cost * tariff, sigma / (sigma - 1)
    if model.kind == "armington":
        gross = (delivered / price) ** (1 - sigma) * spending
        return gross, np.nan * gross, gross / tariff, 0 * gross
    if model.kind in ("ek", "bejk"):
        pull = delivered**-model.theta
        won = pull / pull.sum(axis=1, keepdims=True)
        index = pull.sum(axis=1, keepdims=True) ** (-1 / model.theta)
        gross = won * (index / price) ** (1 - sigma) * spending
        paid = model.theta / (1 + model.theta) if model.kind == "bejk" else 1
        return gross, won, paid * gross / tariff, 0 * gross
    revenue = (markup * delivered / price) ** (1 - sigma) * spending  # at a productivity of 1
    if model.kind == "krugman":
        gross = firms * revenue
        return gross, firms + 0 * gross, gross / tariff / markup, 0 * gross
    with np.errstate(divide="ignore"):
        cutoff = (sigma * tariff * fixed / revenue) ** (1 / (sigma - 1))
    if model.distribution:
        selling, size = above(model, cutoff)
        gross = firms * revenue * size
        return gross, firms * selling, gross / tariff / markup, firms * selling * fixed
    sellers = firms * cutoff**-model.theta
    gross = sellers * sigma * tariff * fixed * means[0]
    return gross, sellers, gross / tariff / markup, sellers * fixed * means[1]


@dataclass
class Levels:
    """Links are [sector, market, source]. With several factors, f0 and f1 are nested."""

    models: list
    iceberg: np.ndarray
    tariff: np.ndarray
    fixed: np.ndarray
    efficiency: np.ndarray  # [sector, country]
    input_weights: np.ndarray  # [sector, input, country]
    value_added: np.ndarray  # [sector, country]
    factor_weights: np.ndarray  # [sector, factor, country]
    endowment: np.ndarray  # [sector, factor, country]; pooled if the factor is mobile
    budget: np.ndarray  # [sector, country]: shares of consumption at the baseline
    deficit: np.ndarray
    top: float = 1.0
    among_inputs: float = 1.0
    among_factors: float = 1.0
    in_nest: float = 1.0
    specific: bool = False  # the last factor
    subsistence: np.ndarray | float = 0.0
    saving: float = 0.0
    closed: tuple = ()
    counted: bool = False  # whether the data count sellers
    base: SimpleNamespace | None = None  # the baseline, which pins down tastes
    means: list = field(default_factory=list)

    @classmethod
    def draw(cls, seed, models, factors=1, countries=3, **options):
        rng, count = np.random.default_rng(seed), len(models)
        links, cells, foreign = (
            (count, countries, countries),
            (count, countries),
            1 - np.eye(countries),
        )
        iceberg = 1 + foreign * rng.uniform(0.2, 0.5, links)
        iceberg[0, 0, 1] = np.inf
        iceberg[2:3, foreign > 0] = np.inf  # a third sector is not traded
        return cls(
            models=models,
            iceberg=iceberg,
            tariff=1 + foreign * rng.uniform(0, 0.15, links),
            fixed=rng.uniform(0.03, 0.04, links),
            efficiency=rng.uniform(0.97, 1.03, cells),
            input_weights=rng.dirichlet(np.full(count, 30.0), cells).swapaxes(1, 2),
            value_added=rng.uniform(0.68, 0.72, cells),
            factor_weights=rng.dirichlet(np.full(factors, 30.0), cells).swapaxes(1, 2),
            endowment=rng.uniform(0.9, 1.1, (count, factors, countries)) / factors,
            budget=rng.dirichlet(np.full(count, 30.0), countries).T,
            deficit=0.02 * np.linspace(-1, 1, countries),
            means=[seller_means(m) if m.kind in ("melitz", "ekk") else None for m in models],
            **options,
        )

    def _factors(self, k, wages):
        """The cost of value added, and each factor's quantity in one unit of it."""
        weights = self.factor_weights[k]
        if len(weights) == 1:
            return wages[0], np.ones_like(wages)
        pair = weights[:2].sum(axis=0)
        nest, inner = ces(weights[:2] / pair, wages[:2], self.in_nest)
        parts, prices = np.vstack([pair, weights[2:]]), np.vstack([nest, wages[2:]])
        cost, outer = ces(parts, prices, self.among_factors)
        return cost, np.vstack([inner * outer[0], outer[1:]])

    def _demand(self, price, income):
        """Final spending by sector, and utility."""
        if self.base is None:
            return self.budget * income, None
        consumed = (1 - self.saving) * self.budget * self.base.income
        needs = self.subsistence * consumed / self.base.price
        spare = self.base.income - (needs * self.base.price).sum(axis=0)
        marginal = (consumed - needs * self.base.price) / spare
        thrift = self.saving * self.base.income / spare
        left = income - (needs * price).sum(axis=0)
        bought, saved = needs + marginal * left / price, thrift * left
        real_saving = saved / np.prod(price**self.budget, axis=0)
        utility = np.prod((bought - needs) ** marginal, axis=0) * real_saving**thrift
        return bought * price + self.budget * saved, utility

    def state(self, x):
        count, factors, countries = self.endowment.shape
        price, spending, firms, rent, rest = np.split(
            np.exp(x).reshape(-1, countries), count * np.arange(1, 5)
        )
        wages = np.tile(rest[:-1], (count, 1, 1))
        mobile = np.arange(factors) < factors - self.specific
        if self.specific:
            wages[:, -1] = rent
        s = SimpleNamespace(price=price, spending=spending, wages=wages, income=rest[-1])
        s.firms = firms.copy()
        for cell in self.closed:
            s.firms[cell] = 0
        earned = (wages * self.endowment).sum(axis=0) * mobile[:, None]
        s.access_weights = self.base.access_weights if self.base else earned / earned.sum(axis=0)
        s.access_price = np.prod(rest[:-1] ** s.access_weights, axis=0)
        parts = [self._sector(k, s, firms[k]) for k in range(count)]
        for name in parts[0]:
            setattr(s, name, np.array([part[name] for part in parts]))
        s.final, s.utility = self._demand(price, s.income)
        s.earnings = (wages * self.endowment).sum(axis=(0, 1))
        hired = s.hired.sum(axis=0) + s.access_weights * s.fees.sum(axis=0) / rest[:-1]
        factor_gap = np.where(mobile[:, None], hired / self.endowment.sum(axis=0), rest[:-1])
        # Walras' law makes one market redundant: the numeraire takes its place.
        factor_gap[0, 0] = s.earnings.sum() / self.endowment.sum()
        if not (s.flows * (1 - np.eye(countries))).any():  # autarky: one in every country
            factor_gap[0] = s.earnings / self.endowment.sum(axis=(0, 1))
        revenue = (s.flows * (self.tariff - 1)).sum(axis=(0, 2))
        gaps = [
            (s.flows * self.tariff).sum(axis=2) / spending,
            (s.purchases.sum(axis=0) + s.final) / spending,
            s.entry_gap,
            s.hired[:, -1] / self.endowment[:, -1] if self.specific else rent,
            factor_gap,
            [(s.earnings + s.kept.sum(axis=0) + revenue + self.deficit) / s.income],
        ]
        s.gaps = np.log(np.concatenate(gaps)).ravel()
        return s

    def _sector(self, k, s, unknown_firms):
        model, weight = self.models[k], self.value_added[k]
        paid, free = getattr(model, "fixed_costs", "source"), getattr(model, "entry", "") == "free"
        factor_cost, factor_use = self._factors(k, s.wages[k])
        input_cost, input_use = ces(self.input_weights[k], s.price, self.among_inputs)
        cost, use = ces(
            np.array([weight, 1 - weight]), np.array([factor_cost, input_cost]), self.top
        )
        own_price = factor_cost if paid == "value_added" else cost
        fixed_price = s.access_price[:, None] if paid == "destination" else own_price
        fixed = self.fixed[k] * fixed_price
        unit_cost = cost * self.iceberg[k] / self.efficiency[k]
        if self.base is None and getattr(model, "distribution", None):
            # The baseline's fixed costs are those at which home_sellers_share sell at home.
            price = model.sigma / (model.sigma - 1) * unit_cost.diagonal() / home_cutoff(model)
            at_home = (price / s.price[k]) ** (1 - model.sigma) * s.spending[k] / model.sigma
            fixed = at_home[:, None] * np.where(np.eye(len(price)), 1, self.fixed[k] / 0.035)

        def sell(firms):
            market = s.price[k], s.spending[k], self.means[k]
            return industry(model, unit_cost, self.tariff[k], fixed, firms, *market)

        gross, sellers, variable, access = sell(s.firms[k])
        profit = (gross / self.tariff[k] - variable - access).sum(axis=0)
        one = sell(1.0)
        expected = (one[0] / self.tariff[k] - one[2] - one[3]).sum(axis=0) / (0.2 * own_price)
        entry = free * s.firms[k] * 0.2 * own_price
        overhead = entry + access.sum(axis=0) * (paid != "destination")
        bundles = (variable.sum(axis=0) + overhead * (paid != "value_added")) / cost
        factor_units = bundles * use[0] + overhead * (paid == "value_added") / factor_cost
        return {
            "flows": gross / self.tariff[k],
            "sellers": sellers,
            "fixed": fixed / fixed_price,
            "purchases": bundles * use[1] * input_use * s.price,
            "hired": factor_units * factor_use,
            "fees": access.sum(axis=1) * (paid == "destination"),
            "kept": profit * (not free),
            "expected_profit": expected,
            "entry_gap": np.where(free & (s.firms[k] > 0), expected, unknown_firms),
        }

    def solve(self):
        count, factors, countries = self.endowment.shape
        start = self.base.x if self.base else np.zeros((4 * count + factors + 1) * countries)
        x = root(lambda x: self.state(x).gaps, start, method="hybr", tol=1e-14).x
        state = self.state(x)
        assert np.abs(state.gaps).max() < 1e-11, "the reference itself did not converge"
        state.x = x
        if self.base is None:
            self.fixed = state.fixed
        return state

    def world(self, s):
        """What a statistician would record."""
        count, factors, countries = self.endowment.shape
        sales = s.flows.sum(axis=1)
        return fs.World(
            countries=labels("c", countries),
            sectors=labels("s", count),
            flows=s.flows,
            tariffs=self.tariff - 1,
            sellers=s.sellers if self.counted else None,
            inputs=(s.purchases / sales[:, None]).transpose(2, 1, 0),
            final_demand=(s.final / s.income).T,
            factors=labels("f", factors),
            factor_payments=(s.hired * s.wages).transpose(2, 1, 0),
        )

    def changed(self, base, **primitives):
        return replace(self, base=base, **primitives)

    def welfare(self, after):
        """Equivalent income over baseline income, found by search on the utility function."""
        base = self.base
        found = root(
            lambda e: self._demand(base.price, e)[1] / after.utility - 1, base.income, tol=1e-14
        )
        return found.x / base.income
