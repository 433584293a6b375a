"""What each sector adds to the markets that must clear, and how well its draws know it."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.baseline import calibrated_industries
from firmsim.firms.continuum.books import Books
from firmsim.firms.continuum.totals import Ratio
from firmsim.simulation.clearing.scenario import AnalyticLinks, Scenario, Trading
from firmsim.simulation.verdict import THIN


class Summed(NamedTuple):
    """Money in each cell. Sectors are drawn independently, so every field adds up over them."""

    value: Floats
    variance: Floats
    # The rest tell a sum whose spread can be trusted from one that rests on a few draws.
    drawn: Floats  # the analytic size of the parts that are drawn
    roughness: Floats  # Σ part² / its draws
    # What the spread misses: the same sum over the parts that few draws carry, and the error of
    # any quadrature that calibrated the firms.
    unseen_variance: Floats

    @classmethod
    def known(cls, value: Floats) -> Self:
        zeros = np.zeros_like(value)
        return cls(value, zeros, zeros, zeros, zeros)

    def plus(self, other: "Summed") -> "Summed":
        return Summed._make(own + more for own, more in zip(self, other, strict=True))

    @property
    def draws(self) -> Floats:
        """How many carry it, in effect. Infinite if it needs none."""
        return ratio(self.drawn**2, self.roughness, np.inf)


class SectorSums(NamedTuple):
    factor_demand: Summed  # [factor market, country]
    income: Summed  # [country]
    entrants_profit: Summed  # [country]

    @classmethod
    def analytic(cls, scenario: Scenario, k: int) -> Self:
        links = scenario.analytic_links(k)
        receipts = scenario.receipts(k, links.trading)
        return cls(
            factor_demand=Summed.known(receipts.factors),
            income=Summed.known(receipts.income),
            entrants_profit=Summed.known(links.entrants_profit),
        )

    def table(self) -> pd.DataFrame:
        """As a checkpoint stores it: the cells that are not empty, by their position."""
        cells = np.concatenate([np.reshape(summed, (len(summed), -1)) for summed in self], axis=1)
        table = pd.DataFrame(cells.T, columns=Summed._fields).reset_index(names="cell")
        return table[(cells != 0).any(axis=0)]

    @classmethod
    def from_table(cls, table: pd.DataFrame, scenario: Scenario) -> Self:
        markets, countries = scenario.factor_income.shape
        cells = np.zeros((len(Summed._fields), (markets + 2) * countries))
        cells[:, table["cell"]] = table[list(Summed._fields)].to_numpy().T
        by_country = cells.reshape(len(cells), -1, countries)
        return cls(
            factor_demand=Summed(*by_country[:, :markets]),
            income=Summed(*by_country[:, -2]),
            entrants_profit=Summed(*by_country[:, -1]),
        )


def drawn_sums(scenario: Scenario, k: int, books: Books, number: int, draws: Floats) -> SectorSums:
    """From the books of scenario `number`, whose scrambles had these `draws` each."""

    def level(sums: Floats) -> Floats:
        """Each scramble's own estimate."""
        return np.asarray((sums[:, number].T / draws).T)

    trading = Trading(
        sales=level(books.sales),
        variable_costs=level(books.variable_costs),
        access_costs=level(books.access_costs),
        access_by_market=level(books.access_by_market),
    )
    receipts = scenario.receipts(k, trading)
    links = scenario.analytic_links(k)
    support = _Support(scenario, k, links, books.draws[number], books.cost_draws[number])
    industry = calibrated_industries(scenario.economy).get(k)
    summed = partial(_summed, draws=draws, accuracy=0.0 if industry is None else industry.accuracy)
    return SectorSums(
        factor_demand=summed(receipts.factors, support.of_factor_demand()),
        income=summed(receipts.income, support.of_income()),
        entrants_profit=summed(level(books.entrants_profit), support.of_profit()),
    )


def _summed(by_scramble: Floats, support: Floats, *, draws: Floats, accuracy: float) -> Summed:
    draws = draws.reshape(-1, *[1] * (by_scramble.ndim - 1))
    value, std_error = Ratio(by_scramble * draws, draws).estimate()
    drawn, roughness, of_thin_parts = support
    # Without a drawn part, the scrambles differ by rounding alone.
    variance = np.where(drawn > 0, std_error**2, 0.0)
    return Summed(value, variance, drawn, roughness, of_thin_parts + (accuracy * drawn) ** 2)


class _Support(NamedTuple):
    """The last three fields of `Summed`, stacked, from each link's part of a sum and its draws.

    The parts are analytic, since a link that came out low has missed its heavy draws.
    """

    scenario: Scenario
    k: int
    links: AnalyticLinks
    link_draws: Floats  # [market, source]
    cost_draws: Floats  # [source]

    def of_factor_demand(self) -> Floats:
        scenario = self.scenario
        factors = scenario.economy.factors
        links = self.links
        value_added = self._value_added_share
        paid = _parts((1 - links.profit - self._fee_share) * links.flows, self.link_draws).sum(1)
        paid += self._margin(links.flows)
        support = np.zeros((3, *factors.income.shape))
        hired = value_added * scenario.costs.factor_mix[self.k]
        support[:, factors.market_of[self.k]] = _scaled(paid, hired)
        fees = _parts(self._fee_share * links.flows, self.link_draws).sum(axis=2)
        return np.asarray(support + _scaled(fees, factors.access_mix))

    def of_income(self) -> Floats:
        links = self.links
        # All but inputs and fees stays at the source, and profits buy no inputs.
        spent = 1 - links.profit - self._fee_share
        at_source = (spent * self._value_added_share + links.profit) * links.flows
        in_market = (self._fee_share + abs(self.scenario.state.tariffs[self.k])) * links.flows
        support = _parts(at_source, self.link_draws).sum(axis=1)
        support += _parts(in_market, self.link_draws).sum(axis=2)
        inputs_share = 1 - self._value_added_share
        return np.asarray(support + _scaled(self._margin(links.flows), inputs_share[None])[:, 0])

    def of_profit(self) -> Floats:
        """Access costs and operating profit come from different firms, and both have errors."""
        links = self.links
        operating = (links.profit + links.access) * links.unit_flows
        support = _parts(operating, self.link_draws).sum(axis=1)
        return np.asarray(support + self._margin(links.unit_flows))

    @property
    def _fee_share(self) -> Floats | float:
        in_market = self.scenario.economy.structure.paid_in_market[self.k, 0]
        return self.links.access if in_market else 0.0

    @property
    def _value_added_share(self) -> Floats:
        """[source]: of what is paid at the source, before entry."""
        share: Floats = self.scenario.costs.value_added_share[self.k]
        if not self.scenario.economy.structure.paid_in_factors[self.k, 0]:
            return share
        trading = self.links.trading
        paid = trading.variable_costs + trading.access_costs
        return ratio(share * trading.variable_costs + trading.access_costs, paid, 1.0)

    def _margin(self, flows: Floats) -> Floats:
        """[3, source]: the error in the split of sales into profit and costs. It adds no size."""
        support = _parts((self.links.profit * flows).sum(axis=0), self.cost_draws)
        support[0] = 0
        return support


def _parts(parts: Floats, draws: Floats) -> Floats:
    variance = parts**2 / np.maximum(draws, 1)  # a part that no draw reached is all error
    return np.array([parts, variance, np.where(draws < THIN, variance, 0.0)])


def _scaled(support: Floats, shares: Floats) -> Floats:
    """[3, country] shared out among rows, [row, country]."""
    size, roughness, unseen_variance = support
    return np.array([size * shares, roughness * shares**2, unseen_variance * shares**2])
