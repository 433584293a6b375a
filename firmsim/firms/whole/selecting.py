"""What whole Melitz and EKK firms share: the size of a world, and each link's terms.

A firm's *size* is φ^(σ−1), with φ the productivity that the roster's ranking gives it.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from firmsim.arguments import whole_number
from firmsim.arrays import Floats, ratio
from firmsim.distributions.ranking import AmongFirms
from firmsim.firms.continuum.population import DrawPlan
from firmsim.firms.continuum.selection import SelectedFirms
from firmsim.firms.sector_state import SectorState
from firmsim.firms.whole.base import DEFAULT_SIZE, LARGEST_SIZE, Measures, NoAnswerError, WholeFirms
from firmsim.firms.whole.exact_tests import ExactTest, binomial_test, never_test, poisson_test
from firmsim.industries.base import Answer, Barriers
from firmsim.models.selection import SelectionModel
from firmsim.moments.home import HomeMarkets


class LinkTerms(NamedTuple):
    """[market, source]. Both are 0 on a closed link."""

    appeal: Floats  # what a firm of size 1 adds to its market's Σ price^(1−σ)
    burden: Floats  # the share of the market at which operating profit is the fixed cost

    @property
    def reach(self) -> Floats:
        """The Σ price^(1−σ) at which a firm of size 1 breaks even."""
        return ratio(self.appeal, self.burden, 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeSellers(WholeFirms):
    """Firms that arrive as a Poisson process, `density` times as thick as the continuum's.

    Ranks are the continuum's, so that its ranking serves.
    """

    continuum: SelectedFirms
    density: float

    @staticmethod
    @abstractmethod
    def continuum_of(model: SelectionModel, state: SectorState, plan: DrawPlan) -> SelectedFirms:
        """The population that these firms tend to."""

    @classmethod
    def from_equilibrium(
        cls, model: SelectionModel, state: SectorState, plan: DrawPlan, size: int | None
    ) -> Self:
        """`size` potential firms. By default the data's counts of sellers set their number."""
        world = state.world
        continuum = cls.continuum_of(model, state, plan)
        roster = continuum.roster
        potential = model.seller_counts(world, state.sector).potential
        if isinstance(roster.ranking, AmongFirms):
            potential = roster.ranking.firms
        has_counts = world.sellers is not None and bool((world.sellers[state.sector] > 0).any())
        size_from_data = has_counts and size is None
        if size_from_data:
            firms = whole_number("The data's firms", round(potential.sum()), 1, LARGEST_SIZE)
            density = 1.0
        else:
            firms = size or DEFAULT_SIZE
            density = float(firms / potential.sum())
        # Fewer firms must each be cheaper, to make the same price index.
        log_cost = roster.log_cost + np.log(density) / (model.sigma - 1)
        return cls(
            roster=replace(roster, log_cost=log_cost),
            state=state,
            sigma=float(model.sigma),
            size=firms,
            size_from_data=size_from_data,
            sellers_from_rule=not has_counts,
            expected_sellers=continuum.sellers * density,
            continuum=continuum,
            density=density,
        )

    @cached_property
    def _baseline(self) -> LinkTerms:
        log_price = np.log(self.continuum.markup) + self.roster.log_cost[0]
        fixed_cost = self.continuum.fixed_cost[0] / self.density
        spent = self.sigma * fixed_cost * (1 + self.state.tariffs[0])
        return LinkTerms(
            appeal=np.nan_to_num(np.exp((1 - self.sigma) * log_price)),
            burden=np.nan_to_num(ratio(spent, self.state.spending[0, :, None], 0.0)),
        )

    def terms(self, scenario: int, barriers: Barriers) -> LinkTerms:
        has_firms = self.state.mass[scenario] > 0
        appeal = self._baseline.appeal * np.exp((1 - self.sigma) * barriers.cost)
        burden = self._baseline.burden * np.exp(barriers.fixed_cost)
        return LinkTerms(appeal * has_firms, burden * has_firms)

    @cached_property
    def last_rank(self) -> Floats:
        """[source]: that of its least productive firm. The closed forms' Pareto has none."""
        ranking = self.roster.ranking
        if isinstance(ranking, AmongFirms):
            return ranking.firms * math.exp(ranking.shape.last_log_fraction)
        return np.full(len(self.roster.sources), np.inf)

    def log_sizes(self, rank: Floats, source: int) -> Floats:
        return (self.sigma - 1) * self.roster.ranking.log_productivity(rank, source)

    def random(self, *numbers: int) -> np.random.Generator:
        """A stream of its own for each list of numbers."""
        return np.random.Generator(np.random.Philox([self.continuum.plan.key % 2**64, *numbers]))

    def require_room(self, firms: float) -> None:
        """For this many firms of one source."""
        if firms > min(1e6 + 1000 * self.size, 4 * LARGEST_SIZE):
            raise NoAnswerError(
                f"One country would have {firms:,.0f} firms that might sell, which is too many to "
                "draw. Lower draws, or use a smaller shock."
            )

    def require_supplied(self, terms: LinkTerms, supply: Floats) -> None:
        """`supply` is by market."""
        empty = np.flatnonzero(terms.appeal.any(axis=1) & (supply == 0))
        if empty.size:
            raise NoAnswerError(
                f"With so few firms, none can cover the fixed cost of selling in "
                f"{self.roster.markets[empty[0]]}, which then has no price index. Raise draws."
            )

    @np.errstate(divide="ignore")
    def answer(self, *, pull: Floats, fixed_costs: Floats, sellers: Floats) -> Answer:
        """`fixed_costs` are those of a link's sellers, each as a burden."""
        share = ratio(pull, pull.sum(axis=1, keepdims=True), 0.0)
        access = ratio(fixed_costs, self.sigma * share, 0.0)
        return Answer(np.log(pull), access=access, profit=1 / self.sigma - access, sellers=sellers)

    def home_markets(self, source: int) -> HomeMarkets:
        markets = self.continuum.home_markets(source)
        return replace(
            markets,
            sellers=markets.sellers * self.density,
            mean_sales=markets.mean_sales / self.density,
        )

    def tests(self, worlds: Measures, *, cleared: bool) -> Iterator[ExactTest]:
        """At the continuum's wages and price indices a link's sellers are Poisson. At the world's
        own, no entrant loses money, and no outsider would make any."""
        sellers = worlds["given"]
        expected = self.expected_sellers
        yield poisson_test("sellers_at_given_prices", sellers, expected)
        yield binomial_test(
            "empty_at_given_prices", sellers == 0, tries=1, chance=np.exp(-expected)
        )
        if "mistakes" in worlds:
            yield never_test("entry_mistakes", worlds["mistakes"])
