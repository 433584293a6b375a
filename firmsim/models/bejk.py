"""Bernard, Eaton, Jensen and Kortum (2003): Fréchet productivity and Bertrand pricing."""

import math
from dataclasses import dataclass
from typing import ClassVar

from firmsim.models.ricardian import RicardianModel


@dataclass(frozen=True, kw_only=True)
class BEJK(RicardianModel):
    """Bernard, Eaton, Jensen and Kortum (2003): Eaton-Kortum with Bertrand pricing.

    The cheapest producer of a good charges min(its best rival's cost, σ/(σ−1) × its own). Markups
    are Pareto with shape θ up to that cap, and profits are 1/(1+θ) of sales.

    Parameters
    ----------
    theta
        θ, the Fréchet's shape and the trade elasticity. Above σ − 1. The authors have 3.6.
    sigma
        σ, the elasticity of substitution among goods. Above 1. The authors have 3.79. Under the
        Fréchet it changes no aggregate result.
    distribution
        Of a source's best efficiency in a good, as for `Melitz`. By default the Fréchet.

    Examples
    --------
    >>> import firmsim as fs
    >>> model = fs.BEJK(theta=3.6, sigma=3.79)
    >>> equilibrium = fs.solve(fs.load_dataset("synthetic"), model, shocks=fs.Iceberg(0.9))
    >>> round(float(equilibrium.countries.set_index("country").loc["Alder", "welfare"]), 3)
    1.008
    """

    kind: ClassVar[str] = "bejk"

    @property
    def profit_share(self) -> float:
        return 1 / (1 + self._tail_shape)

    @property
    def highest_markup(self) -> float:
        return self.monopoly_markup

    @property
    def price_constant(self) -> float:
        # Γ(2−q) prices every good at its second-lowest cost. The cap makes some cheaper.
        share_at_cap = math.pow(self.monopoly_markup, -self.theta)
        cap_effect = (self.sigma - 1) * share_at_cap / (1 + self.theta - self.sigma)
        return (1 + cap_effect) * math.gamma(2 - self.q)
