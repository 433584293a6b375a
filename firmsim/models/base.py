"""What the solver and its tables need to know about any market structure."""

import dataclasses
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from firmsim.arguments import require_number
from firmsim.arrays import Floats
from firmsim.distributions.base import Distribution
from firmsim.distributions.keys import distribution_keys
from firmsim.errors import InputError
from firmsim.world import World

KINDS: dict[str, type["Model"]] = {}  # every subclass that names a `kind`
NO_THETA = math.inf  # for a distribution that has no use for θ


@dataclasses.dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A market structure: its parameters and closed forms.

    The defaults are Armington's: goods sell at cost, and there are no firms to count.
    """

    kind: ClassVar[str]  # its name in a config
    needs_draws: ClassVar[bool] = False  # whether only drawn firms can give its equilibrium
    _notes: tuple[str, ...] = dataclasses.field(default=(), compare=False, repr=False)

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS.setdefault(cls.kind, cls)

    @property
    def notes(self) -> tuple[str, ...]:
        """An estimator's warnings about these parameters. Whatever uses the model repeats them."""
        return self._notes

    @property
    @abstractmethod
    def trade_elasticity(self) -> float:
        """ε: the elasticity of a trade share to variable cost."""

    @property
    def fixed_cost_elasticity(self) -> float:
        """η: the elasticity of a trade share to the fixed cost over the market's size."""
        return 0.0

    @property
    def access_share(self) -> float:
        """The share of sales, net of tariffs, that pays for access to markets."""
        return 0.0

    @property
    def profit_share(self) -> float:
        """The share of sales, net of tariffs, left as profit before any entry cost."""
        return 0.0

    @property
    def free_entry(self) -> bool:
        """Whether profits are spent on entry, rather than kept as the source's income."""
        return False

    @property
    def access_paid_in(self) -> str:
        """What pays fixed costs: "source", "destination" or "value_added"."""
        return "source"

    @property
    def welfare_elasticity(self) -> float:
        """Of welfare to spending over the price term. Below 1 if markups rise with spending."""
        return 1.0

    @property
    def variety_elasticity(self) -> float:
        """Of a market's sellers to spending over the price term, beyond `sellers_change`."""
        return 0.0

    def varieties(self, world: World, sector: int) -> Floats:
        """Baseline varieties, [market, source]. Only their proportions in each market matter.

        By default firms are identical, in proportion to sales, and sell wherever there is trade.
        """
        return np.asarray(world.sales[sector] * (world.flows[sector] > 0))

    def sellers_change(
        self, *, share: Floats, flow: Floats, fixed_cost: Floats, mass: Floats
    ) -> Floats:
        """The change in a link's sellers, from its other changes. NaN without firms."""
        return np.full_like(flow, np.nan)

    def top_sales_share(self, fraction: Floats) -> Floats:
        """The share of a link's sales made by the first `fraction` of its sellers to enter."""
        return np.full_like(fraction, np.nan)

    def to_dict(self) -> dict[str, Any]:
        """The [model] keys that rebuild this model. A `Sample` is named by its checksum."""
        keys = self._keys()
        if isinstance(keys.get("distribution"), Distribution):
            keys |= keys["distribution"]._keys(None)
        return keys

    def _keys(self) -> dict[str, Any]:
        """What `build_model` takes to make it again."""
        names = [field.name for field in dataclasses.fields(self) if field.name != "_notes"]
        return {"kind": self.kind} | {name.rstrip("_"): getattr(self, name) for name in names}


@dataclasses.dataclass(frozen=True, kw_only=True)
class HeterogeneousModel(Model):
    """CES demand for the goods of firms that differ in productivity.

    With no `distribution` its tail has the shape θ, and there are closed forms.
    """

    theta: float = NO_THETA
    sigma: float
    distribution: Distribution | None = None

    def __post_init__(self) -> None:
        require_number("sigma", self.sigma, above=1)
        if not isinstance(self.distribution, Distribution | None):
            raise InputError(
                f"distribution is {self.distribution!r}. Give Lognormal(), Pareto(), Frechet(), "
                "BoundedPareto(upper=...) or Sample(...), or leave it out."
            )
        if self.theta == NO_THETA:
            if self.distribution is None or self.distribution._uses_theta:
                raise InputError(f"The {self.kind} model lacks theta. Give a value for it.")
            return
        require_number("theta", self.theta, above=0)
        if self.distribution is None and self.theta <= self.sigma - 1:
            raise InputError(
                f"theta ({self.theta:g}) must exceed sigma − 1 ({self.sigma - 1:g}), or total "
                f"sales are infinite. Raise theta above {self.sigma - 1:g}, or lower sigma below "
                f"{self.theta + 1:g}."
            )

    @property
    def _tail_shape(self) -> float:
        """θ. Every closed form starts from this, so none can be had under another distribution."""
        if self.distribution is not None:
            raise InputError(
                f"This needs the closed forms of {self.kind}, and its distribution is "
                f"{self.distribution!r}. Leave distribution out."
            )
        return self.theta

    @property
    def trade_elasticity(self) -> float:
        return self._tail_shape

    @property
    def q(self) -> float:
        """(σ−1)/θ. Sales have a Pareto tail of index 1/q."""
        return (self.sigma - 1) / self._tail_shape

    def _keys(self) -> dict[str, Any]:
        keys = super()._keys()
        del keys["distribution"]
        if self.theta == NO_THETA:
            del keys["theta"]
        return keys if self.distribution is None else keys | distribution_keys(self.distribution)

    @property
    def monopoly_markup(self) -> float:
        """σ/(σ−1)."""
        return self.sigma / (self.sigma - 1)


def distribution_of(model: Model) -> Distribution | None:
    """None for a model that has closed forms, whether or not its kind takes a distribution."""
    return getattr(model, "distribution", None)


def with_distribution(model: Any, distribution: Distribution) -> Model:
    """For a kind that takes one."""
    changed: Model = dataclasses.replace(model, distribution=distribution)
    return changed
