"""What Eaton-Kortum and BEJK share: each market buys each good from its cheapest source."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Floats
from firmsim.models.base import HeterogeneousModel
from firmsim.world import World


@dataclass(frozen=True, kw_only=True)
class RicardianModel(HeterogeneousModel):
    """Fréchet productivity over a fixed continuum of goods."""

    @property
    @abstractmethod
    def highest_markup(self) -> float:
        """The cap on price over cost."""

    @property
    @abstractmethod
    def price_constant(self) -> float:
        """g in P^(1−σ) = g Φ^q."""

    def varieties(self, world: World, sector: int) -> Floats:
        # Prices have one distribution whatever the source, so shares of goods and of sales agree.
        return np.asarray(world.shares[sector])

    def sellers_change(
        self, *, share: Floats, flow: Floats, fixed_cost: Floats, mass: Floats
    ) -> Floats:
        return share
