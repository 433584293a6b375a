"""A price survey run on a model economy (Simonovska and Waugh 2010, sections 4 and 10.2)."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from firmsim.arrays import Bools, Floats, Ints
from firmsim.estimation.links.source_effects import Geography
from firmsim.estimation.price_gaps.statistics import (
    price_gaps,
    relative_shares,
    uncorrected,
)
from firmsim.firms.kinds import abilities_of
from firmsim.models.base import Model

_PRICES_AT_ONCE = 30_000  # small enough to stay in the processor's cache


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey:
    """Which prices are collected and how. Nothing here depends on θ."""

    model: Model
    markets: Ints  # the countries that have prices
    priced: Bools  # [good, surveyed market]
    pairs: Bools  # [surveyed market, surveyed source]: the gaps that are used
    traded: Bools  # [market, source], all countries: positive foreign flows
    share_noise: float  # the standard deviation of the gravity residuals
    measurement_error: float = 0.0
    varieties: int = 1

    @property
    def markup_cap(self) -> float:
        """The log of the highest markup over the lowest: zero if all are alike, as those cancel."""
        return math.log(getattr(self.model, "highest_markup", 1.0))

    def gaps(self, log_prices: Floats) -> Floats:
        """[order, panel, pair]."""
        return price_gaps(log_prices, self.priced)[:, :, self.pairs]

    def shares(self, log_ratios: Floats) -> Floats:
        """[..., pair]: ln(π_ni/π_ii)."""
        market, source = np.nonzero(self.pairs)
        return relative_shares(log_ratios)[..., self.markets[market], self.markets[source]]

    def disturbed(self, geography: Geography, noise: Floats) -> Floats:
        """ln(X_ni/X_nn), with `noise` [..., traded link] and with the data's zeros."""
        ratios = np.where(self.traded, geography.log_ratios, -np.inf)
        np.fill_diagonal(ratios, 0.0)
        ratios = np.tile(ratios, (*noise.shape[:-1], 1, 1))
        ratios[..., self.traded] += noise
        return ratios

    def draw_shares(self, geography: Geography, rng: np.random.Generator, panels: int) -> Floats:
        noise = self.share_noise * rng.standard_normal((panels, self.traded.sum()))
        return self.shares(self.disturbed(geography, noise))

    def draw_prices(
        self, geography: Geography, rng: np.random.Generator, panels: int
    ) -> Iterator["PriceDraws"]:
        """A few panels at a time, to bound memory."""
        cost = (geography.barrier - geography.source)[self.markets]
        surveyed = abilities_of(self.model).price_survey
        assert surveyed is not None
        goods, markets = self.priced.shape
        prices_in_a_panel = goods * self.varieties * cost.shape[1]
        panels_at_once = max(1, _PRICES_AT_ONCE // prices_in_a_panel)
        needs_runner_up = self.markup_cap > 0
        for done in range(0, panels, panels_at_once):
            shape = (min(panels_at_once, panels - done), goods, self.varieties)
            costs = surveyed.delivered_costs(rng, cost, math.prod(shape), needs_runner_up)
            errors = np.zeros(())
            if self.measurement_error:  # the mean of the varieties' errors
                spread = self.measurement_error / math.sqrt(self.varieties)
                errors = spread * rng.standard_normal((*shape[:2], markets))
            yield PriceDraws(costs.reshape(-1, *shape, markets), errors, self.markup_cap)


@dataclass(frozen=True, eq=False)
class PriceDraws:
    costs: Floats  # θ ln(cost) as [lowest and next, panel, good, variety, market]
    errors: Floats
    markup_cap: float

    def log_prices(self, theta: float) -> Floats:
        """[panel, good, market]."""
        prices = self.costs[0]
        if self.markup_cap:  # Bertrand: the runner-up's cost, unless the monopoly price is lower
            monopoly_price = self.costs[0] + theta * self.markup_cap
            prices = np.minimum(monopoly_price, self.costs[1])
        return np.asarray(prices.mean(axis=2) / theta + self.errors)


class SimulatedGaps:
    """The gaps of many surveys as a function of θ, from draws that are made once."""

    def __init__(
        self, survey: Survey, geography: Geography, rng: np.random.Generator, panels: int
    ) -> None:
        self._survey = survey
        self._draws: Iterable[PriceDraws] = survey.draw_prices(geography, rng, panels)
        self._at_one: Floats | None = None
        if survey.markup_cap == 0 and survey.measurement_error == 0:
            self._at_one = self(1.0)  # every log price is then a draw over θ, and so is every gap
        else:
            self._draws = list(self._draws)

    def __call__(self, theta: float) -> Floats:
        """[order, panel, pair]."""
        if self._at_one is not None:
            return self._at_one / theta
        gaps = [self._survey.gaps(draws.log_prices(theta)) for draws in self._draws]
        return np.concatenate(gaps, axis=1)


def expected_uncorrected(
    survey: Survey,
    geography: Geography,
    theta: float,
    rng: np.random.Generator,
    *,
    goods: int,
    panels: int,
) -> dict[str, float]:
    """Eaton and Kortum's estimators, on average, with `goods` priced in every surveyed market."""
    survey = replace(survey, priced=np.ones((goods, len(survey.markets)), bool))
    gaps = SimulatedGaps(survey, geography, rng, panels)(theta)
    return uncorrected(survey.draw_shares(geography, rng, panels), gaps)
