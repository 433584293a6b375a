"""Balistreri, Hillberry and Rutherford's decomposition, as an independent solver for Melitz.

An industry module finds firms, cutoffs and productivity, given spending and a supply curve of
inputs. A constant-returns general equilibrium finds wages and spending, given those firms.
They alternate until they agree. Everything is a change over the baseline. Equation numbers are
those of their 2007 working paper.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import root

import firmsim as fs
from firmsim.arrays import Floats
from firmsim.data.datasets.examples import synthetic_world
from firmsim.validator.checks import Check

SOURCE = "The algorithm of Balistreri, Hillberry and Rutherford (2007), section 4, run here"
THETA = 4.753  # their a
SIGMA = 3.8
OTHER_SIGMA = 4.0  # of the Armington sector
TARIFF = 0.1
SUPPLY_ELASTICITY = 1.0  # it steers the iteration and has no effect on where it ends


class Firms(NamedTuple):
    """What the industry module gives, on each link."""

    sellers: Floats
    productivity: Floats  # of the average seller
    gaps: Floats  # log errors in its equations


class Markets(NamedTuple):
    """What the general equilibrium gives, by country."""

    wage: Floats
    spending: Floats
    output: Floats  # the inputs that manufactures use
    welfare: Floats
    gaps: Floats  # log errors in its equations


def _positive_root(equations: Callable[[Floats], Floats], start: Floats) -> Floats:
    found = root(lambda logs: equations(np.exp(logs)), np.log(start), tol=1e-13)
    return np.asarray(np.exp(found.x))


@dataclass(frozen=True)
class Decomposition:
    """Tariffs and fixed costs on manufactures are halved. Matrices are [market, source]."""

    goods: Floats  # baseline flows of manufactures, net of tariffs
    other: Floats

    @property
    def foreign(self) -> Floats:
        return 1 - np.eye(len(self.goods))

    @property
    def tariff_factors(self) -> tuple[Floats, Floats]:
        """1 + t, before and after."""
        return 1 + TARIFF * self.foreign, 1 + TARIFF / 2 * self.foreign

    def industry(self, given: Markets) -> Firms:
        """Sellers and their average productivity on each link."""
        old, new = self.tariff_factors
        gross = self.goods * old
        shares = gross / gross.sum(axis=1, keepdims=True)
        fixed_cost = 0.5**self.foreign

        def firms(unknowns: Floats) -> Firms:
            entrants, price_index = unknowns.reshape(2, -1)
            # The supply curve of inputs, eq. 19. Their use moves with the number of entrants.
            input_cost = given.wage * (entrants / given.output) ** (1 / SUPPLY_ELASTICITY)
            # Zero cutoff profit, eq. 14, gives the average seller's revenue, tariff included.
            revenue = input_cost * fixed_cost * new / old
            # Demand gives its price, and the constant markup its productivity.
            market_share = revenue / given.spending[:, None]
            price = price_index[:, None] * market_share ** (1 / (1 - SIGMA))
            productivity = input_cost * new / old / price
            # The Pareto distribution, eqs. 12 and 18.
            sellers = entrants * productivity**-THETA

            implied_index = (shares * sellers * price ** (1 - SIGMA)).sum(axis=1) ** (
                1 / (1 - SIGMA)
            )
            # Free entry, eq. 17. Profits are a constant share of sales net of tariffs.
            sales = (self.goods * sellers * revenue * old / new).sum(axis=0)
            profit = sales / self.goods.sum(axis=0)
            gaps = np.r_[profit / entrants / input_cost, implied_index / price_index]
            return Firms(sellers=sellers, productivity=productivity, gaps=np.log(gaps))

        start = np.r_[given.output, given.wage]
        return firms(_positive_root(lambda unknowns: firms(unknowns).gaps, start))

    def general(self, given: Firms) -> Markets:
        """Armington equilibrium, in which the firms are shifts in taste and technology."""
        old, new = self.tariff_factors
        gross = self.goods * old
        labour = (self.goods + self.other).sum(axis=0)
        goods_bought = gross.sum(axis=1)
        other_bought = self.other.sum(axis=1)
        all_bought = goods_bought + other_bought

        def markets(unknowns: Floats) -> Markets:
            wage, spending = unknowns.reshape(2, -1)
            price = wage * new / old / given.productivity
            goods_pull = gross * given.sellers * price ** (1 - SIGMA)
            other_pull = self.other * wage ** (1 - OTHER_SIGMA)
            # Each sector's price index, to the power 1 − σ.
            goods_index = goods_pull.sum(axis=1) / goods_bought
            other_index = other_pull.sum(axis=1) / other_bought
            goods_flows = goods_pull * (spending / goods_index)[:, None] / new
            other_flows = other_pull * (spending / other_index)[:, None]

            sales = (goods_flows + other_flows).sum(axis=0)
            tariff_revenue = (goods_flows * (new - 1)).sum(axis=1)
            income = wage * labour + tariff_revenue
            gaps = np.r_[sales / (wage * labour), income / (spending * all_bought)]
            # By Walras' law one equation is spare. World wages as the numeraire take its place.
            gaps[0] = wage @ labour / labour.sum()

            goods_term = goods_bought * np.log(goods_index) / (1 - SIGMA)
            other_term = other_bought * np.log(other_index) / (1 - OTHER_SIGMA)
            cost_of_living = np.exp((goods_term + other_term) / all_bought)
            return Markets(
                wage=wage,
                spending=spending,
                output=goods_flows.sum(axis=0) / self.goods.sum(axis=0) / wage,
                welfare=spending / cost_of_living,
                gaps=np.log(gaps),
            )

        start = np.ones(2 * len(labour))
        return markets(_positive_root(lambda unknowns: markets(unknowns).gaps, start))

    def solve(self) -> dict[str, Floats]:
        """The changes that are checked, by the names of firmsim's columns."""
        ones = np.ones(len(self.goods))
        before = Markets(wage=ones, spending=ones, output=ones, welfare=ones, gaps=np.empty(0))
        for _ in range(500):
            firms = self.industry(before)
            after = self.general(firms)
            moves = np.r_[after.wage - before.wage, after.output - before.output]
            if np.abs(moves).max() < 1e-11:
                return {
                    "wage": after.wage,
                    "welfare": after.welfare,
                    "domestic_productivity": firms.productivity.diagonal(),
                }
            before = after
        raise fs.ConvergenceError("The decomposition did not converge.")


def checks() -> Iterator[Check]:
    trade = synthetic_world()
    goods = trade.flows[0]
    other = 0.3 * goods.T + np.diag(goods.sum(axis=0))
    decomposition = Decomposition(goods, other)
    world = fs.World(
        countries=trade.countries,
        sectors=("manufactures", "other"),
        flows=np.array([goods, other]),
        tariffs=np.array([TARIFF * decomposition.foreign, 0 * other]),
    )
    models = {
        "manufactures": fs.Melitz(theta=THETA, sigma=SIGMA),
        "other": fs.Armington(sigma=OTHER_SIGMA),
    }
    eq = fs.solve(world, models, shocks=[fs.Tariff(0.5), fs.FixedCost(0.5)])
    ours = eq.countries.merge(eq.industries.query("sector == 'manufactures'"), on="country")
    theirs = decomposition.solve()
    for column in ("wage", "welfare", "domestic_productivity"):
        i = int(np.argmax(np.abs(ours[column] - theirs[column])))
        result = f"Tariffs and fixed costs halved: {column}, in the country that differs most"
        yield Check(
            result, published=theirs[column][i], ours=ours[column][i], tolerance=1e-8, source=SOURCE
        )
