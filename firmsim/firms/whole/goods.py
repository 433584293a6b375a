"""Eaton-Kortum and BEJK with a finite number of goods."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from firmsim.arrays import Floats
from firmsim.firms.continuum.batches import Batch
from firmsim.firms.continuum.population import DrawPlan
from firmsim.firms.continuum.ricardian import Goods
from firmsim.firms.sector_state import SectorState
from firmsim.firms.whole.base import DEFAULT_SIZE, ROWS_AT_ONCE, Measures, OneWorld, WholeFirms
from firmsim.firms.whole.exact_tests import ExactTest, binomial_test, weighted_share_test
from firmsim.kernels.rows import Rows
from firmsim.models.ricardian import RicardianModel
from firmsim.moments.home import HomeMarkets


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeGoods(WholeFirms):
    """`size` goods, each bought from its cheapest source. They are the continuum's plain draws."""

    continuum: Goods

    @classmethod
    def from_equilibrium(
        cls, model: RicardianModel, state: SectorState, plan: DrawPlan, size: int | None
    ) -> Self:
        continuum = Goods.from_equilibrium(model, state, plan)
        goods = size or DEFAULT_SIZE
        return cls(
            roster=continuum.roster,
            state=state,
            size=goods,
            expected_sellers=np.nan_to_num(state.shares) * goods,
            continuum=continuum,
        )

    def draw(self, replication: int) -> OneWorld:
        sigma = self.continuum.model.sigma
        batches = self._batches(replication)
        total = sum(self.continuum.draw(batch)[0].sums["demand"].sum(axis=2) for batch in batches)
        price_sum = total / self.size * self.state.price ** (sigma - 1)
        price_sum = np.where(self.state.spending > 0, price_sum, np.nan)
        rows = (self._rows(batch, price_sum) for batch in batches)
        return OneWorld(self.price_index(price_sum, sigma), rows, {})

    def _batches(self, replication: int) -> list[Batch]:
        first = replication * self.size
        last = first + self.size
        width = max(ROWS_AT_ONCE // len(self.roster.markets), 1)
        return [Batch(start, min(start + width, last)) for start in range(first, last, width)]

    def _rows(self, batch: Batch, price_sum: Floats) -> Rows:
        rows = self.continuum.rows(batch, range(len(self.roster.sources)))
        rows.sales[:] /= price_sum[:, rows.market] * self.size
        return rows

    def home_markets(self, source: int) -> HomeMarkets:
        unit_mass = self.continuum.home_markets(source)
        return replace(
            unit_mass,
            sellers=unit_mass.sellers * self.size,
            mean_sales=unit_mass.mean_sales / self.size,
        )

    def tests(self, worlds: Measures) -> Iterator[ExactTest]:
        """Each good comes from a source with the chance of its trade share, whatever its price."""
        shares = self.state.shares
        yield binomial_test("sellers", worlds["sellers"], tries=self.size, chance=shares)
        wins_none = (1 - shares) ** self.size
        yield binomial_test("empty", worlds["sellers"] == 0, tries=1, chance=wins_none)
        yield weighted_share_test(
            "trade_share",
            worlds["trade_share"],
            shares,
            herfindahl=worlds["herfindahl"],
            top_share=worlds["top_share"],
        )
