"""One sector's oligopolists in one world, as the search for its equilibrium sees them."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.errors import ConvergenceError
from firmsim.firms.oligopoly.calibration import SHARE_TOLERANCE, Calibration, Targets, calibrated
from firmsim.firms.oligopoly.links import LinkTotals, Workers, link_totals, lumps
from firmsim.firms.oligopoly.products import DrawnProducts, MarketTerms
from firmsim.firms.whole.base import Choices, ChoosingFirms, NoAnswerError
from firmsim.industries.base import Answer, Barriers
from firmsim.industries.oligopoly import StandIn
from firmsim.kernels.ladders import Boosts
from firmsim.messages import listed
from firmsim.world import World

COUNTERFACTUAL = 1  # the number of the scenario in which named firms are shocked
SHARE_LUMPS = 2.0  # a share may miss by this many firms at the margin


@dataclass(frozen=True, eq=False, kw_only=True)
class OligopolyChoices(Choices):
    """The terms are all that it takes to list the firms again."""

    terms: MarketTerms
    totals: LinkTotals


@dataclass(frozen=True, eq=False, kw_only=True)
class Oligopolists(ChoosingFirms):
    """Firms that are calibrated to a sector's flows."""

    products: DrawnProducts
    calibration: Calibration
    stand_in: StandIn
    markets: tuple[str, ...]
    where: str  # for messages: the sector, if there are several
    boosts: Boosts = field(default_factory=Boosts.none)
    workers: Workers

    @classmethod
    def of(cls, products: DrawnProducts, world: World, sector: int, workers: Workers) -> Self:
        model = products.model
        targets = Targets(
            shares=np.where(world.flows[sector] > 0, world.shares[sector], 0.0),
            tariffs=world.tariffs[sector],
            sellers=model.sellers_in(world.countries),
        )
        calibration = calibrated(products, targets, workers)
        totals = calibration.totals
        access = _access(products, calibration.terms, totals, price=0.0)
        guess = StandIn.calibrate(world, sector, model)
        sells = totals.sellers > 0
        firms = cls(
            products=products,
            calibration=calibration,
            stand_in=replace(
                guess,
                access=np.where(sells, access, guess.access),
                profit=np.where(sells, totals.margin - access, guess.profit),
            ),
            markets=world.countries,
            where=f" of {world.sectors[sector]}" if len(world.sectors) > 1 else "",
            workers=workers,
        )
        firms._require_price_indices(totals)
        firms._require_shares(targets.shares)
        return firms

    @property
    def allowed_share_gap(self) -> Floats:
        """[market, source]: the largest gap from the data's shares that counts as matching them.

        Shares sum to 1, so a large link also takes up what the others miss by.
        """
        by_link = lumps(self.products, self.calibration.terms.log_fixed_cost)
        firms = SHARE_LUMPS + self.calibration.totals.shares * np.sqrt(self.products.sources)
        return np.asarray(SHARE_TOLERANCE + firms * by_link.max(axis=1, keepdims=True))

    def choose(self, scenario: int, barriers: Barriers, last: Choices | None) -> OligopolyChoices:
        """Who enters and what they charge, given wages, spending and the sector's price index."""
        model = self.products.model
        moved = self.stand_in.moved
        at_data = self.calibration.terms
        log_fixed_cost = at_data.log_fixed_cost + moved.fixed_cost + barriers.fixed_cost
        terms = MarketTerms(
            log_cost=at_data.log_cost + moved.cost + barriers.cost,
            # A product's spending is X (P_j / P)^(1−η) over the number of products.
            log_fixed_cost=log_fixed_cost - (model.eta - 1) * barriers.price,
            sellers=at_data.sellers,
            boosts=self.boosts if scenario == COUNTERFACTUAL else Boosts.none(),
        )
        if np.isnan(terms.log_cost).any() or not np.isfinite(terms.log_fixed_cost).all():
            raise NoAnswerError("The search reached prices that are not finite.")
        totals = link_totals(self.products, terms, self.workers)
        self._require_price_indices(totals)
        return OligopolyChoices(
            barriers=barriers,
            answer=self.answer(barriers, terms, totals),
            lumps=lumps(self.products, log_fixed_cost) * self._is_near(terms, totals),
            terms=terms,
            totals=totals,
        )

    def answer(self, barriers: Barriers, terms: MarketTerms, totals: LinkTotals) -> Answer:
        """The firms' totals at these barriers, as the solver reads them."""
        # Entry follows the price index that the firms were told, and so overshoots the one at which
        # they would agree with it. Both have the same root.
        power = self.stand_in.sigma - 1
        made = np.where(self._buys, totals.log_price, 0.0)[:, None]
        log_price = barriers.price + (made - barriers.price) * power / self.products.model.theta
        access = _access(self.products, terms, totals, price=barriers.price)
        with np.errstate(divide="ignore"):
            log_pull = np.log(totals.shares) - power * log_price
        return Answer(
            log_pull=log_pull, access=access, profit=totals.margin - access, sellers=totals.sellers
        )

    @property
    def _buys(self) -> Bools:
        return np.asarray(self.stand_in.can_trade.any(axis=1))

    def _is_near(self, terms: MarketTerms, totals: LinkTotals) -> Bools:
        """The links that have a seller, or on which one is not far from entering."""
        gravity = -self.products.model.theta * terms.log_cost
        with np.errstate(invalid="ignore"):
            relative = np.exp(gravity - gravity.max(axis=1, keepdims=True))
        expected = relative * totals.sellers.sum(axis=1, keepdims=True)
        return np.asarray((totals.sellers > 0) | (expected > 0.01))

    def _require_price_indices(self, totals: LinkTotals) -> None:
        without = np.flatnonzero(self._buys & ~np.isfinite(totals.log_price))
        if not len(without):
            return
        names = listed(self.markets[n] for n in without)
        if self.products.model.eta > 1:
            raise NoAnswerError(
                f"No firm{self.where} covers its fixed cost in {names}, so there is no price "
                "index. Raise sellers_per_product, or use a smaller shock."
            )
        raise NoAnswerError(
            f"Nobody sells some products{self.where} in {names}: not even a monopolist would cover "
            "the fixed cost. At eta = 1 buyers cannot do without any product, so there is no price "
            "index. Raise eta above 1, raise sellers_per_product, or use a smaller shock."
        )

    def _require_shares(self, wanted: Floats) -> None:
        shares = self.calibration.totals.shares
        excess = abs(shares - wanted) / self.allowed_share_gap
        if excess.max() <= 1:
            return
        market, source = np.unravel_index(excess.argmax(), excess.shape)
        raise ConvergenceError(
            f"No costs were found at which the firms{self.where} give the data's shares: "
            f"{self.markets[source]} has {shares[market, source]:.2%} of {self.markets[market]}, "
            f"against {wanted[market, source]:.2%}. Raise products."
        )


def _access(
    products: DrawnProducts, terms: MarketTerms, totals: LinkTotals, *, price: Floats | float
) -> Floats:
    """Each link's fixed costs over its sales."""
    model = products.model
    of_market = np.exp(terms.log_fixed_cost + (model.eta - 1) * price) / model.products
    return ratio(totals.sellers * of_market, totals.shares, 0.0)
