"""Eaton and Kortum (2002): Fréchet productivity and perfect competition."""

import math
from dataclasses import dataclass
from typing import ClassVar

from firmsim.models.base import HeterogeneousModel


@dataclass(frozen=True, kw_only=True)
class EK(HeterogeneousModel):
    """Each market buys each good from its cheapest source, at cost.

    `sigma` shapes the sales of single goods and no aggregate result, so it has a default.
    """

    kind: ClassVar[str] = "ek"
    population: ClassVar[str | None] = "ricardian"
    sigma: float = 2.0

    @property
    def highest_markup(self) -> float:
        return 1.0

    @property
    def price_constant(self) -> float:
        """g in P^(1−σ) = g Φ^q."""
        return math.gamma(1 - self.q)
