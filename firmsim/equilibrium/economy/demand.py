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
    """Final demand with subsistence and saving: the extended linear expenditure system.

    With S_s the baseline spending on subsistence and μ_s the shares of the rest, final spending
    on sector s is S_s P̂_s + μ_s (I′ − Σ S P̂), as in Zhai (2008, section 3). Labels that are left
    out of a mapping get zero.

    Parameters
    ----------
    subsistence
        The share of baseline consumption that does not respond to income or prices: one number,
        or a mapping by sector of numbers or of mappings by country.
    saving
        The share of baseline final spending that is saved: one number, or a mapping by country.
        It buys investment goods, a Cobb-Douglas bundle with the shares of final demand.

    Examples
    --------
    >>> import firmsim as fs
    >>> demand = fs.StoneGeary(subsistence={"all": {"Alder": 0.7, "Fir": 0.3}}, saving=0.2)
    >>> world = fs.load_dataset("synthetic")
    >>> solved = fs.solve(world, fs.EK(theta=4), shocks=fs.Iceberg(0.9), demand=demand)
    >>> round(float(solved.countries.set_index("country").loc["Alder", "welfare"]), 3)
    1.008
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
        needed = np.zeros_like(final)
        given = options.subsistence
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
        """Π P̂^μ: the change in the cost of discretionary spending, from log changes in prices."""
        weights = self.discretionary / self.discretionary.sum(axis=0)
        return np.asarray(np.exp((weights * prices).sum(axis=0)))

    def real_spending(self, prices: Floats, discretionary: Floats) -> Floats:
        """What the utility reached would cost at baseline prices. Both arguments are log changes.

        It is Σ S + (I′ − Σ S P̂) / Π P̂^μ.
        """
        utility = np.exp(discretionary) / self.price_of_utility(prices)
        return np.asarray((self.subsistence + self.discretionary * utility).sum(axis=0))
