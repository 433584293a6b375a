"""Final demand: Stone-Geary with saving, of which Cobb-Douglas is the case with no subsistence."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from firmsim.arguments import require_number
from firmsim.arrays import Floats
from firmsim.equilibrium.economy.labels import ByLabel, by_label, copied, each_value
from firmsim.errors import InputError
from firmsim.world import World


@dataclass(frozen=True, kw_only=True)
class StoneGeary:
    """The extended linear expenditure system.

    `subsistence` is the share of baseline consumption that does not respond to income or prices:
    one number, or a mapping by sector of numbers or of mappings by country. `saving` is the share
    of baseline final spending that is saved: one number, or a mapping by country.
    Labels left out of a mapping get zero.
    Saving buys investment goods, a Cobb-Douglas bundle with the shares of final demand.
    """

    subsistence: float | Mapping[str, ByLabel] = 0.0
    saving: ByLabel = 0.0

    def __post_init__(self) -> None:
        for name in ("subsistence", "saving"):
            object.__setattr__(self, name, copied(getattr(self, name)))
            for value in each_value(getattr(self, name)):
                require_number(name, value, at_least=0)
                if value >= 1:
                    raise InputError(f"{name} is {value:g}. It is a share: give less than 1.")


@dataclass(frozen=True, eq=False)
class Preferences:
    """Baseline final spending [sector, country], split at the subsistence level.

    Saving has no subsistence level and a Cobb-Douglas price, so it joins the discretionary part.
    """

    subsistence: Floats
    discretionary: Floats

    @classmethod
    def calibrate(cls, world: World, options: StoneGeary, final: Floats) -> "Preferences":
        consumed = 1 - by_label("country", options.saving, world.countries, 0.0)
        given, needed = options.subsistence, np.zeros_like(final)
        by_sector = given if isinstance(given, Mapping) else dict.fromkeys(world.sectors, given)
        for sector, shares in by_sector.items():
            needed[world.sector_index(sector)] = by_label("country", shares, world.countries, 0.0)
        subsistence = final * consumed * needed
        return cls(subsistence, final - subsistence)

    @property
    def baseline(self) -> Floats:
        """[country], final spending."""
        return np.asarray((self.subsistence + self.discretionary).sum(axis=0))

    def price_of_utility(self, prices: Floats) -> Floats:
        """The change in the cost of discretionary spending, from log changes in prices."""
        weights = self.discretionary / self.discretionary.sum(axis=0)
        return np.asarray(np.exp((weights * prices).sum(axis=0)))

    def real_spending(self, prices: Floats, discretionary: Floats) -> Floats:
        """What the utility reached would cost at baseline prices. Both arguments are logs."""
        utility = np.exp(discretionary) / self.price_of_utility(prices)
        return np.asarray((self.subsistence + self.discretionary * utility).sum(axis=0))
