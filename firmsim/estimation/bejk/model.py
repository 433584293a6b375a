"""Exporters' advantages in BEJK's model: the simulator's own moments, at given trade shares."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from firmsim.arguments import require_world
from firmsim.arrays import Floats
from firmsim.errors import InputError
from firmsim.estimation.bejk.coordinates import Coordinates
from firmsim.estimation.core.simulated_firms import home_sums
from firmsim.firms.continuum.mixture import one_tail_mixture
from firmsim.firms.continuum.population import DrawPlan
from firmsim.firms.continuum.ricardian import Goods
from firmsim.firms.sector_state import SectorState
from firmsim.kernels.frechet import Mixture
from firmsim.kernels.philox import make_key
from firmsim.messages import listed
from firmsim.models.bejk import BEJK
from firmsim.moments.definitions import plant_facts
from firmsim.world import World


class _HomeGoods(Goods):
    """Goods for the home's moments alone, which no other source's tail enters.

    The simulator's own mixture has whole slots that move with q, so its goods would change from
    one trial to the next.
    """

    def mixture(self) -> Mixture:
        assert self.plan.home is not None
        return one_tail_mixture(len(self.roster.sources), self.plan.home, self.model.q)


@dataclass(frozen=True, eq=False, kw_only=True)
class Advantages:
    """Maps coordinates to the logs of `moments`, with the same goods at every call.

    They are one scramble of a Sobol sequence. Another seed gives an independent scramble.
    """

    sector_state: SectorState
    home: int
    coordinates: Coordinates
    moments: tuple[str, ...]
    labour_share: float | None
    draws: int
    seed: int
    threads: int | None = None

    def __call__(self, values: Mapping[str, float]) -> Floats:
        model = self.coordinates.model(values)
        computable = 0.05 <= model.theta <= 1e3 and 1e-3 <= model.q <= 0.999  # or powers overflow
        if not computable:
            return np.full(len(self.moments), np.nan)
        state = self.sector_state
        key = make_key(self.seed, state.world.sectors[state.sector])
        plan = DrawPlan(key, weighted=True, home=self.home, scrambled=True)
        goods = _HomeGoods.from_equilibrium(model, state, plan)
        at = replace(goods.home_markets(self.home), labour_share=self.labour_share_at(model))
        sums = home_sums(goods, at, draws=self.draws, threads=self.threads)
        found = {moment.name: moment.values for moment in plant_facts(sums, at)}
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.log([float(found[name]) for name in self.moments])

    def labour_share_at(self, model: BEJK) -> float:
        """As `simulate` takes it: inputs are shares of sales, of which some is profit."""
        if self.labour_share is not None:
            return self.labour_share
        return self.sector_state.labour_share(self.home, model)


def observed_sector(world: World, sector: str | None, home: str) -> SectorState:
    """One sector as the data have it. They need not be an equilibrium: only shares matter."""
    require_world(world)
    if sector is None and len(world.sectors) > 1:
        raise InputError(f"The data have the sectors {listed(world.sectors)}. Set sector to one.")
    sector_index = 0 if sector is None else world.sector_index(sector)
    source = world.country_index(home)
    sales = world.flows[sector_index, :, source]  # [market]
    exports = np.delete(sales, source)
    if not sales[source] or not exports.any():
        raise InputError(
            f"{home} needs both home sales and exports, or there are no two kinds of plant to "
            "compare. Choose another home or sector."
        )
    return SectorState.as_observed(world, sector_index)
