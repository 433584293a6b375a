"""What users read off the equilibria, and how far Monte Carlo error could move it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.baseline import sellers_ratio
from firmsim.equilibrium.result import Equilibrium
from firmsim.simulation.on_firms.equations import (
    MASS,
    PRICE,
    SPENDING,
    UNKNOWNS,
    WAGE,
    Candidate,
    Markets,
    Scenario,
)
from firmsim.simulation.on_firms.roots import DrawnRoot

Values = dict[str, Floats]
NO_TRADE = 1e-9  # of a country's income


@dataclass(frozen=True, eq=False)
class Outcomes:
    markets: Markets
    scenarios: Sequence[Scenario]
    cut_off: bool = False  # whether trade has stopped, so that wages have no common measure

    def place(self, name: str) -> int:
        """A scenario's position. With no shock the counterfactual is the baseline."""
        names = [scenario.name for scenario in self.scenarios]
        return names.index(name) if name in names else 0

    def of(self, states: Sequence[Floats]) -> Values:
        """Every outcome, from each scenario's `Candidate.state`."""
        shocked = self.place("counterfactual")
        before = states[0]
        after = states[shocked]
        change = np.exp(after[:UNKNOWNS] - before[:UNKNOWNS])
        flows, sellers = np.split(np.array([before, after])[:, UNKNOWNS:], 2, axis=1)
        duties = np.exp([self.scenarios[s].conditions.tariff[0] for s in (0, shocked)])
        with_tariffs = flows * duties
        spending = with_tariffs.sum(axis=2)
        welfare = change[SPENDING] / change[PRICE]
        values = {
            "welfare": welfare,
            "real_wage": change[WAGE] / change[PRICE],
            "wage": change[WAGE],
            "price_index": change[PRICE],
            "entrants": change[MASS],
            "equivalent_variation": spending[0] * (welfare - 1),
            "flows": flows,
            "sellers": sellers,
            "sellers_ratio": ratio(sellers[1], sellers[0]),
            "trade_share": with_tariffs / spending[..., None],
        }
        if self.cut_off:
            values["wage"] = np.full_like(welfare, np.nan)
            values["price_index"] = np.full_like(welfare, np.nan)
        if alone := self.place("autarky"):
            values |= self._gains(before, states[alone], spending[0])
        return values

    def _gains(self, baseline: Floats, autarky: Floats, spending: Floats) -> Values:
        change = np.exp(autarky[:UNKNOWNS] - baseline[:UNKNOWNS])
        welfare = change[SPENDING] / change[PRICE]
        # A deficit is a transfer and no gain from trade, so gains are in real income.
        income = spending - self.scenarios[0].conditions.deficit
        return {
            "gains": 1 - welfare * spending / income,
            "autarky_welfare": welfare,
            "autarky_real_wage": change[WAGE] / change[PRICE],
        }

    def estimated(self, roots: Sequence[DrawnRoot], grain: float) -> tuple[Values, Values]:
        """Values and standard errors. A batch moves every scenario at once, as they share draws.

        The Newton step that was not taken counts as error too.
        """
        small = 1e-4
        states = np.array([root.candidate.state for root in roots])
        noise = np.array([root.noise for root in roots]).swapaxes(0, 1)  # batch first
        noise = (noise - noise.mean(axis=0)) / np.sqrt(len(noise) * (len(noise) - 1))
        unshared_noise = grain * noise
        unshared_noise[:, 0] = 0  # it is in how the other scenarios differ from the baseline
        moves = [*noise, *unshared_noise, np.array([root.remaining for root in roots])]
        values = self.of(list(states))
        moved = [self.of(states + small * move) for move in moves]
        errors = {
            name: np.sqrt(sum((each[name] - value) ** 2 for each in moved)) / small
            for name, value in values.items()
        }
        return values, errors


def closed_form_outcomes(equilibrium: Equilibrium, *, autarky: bool) -> Values:
    """The analytic solver's values of the outcomes that are reconciled."""
    after = equilibrium.counterfactual
    values = {name: column.to_numpy() for name, column in equilibrium.countries.items()}
    shares = [
        (state.flows * (1 + state.tariffs) / state.spending[..., None])[0]
        for state in (equilibrium.baseline, after)
    ]
    values["trade_share"] = np.array(shares)
    values["entrants"] = after.mass[0]
    values["sellers_ratio"] = sellers_ratio(equilibrium.world, equilibrium.models, after)[0]
    if autarky:
        values["gains"] = equilibrium.gains["gains"].to_numpy()
    return values


def trade_stops(markets: Markets, before: Candidate, after: Candidate) -> bool:
    """Whether some countries that traded, directly or not, all but cease to."""
    from scipy.sparse.csgraph import connected_components

    least = NO_TRADE * np.minimum.outer(markets.labour_income, markets.labour_income)

    def blocs(candidate: Candidate) -> int:
        return int(connected_components(candidate.books.payments > least, directed=False)[0])

    return blocs(after) > blocs(before)


def caveats_on(outcomes: Outcomes, after: Candidate) -> list[str]:
    """Where the counterfactual rests on something that the data cannot tell."""
    caveats = []
    if opened := int(((after.books.flows > 0) & (outcomes.markets.world.flows[0] == 0)).sum()):
        caveats.append(
            f"Links with no trade in the data have some here ({opened:,}). How much rests on "
            "opening_cut, which the data do not determine: try other values."
        )
    if outcomes.cut_off:
        caveats.append(
            "Trade between some countries stops, so nothing fixes their wages against each other. "
            "Wages and price indices are left empty. Read welfare and real wages, not flows."
        )
    return caveats
