"""What Eaton-Kortum and BEJK share: each market buys each good from its cheapest source."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from firmsim.arrays import Floats
from firmsim.models.base import HeterogeneousModel


@dataclass(frozen=True, kw_only=True)
class RicardianModel(HeterogeneousModel):
    """Fréchet productivity over a fixed continuum of goods."""

    population: ClassVar[str | None] = "ricardian"

    @property
    @abstractmethod
    def highest_markup(self) -> float:
        """The cap on price over cost."""

    @property
    @abstractmethod
    def price_constant(self) -> float:
        """g in P^(1−σ) = g Φ^q."""

    def sellers_change(
        self, *, share: Floats, flow: Floats, fixed_cost: Floats, mass: Floats
    ) -> Floats:
        return share
