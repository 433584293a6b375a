"""Exporters' advantages in BEJK's model: the simulator's own moments, at given trade shares."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firmsim.arguments import require_number
from firmsim.arrays import Floats
from firmsim.errors import InputError, unknown_name
from firmsim.estimation.core.parameters import Parameter
from firmsim.estimation.core.simulated_firms import home_sums
from firmsim.firms.continuum.population import DrawPlan
from firmsim.firms.continuum.ricardian import Goods
from firmsim.firms.sector_state import SectorState
from firmsim.kernels.philox import make_key
from firmsim.messages import listed
from firmsim.models.bejk import BEJK
from firmsim.moments.definitions import all_moments
from firmsim.world import World

MOMENTS = ("size_advantage", "productivity_advantage")
_LOWEST = {"theta": 0.0, "sigma": 1.0}
_Q = "(sigma − 1)/theta"


@dataclass(frozen=True)
class Coordinates:
    """The search moves q = (σ−1)/θ within (0, 1), so that the price index is always finite."""

    fixed: dict[str, float]

    @classmethod
    def holding(cls, fixed: Mapping[str, float]) -> "Coordinates":
        _require_values("fixed", fixed)
        if len(fixed) == len(_LOWEST):
            raise InputError("Every parameter is held fixed. Leave theta or sigma to estimate.")
        return cls({name: float(value) for name, value in fixed.items()})

    @property
    def free(self) -> list[str]:
        return [name for name in _LOWEST if name not in self.fixed]

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter(_Q, 0.6, 0.0, 1.0), Parameter("theta", 4.0, 0.0)][: len(self.free)]

    def point(self, start: Mapping[str, float]) -> dict[str, float]:
        _require_values("start", start)
        given = {**start, **self.fixed}
        if len(given) == len(_LOWEST):
            return {_Q: BEJK(**given).q} | ({} if self.fixed else {"theta": given["theta"]})
        if self.fixed or not given:
            return {}
        return {"theta": given.get("theta") or (given["sigma"] - 1) / self.parameters[0].start}

    def model(self, values: Mapping[str, float]) -> BEJK:
        q, known = values[_Q], {**values, **self.fixed}
        theta = known["theta"] if "theta" in known else (known["sigma"] - 1) / q
        return BEJK(theta=theta, sigma=known.get("sigma", 1 + q * theta))


def _require_values(option: str, values: Mapping[str, float]) -> None:
    for name, value in values.items():
        if name not in _LOWEST:
            raise unknown_name("parameter", name, _LOWEST)
        require_number(f"{option} {name}", value, above=_LOWEST[name])


@dataclass(frozen=True, eq=False, kw_only=True)
class Advantages:
    """Maps coordinates to the logs of `moments`, with the same goods at every call."""

    conditions: SectorState
    home: int
    coordinates: Coordinates
    moments: tuple[str, ...]
    labour_share: float | None
    draws: int
    seed: int
    threads: int | None = None

    def __call__(self, values: Mapping[str, float]) -> Floats:
        model, world = self.coordinates.model(values), self.conditions.world
        if not 0.05 <= model.theta <= 1e3 or not 1e-3 <= model.q <= 0.999:  # powers overflow
            return np.full(len(self.moments), np.nan)
        sector = world.sectors[self.conditions.sector]
        plan = DrawPlan(make_key(self.seed, sector), weighted=True, home=self.home)
        goods = Goods.from_equilibrium(model, self.conditions, plan)
        at = replace(goods.home_markets(self.home), labour_share=self.labour_share_at(model))
        sums = home_sums(goods, at, self.draws, self.threads)
        found = {each.name: each.values for each in all_moments(sums, sums["coarse"], at, 0)}
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.log([float(found[name]) for name in self.moments])

    def labour_share_at(self, model: BEJK) -> float:
        """As `simulate` takes it: inputs are shares of sales, of which some is profit."""
        if self.labour_share is not None:
            return self.labour_share
        return self.conditions.labour_share(self.home, model)


def conditions_of(world: Any, sector: str | None, home: str) -> SectorState:
    """One sector as the data have it. They need not be an equilibrium: only shares matter."""
    if not isinstance(world, World):
        raise InputError(f"Cannot use a {type(world).__name__}. Give a World, from read_world.")
    if sector is None and len(world.sectors) > 1:
        raise InputError(f"The data have the sectors {listed(world.sectors)}. Set sector to one.")
    k, source = 0 if sector is None else world.sector_index(sector), world.country_index(home)
    flows = world.flows[k : k + 1]
    if not flows[0, source, source] or not np.delete(flows[0, :, source], source).any():
        raise InputError(
            f"{home} needs both home sales and exports, or there are no two kinds of plant to "
            "compare. Choose another home or sector."
        )
    return SectorState.as_observed(world, k)
