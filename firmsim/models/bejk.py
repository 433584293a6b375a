"""Bernard, Eaton, Jensen and Kortum (2003): Fréchet productivity and Bertrand pricing."""

import math
from dataclasses import dataclass
from typing import ClassVar

from firmsim.models.ricardian import RicardianModel


@dataclass(frozen=True, kw_only=True)
class BEJK(RicardianModel):
    """The cheapest source charges its best rival's cost, capped at the monopoly price."""

    kind: ClassVar[str] = "bejk"

    @property
    def profit_share(self) -> float:
        return 1 / (1 + self.theta)

    @property
    def highest_markup(self) -> float:
        return self.monopoly_markup

    @property
    def price_constant(self) -> float:
        capped = math.pow(self.monopoly_markup, -self.theta)
        cap_effect = (self.sigma - 1) * capped / (1 + self.theta - self.sigma)
        return (1 + cap_effect) * math.gamma(2 - self.q)
