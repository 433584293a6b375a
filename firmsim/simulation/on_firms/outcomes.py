"""What users read off the equilibria, and how far Monte Carlo error could move it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.baseline import closed_form_sellers, is_cut_off, sellers_ratio, state_at
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.tables import real_spending
from firmsim.simulation.on_firms.roots import DrawnRoot

Values = dict[str, Floats]


class _Levels(NamedTuple):
    """One scenario. Each array ends in a country axis, so that they stack into one."""

    real_spending: Floats
    spending: Floats
    income: Floats
    factor_income: Floats
    mass: Floats  # [sector, source]
    flows: Floats  # [sector, market, source]
    spent: Floats  # the same with tariffs
    sellers: Floats  # counts where an `Industry` answers, and else changes


@dataclass(frozen=True, eq=False)
class Outcomes:
    """`continuum` is the equilibrium by quadrature, in whose terms every point is stated."""

    continuum: Equilibrium

    @cached_property
    def cut_off(self) -> bool:
        """Whether trade has stopped, so that wages have no common measure."""
        return is_cut_off(self.continuum._path.origin, self.continuum._point)

    def measure(self, point: Point) -> Floats:
        """A point's `_Levels`, as rows."""
        world = self.continuum.world
        state = state_at(point, world)
        sellers = np.empty_like(point.flows)
        for k, model in enumerate(self.continuum.models):
            if k in point.answers:
                sellers[k] = point.answers[k].sellers * point.mass[k]
            else:
                sellers[k] = closed_form_sellers(world, k, model, state)
        levels = _Levels(
            real_spending=real_spending(point),
            spending=point.final_spending,
            income=point.income,
            factor_income=point.factor_income.sum(axis=0),
            mass=point.mass,
            flows=point.flows,
            spent=point.flows * (1 + state.tariffs),
            sellers=sellers,
        )
        return np.concatenate([part.reshape(-1, len(world.countries)) for part in levels])

    def _levels(self, rows: Floats) -> _Levels:
        sectors, countries = self.continuum.world.sales.shape
        by_country, mass, links = np.split(rows, [4, 4 + sectors])
        return _Levels._make([*by_country, mass, *links.reshape(3, sectors, countries, countries)])

    def of(self, states: Mapping[str, Floats]) -> Values:
        """Every outcome, from each scenario's measure."""
        before = self._levels(states["baseline"])
        after = self._levels(states.get("counterfactual", states["baseline"]))
        welfare, wage, price_index = _changes(before, after)
        spent = np.array([before.spent, after.spent])
        entrants = ratio(after.mass, before.mass, 1.0)
        sales = self.continuum.world.sales
        nominal = np.nan if self.cut_off else 1.0
        values = {
            "welfare": welfare,
            "real_wage": wage / price_index,
            "wage": wage * nominal,
            "price_index": price_index * nominal,
            "equivalent_variation": before.spending * (welfare - 1),
            "entrants": (entrants * sales).sum(axis=0) / sales.sum(axis=0),
            "sector_entrants": entrants,
            "flows": np.array([before.flows, after.flows]),
            "sellers": np.array([before.sellers, after.sellers]),
            "sellers_ratio": ratio(after.sellers, before.sellers),
            "trade_share": ratio(spent, spent.sum(axis=-1, keepdims=True)),
            "home_share": before.spent.sum(axis=0).diagonal() / before.spent.sum(axis=(0, 2)),
        }
        if "autarky" in states:
            welfare, wage, price_index = _changes(before, self._levels(states["autarky"]))
            # A deficit is a transfer and no gain from trade, so gains are in real income.
            values["gains"] = 1 - welfare * before.spending / before.income
            values["autarky_welfare"] = welfare
            values["autarky_real_wage"] = wage / price_index
        return values

    def estimated(self, roots: Mapping[str, DrawnRoot], grain: float) -> tuple[Values, Values]:
        """Values and standard errors. A batch moves every scenario at once, as they share draws.

        The Newton step that was not taken counts as error too.
        """
        small = 1e-4
        states = np.array([root.state for root in roots.values()])
        noise = np.array([root.noise for root in roots.values()]).swapaxes(0, 1)  # batch first
        noise = (noise - noise.mean(axis=0)) / np.sqrt(len(noise) * (len(noise) - 1))
        unshared_noise = grain * noise
        unshared_noise[:, 0] = 0  # it is in how the other scenarios differ from the baseline
        moves = [*noise, *unshared_noise, np.array([root.remaining for root in roots.values()])]
        values = self.of(dict(zip(roots, states, strict=True)))
        variances = {name: np.zeros_like(value) for name, value in values.items()}
        for move in moves:
            moved = self.of(dict(zip(roots, states + small * move, strict=True)))
            for name, value in values.items():
                variances[name] += ((moved[name] - value) / small) ** 2
        return values, {name: np.sqrt(variance) for name, variance in variances.items()}


def _changes(before: _Levels, after: _Levels) -> tuple[Floats, Floats, Floats]:
    """In welfare, the wage and the price index."""
    welfare = after.real_spending / before.real_spending
    price_index = after.spending / before.spending / welfare
    return welfare, after.factor_income / before.factor_income, price_index


def analytic_outcomes(equilibrium: Equilibrium, *, autarky: bool) -> Values:
    """The values that `solve` gives to the outcomes that are reconciled."""
    after = equilibrium.counterfactual
    values = {name: column.to_numpy() for name, column in equilibrium.countries.items()}
    spent = np.array([state.flows * (1 + state.tariffs) for state in (equilibrium.baseline, after)])
    values["trade_share"] = ratio(spent, spent.sum(axis=-1, keepdims=True))
    values["sector_entrants"] = np.where(equilibrium.world.sales > 0, after.mass, np.nan)
    values["sellers_ratio"] = sellers_ratio(equilibrium.world, equilibrium.models, after)
    if autarky:
        values["gains"] = equilibrium.gains["gains"].to_numpy()
    return values
