"""Balistreri, Hillberry and Rutherford's decomposition, as an independent solver for Melitz.

An industry module finds firms, cutoffs and productivity, given spending and a supply curve of
inputs. A constant-returns general equilibrium finds wages and spending, given those firms.
They alternate until they agree. Everything is a change over the baseline.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import root

import firmsim as fs
from firmsim.arrays import Floats
from firmsim.data.datasets.examples import synthetic_world
from firmsim.validator.checks import Check

SOURCE = "The algorithm of Balistreri, Hillberry and Rutherford (2007), section 4, run here"
THETA, SIGMA, OTHER_SIGMA, TARIFF = 4.753, 3.8, 4.0, 0.1
SUPPLY_ELASTICITY = 1.0  # it steers the iteration and has no effect on where it ends


def _positive_root(equations: Callable[[Floats], Floats], start: Floats) -> Floats:
    return np.asarray(np.exp(root(lambda x: equations(np.exp(x)), np.log(start), tol=1e-13).x))


@dataclass(frozen=True)
class Experiment:
    """Tariffs and fixed costs on manufactures are halved. Matrices are [market, source]."""

    goods: Floats
    other: Floats

    @property
    def foreign(self) -> Floats:
        return 1 - np.eye(len(self.goods))

    @property
    def tariffs(self) -> tuple[Floats, Floats]:
        return 1 + TARIFF * self.foreign, 1 + TARIFF / 2 * self.foreign

    def industry(self, wage: Floats, spending: Floats, output: Floats) -> tuple[Floats, Floats]:
        """Sellers and their average productivity on each link."""
        old, new = self.tariffs
        shares = self.goods * old / (self.goods * old).sum(axis=1, keepdims=True)

        def firms(unknowns: Floats) -> tuple[Floats, Floats, Floats]:
            entrants, price = unknowns.reshape(2, -1)
            cost = wage * (entrants / output) ** (1 / SUPPLY_ELASTICITY)
            revenue = cost * 0.5**self.foreign * new / old  # the zero cutoff profit condition
            charged = price[:, None] * (revenue / spending[:, None]) ** (1 / (1 - SIGMA))
            productivity = cost * new / old / charged
            sellers = entrants * productivity**-THETA
            index = (shares * sellers * charged ** (1 - SIGMA)).sum(axis=1) ** (1 / (1 - SIGMA))
            profit = (self.goods * sellers * revenue * old / new).sum(axis=0) / self.goods.sum(
                axis=0
            )
            return sellers, productivity, np.log(np.r_[profit / entrants / cost, index / price])

        return firms(_positive_root(lambda x: firms(x)[2], np.r_[output, wage]))[:2]

    def general(self, sellers: Floats, productivity: Floats) -> dict[str, Floats]:
        """Armington equilibrium, in which the firms are shifts in taste and technology."""
        old, new = self.tariffs
        gross, labour = self.goods * old, (self.goods + self.other).sum(axis=0)
        bought, rest = gross.sum(axis=1), self.other.sum(axis=1)

        def markets(unknowns: Floats) -> dict[str, Floats]:
            wage, spending = unknowns.reshape(2, -1)
            pull = gross * sellers * (wage * new / old / productivity) ** (1 - SIGMA)
            other = self.other * wage ** (1 - OTHER_SIGMA)
            index, other_index = pull.sum(axis=1) / bought, other.sum(axis=1) / rest
            flows = pull * (spending / index)[:, None] / new
            demand = (flows + other * (spending / other_index)[:, None]).sum(axis=0)
            income = wage * labour + (flows * (new - 1)).sum(axis=1)
            gaps = np.r_[demand / (wage * labour), income / (spending * (bought + rest))]
            gaps[0] = wage @ labour / labour.sum()
            prices = bought * np.log(index) / (1 - SIGMA) + rest * np.log(other_index) / (
                1 - OTHER_SIGMA
            )
            return {
                "gaps": np.log(gaps),
                "wage": wage,
                "spending": spending,
                "output": flows.sum(axis=0) / self.goods.sum(axis=0) / wage,
                "welfare": spending / np.exp(prices / (bought + rest)),
            }

        return markets(_positive_root(lambda x: markets(x)["gaps"], np.ones(2 * len(labour))))

    def solve(self) -> dict[str, Floats]:
        state = dict.fromkeys(("wage", "spending", "output"), np.ones(len(self.goods)))
        for _ in range(500):
            sellers, productivity = self.industry(state["wage"], state["spending"], state["output"])
            before, state = state, self.general(sellers, productivity)
            if max(np.abs(state[name] - before[name]).max() for name in ("wage", "output")) < 1e-11:
                return state | {"domestic_productivity": productivity.diagonal()}
        raise fs.ConvergenceError("The decomposition did not converge.")


def checks() -> Iterator[Check]:
    trade = synthetic_world()
    goods = trade.flows[0]
    other = 0.3 * goods.T + np.diag(goods.sum(axis=0))
    experiment = Experiment(goods, other)
    world = fs.World(
        countries=trade.countries,
        sectors=("manufactures", "other"),
        flows=np.array([goods, other]),
        tariffs=np.array([TARIFF * experiment.foreign, 0 * other]),
    )
    models = {
        "manufactures": fs.Melitz(theta=THETA, sigma=SIGMA),
        "other": fs.Armington(sigma=OTHER_SIGMA),
    }
    eq = fs.solve(world, models, shocks=[fs.Tariff(0.5), fs.FixedCost(0.5)])
    ours = eq.countries.merge(eq.industries.query("sector == 'manufactures'"), on="country")
    theirs = experiment.solve()
    for column in ("wage", "welfare", "domestic_productivity"):
        i = int(np.argmax(np.abs(ours[column] - theirs[column])))
        result = f"Tariffs and fixed costs halved: {column}, in the country that differs most"
        yield Check(result, theirs[column][i], ours[column][i], 1e-8, SOURCE)
