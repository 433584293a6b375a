"""Melitz (2003) with Pareto productivity: monopolistic competition and a cutoff in each market."""

from dataclasses import dataclass
from typing import ClassVar

from firmsim.arrays import Floats
from firmsim.distributions.base import Shape
from firmsim.models.curves import Curve, MelitzCurve
from firmsim.models.selection import SelectionModel


@dataclass(frozen=True, kw_only=True)
class Melitz(SelectionModel):
    """Melitz (2003): a firm sells wherever its operating profit covers the link's fixed cost.

    Productivity is Pareto with shape θ, and every firm charges σ/(σ−1) times cost. A link's flow
    falls with its variable cost at the rate θ, and with its fixed cost at the rate θ/(σ−1) − 1.

    Parameters
    ----------
    theta
        θ, the Pareto's shape and the trade elasticity. Above σ − 1.
    sigma
        σ, the elasticity of substitution among firms' varieties. Above 1.
    distribution
        Of productivity: `Lognormal`, `Pareto`, `Frechet`, `BoundedPareto` or
        `Sample`. By default the Pareto of the closed forms. A `Sample`, or a `Lognormal` with its
        `sd`, needs no `theta`.
    entry
        "free": potential firms enter until expected profits just pay for entry. "fixed": their
        number is given, and profits are income.
    fixed_costs
        What pays a link's fixed cost: "source" for the source's input bundle, "destination" for
        the market's mobile factors, or "value_added" for the source industry's factors.
    home_sellers_share
        The share of potential firms that sell at home.
    extensive_margin
        Where the data have no counts of sellers: a market's foreign over home sellers is its
        foreign over home sales, tariffs included, to this power (Zhai 2008). It sets who exports.
        With no `distribution` it changes no price, flow or welfare.
    exporters_share
        In place of `extensive_margin`: each exporter pays the same fixed cost in all its foreign
        markets, and its largest one has this share of as many sellers as its home market.

    Examples
    --------
    >>> import firmsim as fs
    >>> model = fs.Melitz(theta=4.5, sigma=4)
    >>> equilibrium = fs.solve(fs.load_dataset("synthetic"), model, shocks=fs.Iceberg(0.9))
    >>> round(float(equilibrium.countries.set_index("country").loc["Alder", "welfare"]), 3)
    1.008
    """

    kind: ClassVar[str] = "melitz"

    def curve(self, shape: Shape) -> Curve:
        return MelitzCurve(shape, float(self.sigma))

    def top_sales_share(self, fraction: Floats) -> Floats:
        return fraction ** (1 - self.q)
