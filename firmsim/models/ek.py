"""Eaton and Kortum (2002): Fréchet productivity and perfect competition."""

import math
from dataclasses import dataclass
from typing import ClassVar

from firmsim.models.ricardian import RicardianModel


@dataclass(frozen=True, kw_only=True)
class EK(RicardianModel):
    """Each market buys each good from its cheapest source, at cost.

    `sigma` shapes the sales of single goods and no aggregate result, so it has a default.
    """

    kind: ClassVar[str] = "ek"
    sigma: float = 2.0

    @property
    def highest_markup(self) -> float:
        return 1.0

    @property
    def price_constant(self) -> float:
        return math.gamma(1 - self.q)
