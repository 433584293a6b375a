"""Factor markets: one in each country for a mobile factor, one in each industry if specific."""

from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.equilibrium.labels import listed, listed_cells
from firmsim.equilibrium.production import Production, chosen_factors
from firmsim.errors import InputError
from firmsim.world import World


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorMarkets:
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
