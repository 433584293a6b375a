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
    WAGE,
    Markets,
    Point,
    Scenario,
)
from firmsim.simulation.on_firms.roots import Solution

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
        """Every outcome, from each scenario's `Point.state`."""
        before, after = states[0], states[self.place("counterfactual")]
        change = np.exp(after[: MASS + 1] - before[: MASS + 1])
        flows, sellers = np.split(np.array([before, after])[:, MASS + 1 :], 2, axis=1)
        tariffs = [
            self.scenarios[s].conditions.tariff[0] for s in (0, self.place("counterfactual"))
        ]
        gross = flows * np.exp(tariffs)
        spending, welfare = gross.sum(axis=2), change[SPENDING] / change[PRICE]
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
            "trade_share": gross / spending[..., None],
        }
        if self.cut_off:
            values["wage"] = values["price_index"] = np.nan * welfare
        if alone := self.place("autarky"):
            change = np.exp(states[alone][: MASS + 1] - before[: MASS + 1])
            welfare, income = change[SPENDING] / change[PRICE], spending[0] - self._deficit
            values["gains"] = 1 - welfare * spending[0] / income
            values["autarky_welfare"] = welfare
            values["autarky_real_wage"] = change[WAGE] / change[PRICE]
        return values

    @property
    def _deficit(self) -> Floats:
        return self.scenarios[0].conditions.deficit

    def estimated(self, solutions: Sequence[Solution], grain: float) -> tuple[Values, Values]:
        """Values and standard errors. A batch moves every scenario at once, as they share draws.

        The Newton step that was not taken counts as error too.
        """
        states, small = np.array([each.point.state for each in solutions]), 1e-4
        noise = np.array([each.noise for each in solutions]).swapaxes(0, 1)
        noise = (noise - noise.mean(axis=0)) / np.sqrt(len(noise) * (len(noise) - 1))
        apart = grain * noise * (np.arange(len(states)) > 0)[:, None, None]
        moves = [*noise, *apart, np.array([each.remaining for each in solutions])]
        values, moved = self.of(list(states)), [self.of(states + small * move) for move in moves]
        errors = {
            name: np.sqrt(sum((each[name] - value) ** 2 for each in moved)) / small
            for name, value in values.items()
        }
        return values, errors


def closed_form_outcomes(equilibrium: Equilibrium, *, autarky: bool) -> Values:
    """The analytic solver's values of the outcomes that are reconciled."""
    world, states = equilibrium.world, (equilibrium.baseline, equilibrium.counterfactual)
    values = {name: column.to_numpy() for name, column in equilibrium.countries.items()}
    shares = [(s.flows * (1 + s.tariffs) / s.spending[..., None])[0] for s in states]
    values["trade_share"], values["entrants"] = np.array(shares), states[1].mass[0]
    values["sellers_ratio"] = sellers_ratio(world, equilibrium.models, states[1])[0]
    return values | ({"gains": equilibrium.gains["gains"].to_numpy()} if autarky else {})


def trade_stops(markets: Markets, before: Point, after: Point) -> bool:
    """Whether some countries that traded, directly or not, all but cease to."""
    from scipy.sparse.csgraph import connected_components

    least = NO_TRADE * np.minimum.outer(markets.labour_income, markets.labour_income)
    links = (point.books.payments > least for point in (before, after))
    first, second = (connected_components(each, directed=False)[0] for each in links)
    return bool(second > first)


def caveats_on(outcomes: Outcomes, after: Point) -> list[str]:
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
