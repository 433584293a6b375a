"""Atkeson and Burstein (2008), Gaubert and Itskhoki (2021): a few whole firms in each product."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from firmsim.arguments import require_choice, require_number, whole_number
from firmsim.arrays import Floats
from firmsim.errors import InputError, unknown_name
from firmsim.messages import listed
from firmsim.models.base import Model
from firmsim.spelling import normalised_keys

CONDUCTS = ("bertrand", "cournot", "monopolistic")
MOST_PRODUCTS = 10_000_000
MOST_SELLERS = 100_000  # in the mean product of a market
LARGEST_SIGMA = 1000  # beyond it, rounding in prices shows in shares
LARGEST_MARKUP = 1000


@dataclass(frozen=True, kw_only=True)
class Oligopoly(Model):
    """A few whole firms sell each product, and a firm's share of its product sets its markup.

    Demand is CES with elasticity η among a sector's products, and σ among a product's sellers. A
    seller with the share s faces the elasticity e, and charges min(e/(e−1), `max_markup`):

        Bertrand: e = σ(1−s) + ηs      Cournot: 1/e = (1−s)/σ + s/η      monopolistic: e = σ

    Each seller pays a fixed cost in the market's labour. Firms enter in order of delivered cost,
    while the last covers that cost once all prices have adjusted. Profits go to a firm's country.

    There is no closed form, so `solve` only states the problem. Pass its result to `simulate`,
    which draws the firms, calibrates them to the data and clears every market.

    Parameters
    ----------
    theta
        θ, the Pareto shape of productivity. Above η − 1.
    sigma
        σ, among the sellers of a product. Above 1, and at most 1,000.
    eta
        η, among products. From 1, which is Cobb-Douglas, to σ.
    conduct
        "bertrand", "cournot" or "monopolistic".
    products
        How many there are in each sector.
    sellers_per_product
        The mean in a market at the baseline, which sets its fixed cost. One number, or one for
        each market, as in {"USA": 600, "CAN": 200}.
    advantage_sd
        The standard deviation of a source's log technology across products.
    max_markup
        The cap on price over marginal cost. At η = 1 a monopolist has no other limit.

    Examples
    --------
    >>> import firmsim as fs
    >>> model = fs.Oligopoly(theta=4.4, sigma=5, products=100, sellers_per_product=50)
    >>> problem = fs.solve(fs.load_dataset("synthetic"), model, shocks=fs.Iceberg(0.9))
    >>> simulation = fs.simulate(problem, replications=1)
    >>> simulation.passed
    True
    >>> bool(simulation.countries["welfare"].min() > 1)
    True
    """

    kind: ClassVar[str] = "oligopoly"
    needs_draws: ClassVar[bool] = True

    theta: float
    sigma: float
    eta: float = 1.0
    conduct: str = "bertrand"
    products: int = 500
    sellers_per_product: float | Mapping[str, float] = field(default=300, hash=False)
    advantage_sd: float = 0.0
    max_markup: float = 5.0

    def __post_init__(self) -> None:
        require_number("theta", self.theta, above=0)
        require_number("sigma", self.sigma, above=1)
        require_number("eta", self.eta, at_least=1)
        require_choice("conduct", self.conduct, CONDUCTS)
        require_number("advantage_sd", self.advantage_sd, at_least=0)
        require_number("max_markup", self.max_markup, above=1)
        vars(self)["products"] = whole_number("products", self.products, 1, MOST_PRODUCTS)
        vars(self)["sellers_per_product"] = _checked_sellers(self.sellers_per_product)
        for name, most in (("sigma", LARGEST_SIGMA), ("max_markup", LARGEST_MARKUP)):
            if getattr(self, name) > most:
                raise InputError(f"{name} is {getattr(self, name):g}. Give at most {most:,}.")
        if self.eta > self.sigma:
            raise InputError(
                f"eta ({self.eta:g}) must not exceed sigma ({self.sigma:g}): a product's sellers "
                "are closer substitutes than two products are. Lower eta, or raise sigma."
            )
        if self.theta <= self.eta - 1:
            raise InputError(
                f"theta ({self.theta:g}) must exceed eta − 1 ({self.eta - 1:g}), or expected sales "
                f"are infinite. Raise theta above {self.eta - 1:g}, or lower eta below "
                f"{self.theta + 1:g}."
            )
        if self.max_markup < self.lowest_markup:
            raise InputError(
                f"max_markup ({self.max_markup:g}) is below the markup of the smallest firm, "
                f"sigma/(sigma − 1) = {self.lowest_markup:g}. Raise max_markup, or raise sigma."
            )

    @property
    def lowest_markup(self) -> float:
        """σ/(σ−1), which a firm with no share charges."""
        return self.sigma / (self.sigma - 1)

    @property
    def trade_elasticity(self) -> float:
        raise InputError(
            "An oligopoly has no closed forms, and no one trade elasticity. Use "
            "simulate(solve(world, model, shocks=...)), or another kind."
        )

    @property
    def access_paid_in(self) -> str:
        return "destination"

    def sellers_in(self, markets: Sequence[str]) -> Floats:
        """`sellers_per_product` for each of these markets."""
        sellers = self.sellers_per_product
        if not isinstance(sellers, Mapping):
            return np.full(len(markets), float(sellers))
        if unknown := [market for market in sellers if market not in markets]:
            raise unknown_name("market in sellers_per_product:", unknown[0], markets)
        if missing := [market for market in markets if market not in sellers]:
            raise InputError(
                f"sellers_per_product lacks {listed(missing)}. Give a number for every market, or "
                "one number for all."
            )
        return np.array([sellers[market] for market in markets])


def _checked_sellers(sellers: Any) -> float | dict[str, float]:
    if isinstance(sellers, pd.Series):
        if sellers.index.has_duplicates:
            twice = sellers.index[sellers.index.duplicated()][0]
            raise InputError(f"sellers_per_product has the market {twice!r} twice. Keep one.")
        sellers = sellers.to_dict()
    if isinstance(sellers, Mapping):
        by_market = normalised_keys({str(market): count for market, count in sellers.items()})
        return {
            market: _seller_count(f"sellers_per_product of {market}", count)
            for market, count in by_market.items()
        }
    if isinstance(sellers, str) or np.ndim(sellers) > 0:
        raise InputError(
            f"sellers_per_product is of type {type(sellers).__name__}. Give one number, or one "
            'for each market, as in {"USA": 600, "CAN": 200}.'
        )
    return _seller_count("sellers_per_product", sellers)


def _seller_count(name: str, count: Any) -> float:
    require_number(name, count, at_least=1)
    if count > MOST_SELLERS:
        raise InputError(
            f"{name} is {count:g}. Give at most {MOST_SELLERS:,}, or use melitz, which an "
            "oligopoly of so many firms is close to."
        )
    return float(count)
