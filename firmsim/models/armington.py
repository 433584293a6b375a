"""Armington: goods differ by country, and sell at cost."""

from dataclasses import dataclass
from typing import ClassVar

from firmsim.arguments import require_number
from firmsim.models.base import Model


@dataclass(frozen=True, kw_only=True)
class Armington(Model):
    """National varieties with elasticity of substitution `sigma`."""

    kind: ClassVar[str] = "armington"
    sigma: float

    def __post_init__(self) -> None:
        require_number("sigma", self.sigma, above=1)

    @property
    def trade_elasticity(self) -> float:
        return self.sigma - 1
