"""All that the equations know about market structures: a few numbers for each sector.

A sector with no closed form also has an `Industry`, which answers for it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.industries.base import Industry
from firmsim.industries.calibrated import CalibratedIndustry
from firmsim.industries.sectors import Industries
from firmsim.models.base import Model


class Payouts(NamedTuple):
    """Where each industry's sales go, [sector, source]. The rest is paid to markets for access."""

    bundles: Floats  # the input bundle
    factors: Floats  # fixed and entry costs that go straight to the source's factors
    kept: Floats  # profits that are the source's income


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    """Arrays are [sector, 1] columns, unless marked. Shares are of sales net of tariffs.

    For an `Industry`, ε and η are its means at the baseline. They guide the solver and weigh the
    shocks to merged countries, and no equilibrium condition rests on them.
    """

    epsilon: Floats  # ε, the trade elasticity
    eta: Floats  # η, the elasticity of trade to fixed costs
    link_access: Floats  # [sector, market, source]: a, the baseline share that pays for access
    access: Floats  # [sector, source]: its mean over the source's sales
    profit: Floats  # [sector, source]: p, the baseline share left as profit
    welfare_elasticity: float  # other than 1 only in a model of one sector
    free_entry: Bools
    paid_in_bundles: Bools  # fixed_costs = "source"
    paid_in_factors: Bools  # fixed_costs = "value_added"
    paid_in_market: Bools  # fixed_costs = "destination"
    industries: Mapping[int, Industry]  # by the position of the sector

    @classmethod
    def of(cls, models: Sequence[Model], flows: Floats, industries: Industries) -> "Structure":
        def column(name: str) -> np.ndarray:
            return np.array([[getattr(model, name)] for model in models])

        sectors = [
            _of_industry(industries[k], flows[k]) if k in industries else _of_model(model, flows[k])
            for k, model in enumerate(models)
        ]
        stacked = _Sector._make(np.array(values) for values in zip(*sectors, strict=True))
        paid_in = column("access_paid_in")
        return cls(
            epsilon=stacked.epsilon[:, None],
            eta=stacked.eta[:, None],
            link_access=stacked.link_access,
            access=stacked.access,
            profit=stacked.profit,
            welfare_elasticity=models[0].welfare_elasticity,
            free_entry=column("free_entry"),
            paid_in_bundles=paid_in == "source",
            paid_in_factors=paid_in == "value_added",
            paid_in_market=paid_in == "destination",
            industries=industries,
        )

    def payouts(
        self, *, sales: Floats | float, access: Floats, profit: Floats, entry: Floats
    ) -> Payouts:
        """From what industries sell, spend on access, make as profit and spend on entry."""
        variable_costs = sales - access - profit
        fixed_costs = access * ~self.paid_in_market + entry
        return Payouts(
            bundles=variable_costs + fixed_costs * ~self.paid_in_factors,
            factors=fixed_costs * self.paid_in_factors,
            kept=profit - entry,
        )

    @cached_property
    def baseline(self) -> Payouts:
        """As shares of sales. Free entry spends all profits."""
        entry = self.profit * self.free_entry
        return self.payouts(sales=1.0, access=self.access, profit=self.profit, entry=entry)

    @cached_property
    def fee_share(self) -> Floats:
        """[sector, market, source]: baseline fixed costs that go to the market's factors."""
        return self.link_access * self.paid_in_market[:, :, None]

    def alone(self, country: int) -> "Structure":
        """One country with no partner. Its shares of sales still start from the baseline's."""
        one = slice(country, country + 1)
        industries = {}
        for k, industry in self.industries.items():
            assert isinstance(industry, CalibratedIndustry)
            industries[k] = industry.alone(country)
        return replace(
            self,
            link_access=self.link_access[:, one, one],
            access=self.access[:, one],
            profit=self.profit[:, one],
            industries=industries,
        )


class _Sector(NamedTuple):
    epsilon: Floats
    eta: Floats
    link_access: Floats
    access: Floats
    profit: Floats


def _of_model(model: Model, flows: Floats) -> _Sector:
    return _Sector(
        epsilon=np.array(model.trade_elasticity, float),
        eta=np.array(model.fixed_cost_elasticity, float),
        link_access=np.full(flows.shape, model.access_share, float),
        access=np.full(len(flows), model.access_share, float),
        profit=np.full(len(flows), model.profit_share, float),
    )


def _of_industry(industry: CalibratedIndustry, flows: Floats) -> _Sector:
    answer = industry.answer(industry.unchanged)
    intensive = industry.sigma - 1
    epsilon = np.nan_to_num(industry.mean_elasticity(flows), nan=intensive)
    # Where every firm sells, a large enough fixed cost would still drive some out.
    eta = max(epsilon / intensive - 1, 1e-6) if industry.selects else 0.0
    outlets = ratio(flows, flows.sum(axis=0), 0.0)
    return _Sector(
        epsilon=np.array(epsilon),
        eta=np.array(eta),
        link_access=answer.access,
        access=(outlets * answer.access).sum(axis=0),
        profit=(outlets * answer.profit).sum(axis=0),
    )
