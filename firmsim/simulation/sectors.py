"""From an equilibrium, or one exporter's sellers, to the sectors that will be simulated."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.margins import link_margins
from firmsim.equilibrium.result import Equilibrium
from firmsim.errors import InputError, unknown_name
from firmsim.firms.continuum.population import DrawPlan, Population
from firmsim.firms.continuum.selection import SelectedFirms
from firmsim.firms.kinds import abilities_of, kinds_with
from firmsim.firms.sector_state import SectorState
from firmsim.firms.whole.base import WholeFirms
from firmsim.kernels.philox import make_key
from firmsim.messages import alternatives, listed
from firmsim.models.base import Model
from firmsim.moments.accumulation import HomeFirms
from firmsim.moments.outcomes import MARGINS, KnownResponse
from firmsim.moments.thresholds import Threshold
from firmsim.sellers import Sellers
from firmsim.world import ONE_SECTOR

SAMPLINGS = ("weighted", "independent", "plain")


def draw_plan(key: int, sampling: str, home: int | None) -> DrawPlan:
    return DrawPlan(key, weighted=sampling != "plain", home=home, scrambled=sampling == "weighted")


@dataclass(frozen=True, eq=False)
class Sector:
    """A population, and what is measured of the home country's firms in it."""

    population: Population
    home: HomeFirms | None = None


class SectorToDraw(NamedTuple):
    model: Model
    state: SectorState
    plan: DrawPlan


@dataclass(frozen=True, eq=False)
class EquilibriumFirms:
    """An equilibrium, with the user's choices about its firms."""

    equilibrium: Equilibrium
    seed: int = 1
    sampling: str = "weighted"
    sectors: tuple[str, ...] | None = None  # by default every one that has firms
    home: str | None = None
    labour_share: float | None = None  # by default from the inputs
    threshold: Threshold | None = None

    def to_draw(self) -> Iterator[SectorToDraw]:
        """The chosen sectors."""
        world = self.equilibrium.world
        source = None if self.home is None else world.country_index(self.home)
        for k in self._chosen():
            plan = draw_plan(make_key(self.seed, world.sectors[k]), self.sampling, source)
            yield SectorToDraw(
                self.equilibrium.models[k], SectorState.of(self.equilibrium, k), plan
            )

    def _with_firms(self) -> list[int]:
        flows = self.equilibrium.world.flows
        models = enumerate(self.equilibrium.models)
        return [k for k, model in models if abilities_of(model).continuum and flows[k].any()]

    def _chosen(self) -> list[int]:
        with_firms = self._with_firms()
        if self.sectors is None:
            return with_firms
        world = self.equilibrium.world
        chosen = sorted({world.sector_index(label) for label in self.sectors})
        if without := [world.sectors[k] for k in chosen if k not in with_firms]:
            others = [world.sectors[k] for k in with_firms]
            remedy = f"choose among {listed(others)}" if others else "use solve alone"
            raise InputError(
                f"There are no firms to draw in {listed(without)}. A sector needs sales, and a "
                f"model of kind {alternatives(kinds_with('continuum'))}. Give it one, or {remedy}."
            )
        return chosen

    def continuum(self) -> list[Sector]:
        sectors = []
        for sector in self.to_draw():
            build = abilities_of(sector.model).continuum
            assert build is not None
            population = build(*sector)
            sectors.append(Sector(population, self.home_firms(sector, population)))
        return sectors

    def home_firms(self, sector: SectorToDraw, firms: Population | WholeFirms) -> HomeFirms | None:
        """None if there is no home country, or it makes nothing in this sector."""
        source = sector.plan.home
        k = sector.state.sector
        if source is None or self.equilibrium.world.sales[k, source] == 0:
            return None
        labour_share = self.labour_share or sector.state.labour_share(source, sector.model)
        markets = replace(firms.home_markets(source), labour_share=labour_share)
        markets = markets.cut_at(self.threshold)
        if not self.equilibrium.shocked:
            return HomeFirms(markets)
        before, after = firms.roster.log_productivity[:, source]
        margins = np.array([self._margins[name][k, :, source] for name in MARGINS]).T
        return HomeFirms(markets, KnownResponse(float(after - before), margins))

    def notes(self) -> list[str]:
        """Which sectors were not drawn, and why."""
        labels = self.equilibrium.world.sectors
        with_firms = self._with_firms()
        notes = []
        if analytic := [label for k, label in enumerate(labels) if k not in with_firms]:
            notes.append(f"Analytic sectors, with no firms to draw: {', '.join(analytic)}.")
        if left_out := [labels[k] for k in with_firms if k not in self._chosen()]:
            notes.append(
                f"Sectors left analytic, as sector does not name them: {listed(left_out)}."
            )
        return notes

    @cached_property
    def _margins(self) -> dict[str, Floats]:
        equilibrium = self.equilibrium
        return link_margins(equilibrium.world, equilibrium.models, equilibrium.counterfactual)


def exporter_sector(
    sellers: Sellers,
    model: Model,
    *,
    seed: int,
    sampling: str,
    home: str | None = None,
    threshold: Threshold | None = None,
) -> Sector:
    """One exporter's firms, calibrated to its table."""
    if home not in (None, sellers.exporter):
        raise unknown_name("home for this table of sellers:", home, [sellers.exporter])
    build = abilities_of(model).one_exporter
    if build is None:
        raise InputError(
            f"A table of sellers cannot be simulated under {model.kind}, which needs trade flows. "
            f"Give flows, or use {alternatives(kinds_with('one_exporter'))}."
        )
    population = build(model, sellers, draw_plan(make_key(seed, ONE_SECTOR), sampling, home=0))
    response = None
    if population.roster.scenarios == 2:
        response = KnownResponse(0.0, _given_margins(population))
    return Sector(population, HomeFirms(population.home_markets(0).cut_at(threshold), response))


@np.errstate(divide="ignore", invalid="ignore")  # a link that closes has no margins
def _given_margins(firms: SelectedFirms) -> Floats:
    """[market, margin], from the table's changes in sellers and sales."""
    sellers_change = ratio(firms.sellers[1, :, 0], firms.sellers[0, :, 0])
    sales_change = ratio(firms.flows[1, :, 0], firms.flows[0, :, 0])
    stayers_before, stayers_after = firms.stayers_shares()[..., 0]
    intensive = np.log(sales_change * stayers_after / stayers_before)
    extensive = np.log(sellers_change)
    total = np.log(sales_change)
    return np.array([intensive, extensive, total - intensive - extensive, total]).T
