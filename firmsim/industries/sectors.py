"""The industry of each sector whose model has a `distribution`."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from firmsim.distributions.base import Setting, Shape
from firmsim.errors import FirmsimError, InputError
from firmsim.industries.calibrated import CalibratedIndustry
from firmsim.industries.competition import CompetitiveIndustry
from firmsim.industries.oligopoly import StandIn
from firmsim.industries.selection import SelectingIndustry
from firmsim.models.base import Model, distribution_of
from firmsim.world import World

Industries = Mapping[int, CalibratedIndustry]  # by the position of the sector

# How each kind that takes a distribution is summed.
INDUSTRIES: dict[str, type[CalibratedIndustry]] = {
    "ek": CompetitiveIndustry,
    "bejk": CompetitiveIndustry,
    "melitz": SelectingIndustry,
    "ekk": SelectingIndustry,
}


def industries_of(world: World, models: Sequence[Model]) -> Industries:
    """Those of the sectors whose model has a distribution, and a stand-in for each oligopoly."""
    return {
        k: industry_of(world, k, model)
        for k, model in enumerate(models)
        if distribution_of(model) is not None or model.needs_draws
    }


def industry_of(world: World, sector: int, model: Model) -> CalibratedIndustry:
    """The one that a solved World carries, or else a new one that is calibrated to its flows."""
    carried: CalibratedIndustry | None = world._industries.get((sector, model))
    return carried or _calibrated(world, sector, model)


def carrying(world: World, models: Sequence[Model], industries: Industries) -> World:
    """The World with these industries attached.

    Flows do not say where a solved baseline left the cutoffs, so calibrating again would give
    other firms.
    """
    if not industries:
        return world
    carrier = copy.copy(world)
    attached = {(k, models[k]): industry for k, industry in industries.items()}
    object.__setattr__(carrier, "_industries", attached)
    return carrier


def _calibrated(world: World, sector: int, model: Any) -> CalibratedIndustry:
    if model.needs_draws:
        return StandIn.calibrate(world, sector, model)
    kind = INDUSTRIES[model.kind]

    def mean_elasticity(shape: Shape) -> float:
        mean = kind.calibrate(world, sector, model, shape).mean_elasticity(world.flows[sector])
        if np.isnan(mean):
            raise InputError("With no trade there is no trade elasticity to match. Give sd.")
        return mean

    try:
        shape = model.distribution._shape(Setting(model.theta, model.sigma, mean_elasticity))
        return kind.calibrate(world, sector, model, shape)
    except FirmsimError as error:
        if len(world.sectors) == 1:
            raise
        raise type(error)(f"Sector {world.sectors[sector]!r}: {error}") from None
