"""Fréchet goods: costs for the fast kernel, and closed forms to hold its sums against."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from firmsim.arrays import Floats
from firmsim.distributions.ranking import PowerLaw
from firmsim.firms.continuum.batches import SCRAMBLES, Batch
from firmsim.firms.continuum.goods.any_distribution import AnyGoods
from firmsim.firms.continuum.goods.base import CompetingGoods, GoodsTheory
from firmsim.firms.continuum.goods.rivalry import directions_by_rivalry
from firmsim.firms.continuum.mixture import implied_shares, mixture_for, plain_mixture
from firmsim.firms.continuum.population import NO_SOURCES, DrawPlan
from firmsim.firms.continuum.totals import DrawnSums
from firmsim.firms.sector_state import SectorState
from firmsim.kernels.contest import ExactCosts, key_bits
from firmsim.kernels.directions import direction_numbers
from firmsim.kernels.frechet import FrechetDraws, Mixture
from firmsim.kernels.ricardian import Contest, compete
from firmsim.kernels.rows import Rows
from firmsim.models.ricardian import RicardianModel

# Markups take a power for every good in every market, and are pooled over markets anyway. So
# they are summed over one good in this many.
MARKUP_THINNING = 32


@dataclass(frozen=True, eq=False, kw_only=True)
class Goods(CompetingGoods):
    """Eaton-Kortum and BEJK with no `distribution`."""

    @classmethod
    def from_equilibrium(cls, model: RicardianModel, state: SectorState, plan: DrawPlan) -> Self:
        """Calibrate technology and trade costs to the baseline, with every price index at 1."""
        # A share is cost^−θ / Φ, and P^(1−σ) = g Φ^q.
        with np.errstate(divide="ignore"):
            log_cost = -np.log(np.nan_to_num(state.shares[0])) / model.theta
        log_cost += np.log(model.price_constant) / (model.sigma - 1)
        roster = state.roster(
            PowerLaw(float(model.theta)),
            log_cost=log_cost,
            log_productivity=np.zeros(len(log_cost)),
        )
        return cls(
            roster=roster,
            plan=plan,
            model=model,
            state=state,
            highest_markup=model.highest_markup,
        )

    @property
    def sales_tail(self) -> float:
        return self.model.q

    def mixture(self) -> Mixture:
        """How often each source's rank is drawn from its tail."""
        if not self.plan.weighted:
            return plain_mixture(len(self.roster.sources))
        return mixture_for(self.roster.log_cost, theta=self.model.theta, q=self.model.q)

    @cached_property
    def _frechet(self) -> FrechetDraws:
        return FrechetDraws(
            key=self.plan.key,
            q=self.model.q,
            sigma=float(self.model.sigma),
            highest_markup=float(self.highest_markup),
            scrambled=self.plan.scrambled,
            directions=self._directions(),
            mixture=self.mixture(),
            bits=key_bits(len(self.roster.sources)),
        )

    def _directions(self) -> Any:
        if not self.plan.scrambled:
            return direction_numbers(0)
        shares = implied_shares(self.roster.log_cost, self.model.theta)
        return directions_by_rivalry(shares, with_runners_up=self.highest_markup > 1)

    @cached_property
    def _costs(self) -> ExactCosts:
        sigma = float(self.model.sigma)
        revenue = np.exp(self.state.log_demand(sigma))
        return ExactCosts.of(self.roster.log_cost, revenue, float(self.model.theta), sigma)

    def _contest(self, scramble: int) -> Contest:
        # Scramble 0, which is all that finite worlds use, rounds to the nearest step.
        dither = (scramble // 2 / (SCRAMBLES // 2) + 0.5) % 1
        links = self._costs.rounded(dither=dither, ties_to_lowest=scramble % 2 == 1)
        return Contest(self._frechet, links, self._markup_edges)

    @property
    def _share_at_cap(self) -> float:
        """Markups are Pareto with shape θ up to the cap, which this share of goods reach."""
        return float(self.model.highest_markup ** -float(self.model.theta))

    @cached_property
    def _markup_edges(self) -> Floats:
        """The quartiles of markups below the cap, and just under the cap itself."""
        below = (1 - self._share_at_cap) * np.array([0.25, 0.5, 0.75])
        quartiles = (1 - below) ** (-1 / self.model.theta)
        return np.append(quartiles, self.model.highest_markup * (1 - 1e-9))

    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[DrawnSums, Rows]:
        goods = batch.size
        scenarios = self.roster.scenarios
        # A good has one seller in each market and scenario.
        most_rows = goods * len(self.roster.markets) * min(scenarios, len(listed))
        room = Rows.room_for(goods * len(listed), most_rows, scenarios)
        with_markups = _goods_with_markups(goods)
        by_link, by_source, plants = compete(
            self._contest(batch.scramble),
            start=batch.start,
            stop=batch.stop,
            markups_stop=batch.start + with_markups,
            listed=(listed.start, listed.stop),
            rows=room,
        )
        demand, won, squared_demand, squared_weights = np.moveaxis(by_link, -1, 0)
        sums = {
            "demand": demand,  # Σ price^(1−σ)
            "goods": won,
            "by_source": by_source,
            "goods_with_markups": np.array(float(with_markups)),
        }
        squares = {"demand": squared_demand, "goods": squared_weights}
        return DrawnSums(sums, squares), room.first(plants)

    @cached_property
    def theory(self) -> GoodsTheory:
        theta = float(self.model.theta)
        cap = self.model.highest_markup
        home_share = np.diagonal(np.nan_to_num(self.state.shares), axis1=1, axis2=2)
        # The mean markup less 1 is ∫ m^−θ dm from 1 to the cap.
        excess = np.log(cap) if theta == 1 else (1 - cap ** (1 - theta)) / (theta - 1)
        return GoodsTheory(
            goods_share=self.state.shares,
            # A winner's rank is its share times Exp(1), whose log has the mean −γ.
            mean_at_home=np.log(np.where(home_share > 0, home_share, np.nan)) - np.euler_gamma,
            profit_share=self.model.profit_share,
            mean_markup=1 + excess,
            classes=[(1 - self._share_at_cap) / 4] * 4 + [self._share_at_cap],
        )

    def log_efficiency(self, mean_at_home: Floats) -> Floats:
        """The kernel sums log ranks."""
        return -mean_at_home / self.model.theta


def goods_of(model: RicardianModel, state: SectorState, plan: DrawPlan) -> CompetingGoods:
    """A sector's goods, on the Fréchet's fast path where it can be taken."""
    kind = Goods if model.distribution is None else AnyGoods
    return kind.from_equilibrium(model, state, plan)


def _goods_with_markups(goods: int) -> int:
    """A batch's first goods, in a power of two, so that they are as even as all of them."""
    wanted = max(goods // MARKUP_THINNING, 128)
    return min(goods, 1 << (wanted.bit_length() - 1))
