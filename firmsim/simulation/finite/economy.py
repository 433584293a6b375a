"""An equilibrium's sectors with whole firms, and each world that they make together."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.solver.drawn import answered_by_gravity, with_entry_in_advance
from firmsim.errors import ConvergenceError
from firmsim.firms.whole.base import Choices, FirmsOfWorld, WholeFirms
from firmsim.kernels.rows import Rows
from firmsim.moments.tables import SCENARIOS
from firmsim.runtime.guard import guarded
from firmsim.simulation.finite.clearing import FiniteScenario, Pass, SearchRecord

LARGEST_GAP = 0.01  # of a country's trade. A few firms may force more, but that is no equilibrium


@dataclass(frozen=True, eq=False)
class FiniteWorld:
    """One world's firms, and what they chose in each scenario. `k` is a sector's position."""

    drawn: Mapping[int, FirmsOfWorld]
    searches: list[SearchRecord]

    def chosen(self, k: int) -> list[Choices]:
        return [search.best.choices[k] for search in self.searches]

    def spending(self, k: int) -> Floats:
        """[scenario, market]."""
        return np.array([search.best.point.spending[k] for search in self.searches])

    def rows(self, k: int) -> Iterator[Rows]:
        return self.drawn[k].sell(self.chosen(k), self.spending(k))

    def evidence(self, k: int) -> dict[str, Floats]:
        """Each as [scenario, ...]."""
        found = [
            self.drawn[k].evidence(s, search.given.choices[k], search.best.choices[k])
            for s, search in enumerate(self.searches)
        ]
        by_name = {name: np.array([own[name] for own in found]) for name in found[0]}
        return by_name | {"entry_profit": self._entry_profit(k)}

    def _entry_profit(self, k: int) -> Floats:
        """[scenario, source]: profits over the cost of entry. NaN unless entry is free."""
        points = [search.best.point for search in self.searches]
        return np.array([ratio(point.profit[k], point.entry_spending[k]) for point in points])


@dataclass(frozen=True, eq=False, kw_only=True)
class FiniteEconomy:
    """Sectors that are not drawn keep their analytic answers, and clear with the rest."""

    sectors: Mapping[int, WholeFirms]  # by position
    scenarios: tuple[FiniteScenario, ...]
    clears: bool  # or else wages and spending are the continuum's

    @classmethod
    def of(
        cls, equilibrium: Equilibrium, sectors: Mapping[int, WholeFirms], *, clears: bool
    ) -> Self:
        points = [equilibrium._path.origin]
        if equilibrium.shocked:
            points.append(equilibrium._point)
        sigmas = {k: firms.sigma for k, firms in sectors.items()}
        scenarios = tuple(
            FiniteScenario(number, answered_by_gravity(with_entry_in_advance(point), sigmas))
            for number, point in enumerate(points)
        )
        return cls(sectors=sectors, scenarios=scenarios, clears=clears)

    @cached_property
    @guarded
    def first_world(self) -> FiniteWorld:
        """The one whose firms are listed. It is cleared once for all its sectors."""
        return self.world(0)

    def world(self, replication: int) -> FiniteWorld:
        """The same world for the same number. One that cannot be cleared is refused."""
        drawn = {k: firms.draw(replication) for k, firms in self.sectors.items()}
        if not self.clears:
            return FiniteWorld(drawn, [scenario.uncleared(drawn) for scenario in self.scenarios])
        searches = []
        for name, scenario in zip(SCENARIOS, self.scenarios, strict=False):
            search = scenario.cleared(drawn)
            _require_cleared(search.best, f"the {name} of finite world {replication + 1}")
            searches.append(search)
        return FiniteWorld(drawn, searches)


def _require_cleared(best: Pass, where: str) -> None:
    point = best.point
    economy = point.problem.economy
    excess = best.gaps / np.minimum(best.allowed, LARGEST_GAP * best.trade)
    if best.clears and excess.max() <= 1:
        return
    worst = int(excess.argmax())
    country = economy.countries[worst]
    gap = best.gaps[worst] / best.trade[worst]
    cause = f"The largest gap that is left, in {country}, is {gap:.2%} of its trade."
    if point.flows[:, :, worst].sum() == 0:
        cause = f"No firm of {country} sells anything."
    elif excess.max() <= 1:
        cause = "Some goods are still bought from a source that is not the cheapest."
    remedy = "Raise draws or aggregate small countries"
    if point.problem.conditions.deficit.any():
        remedy = 'Raise draws, aggregate small countries or set deficits = "remove"'
    raise ConvergenceError(
        f"The markets in {where} could not be cleared. {cause} {remedy}. "
        'With wages = "continuum", no market is asked to clear.'
    )
