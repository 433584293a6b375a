"""Factor markets: one in each country for a mobile factor, one in each industry if specific."""

from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.equilibrium.economy.labels import listed_cells
from firmsim.equilibrium.economy.production import CostFunction, Production, chosen_factors
from firmsim.errors import InputError
from firmsim.messages import listed
from firmsim.world import World


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorMarkets:
    """Which market each industry hires each factor in, and what the market pays."""

    labels: tuple[tuple[str, str | None], ...]  # factor, and its sector if it is specific
    market_of: Ints  # [sector, factor]
    gather: Floats  # [factor market, sector × factor], ones that add up demand
    income: Floats  # [factor market, country] at the baseline; zero where there is no such market
    access_mix: Floats  # [factor market, country]: who is paid for access to the country's market

    @classmethod
    def calibrate(
        cls, world: World, options: Production, payments: Floats, access: Floats
    ) -> "FactorMarkets":
        """From industries' payments [sector, factor, country] and access fees [country]."""
        specific = chosen_factors(world, options.specific)
        keys = [
            (factor, sector if f in specific else None)
            for sector in world.sectors
            for f, factor in enumerate(world.factors or ("labour",))
        ]
        labels = tuple(dict.fromkeys(keys))
        market_of = np.array([labels.index(key) for key in keys])
        gather = (market_of == np.arange(len(labels))[:, None]).astype(float)
        earned = gather @ payments.reshape(len(keys), -1)
        if not earned.any(axis=0).all():
            idle = listed(world.countries[i] for i in np.flatnonzero(~earned.any(axis=0)))
            raise InputError(
                f"Factors earn nothing in {idle}, so there is no wage to solve for. Add the "
                "country's sales, lower its input shares, or drop it."
            )
        # Access is paid to mobile factors, or to all in a country that has none.
        mobile = earned * np.array([[sector is None] for _, sector in labels])
        hired = np.where(mobile.any(axis=0), mobile, earned)
        access_mix = hired / hired.sum(axis=0)
        return cls(
            labels=labels,
            market_of=market_of.reshape(payments.shape[:2]),
            gather=gather,
            income=earned + access_mix * access,
            access_mix=access_mix,
        )


def require_determinate(world: World, technology: CostFunction, markets: FactorMarkets) -> None:
    """Under Leontief, some changes in factor prices may move no cost and no demand at all."""
    mix = technology.baseline.factor_mix
    count = len(technology.nest_of)
    if count == 1 or (technology.factors.all() and technology.within.all()):
        return
    # What each factor price moves: the cost of value added, and the use of each factor per unit.
    demand = technology.factor_response(mix) - np.eye(count)[:, :, None] + mix[:, None]
    effects = np.concatenate([mix[:, None], demand * mix[:, :, None]], axis=1)
    by_market = markets.gather.reshape(len(markets.labels), len(mix), count)
    for i, country in enumerate(world.countries):
        present = markets.income[:, i] > 0
        matrix = np.einsum("kef,mkf->kem", effects[..., i], by_market[present])
        if np.linalg.matrix_rank(matrix.reshape(-1, present.sum()), tol=1e-10) < present.sum():
            raise InputError(
                f"Factor prices in {country} are not determined: with an elasticity of 0 among "
                "factors there are more factor prices than sectors' costs can tell apart. Give "
                "the factors an elasticity above 0, or merge some."
            )


def factor_mix(world: World, value_added: Floats) -> Floats:
    """Each factor's share of each industry's value added: [sector, factor, country]."""
    if world.factor_payments is None:
        return np.ones_like(value_added)[:, None]
    payments = world.factor_payments.transpose(2, 1, 0)
    total = payments.sum(axis=1)
    silent = (total == 0) & (value_added > 0)
    if silent.any():
        raise InputError(
            "The factors table pays nothing for "
            f"{listed_cells(silent, world.sectors, world.countries)}, where there is value added. "
            "Give payments for every industry that sells."
        )
    return ratio(payments, total[:, None], 0.0)
