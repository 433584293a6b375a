"""The productivity distributions that users can put in place of the Pareto or the Fréchet."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arguments import require_number
from firmsim.arrays import Floats, frozen
from firmsim.distributions.base import Bounded, Interpolated, Normal, Shape
from firmsim.errors import InputError
from firmsim.models.base import HeterogeneousModel

WIDEST_SALES = 6.0  # the largest standard deviation of log sales, (σ − 1) · sd
FEWEST_VALUES = 10
Elasticity = Callable[[Shape], float]  # the mean trade elasticity that a shape would give


class Distribution(ABC):
    """Productivity up to a scale. Each country's scale is calibrated with its trade costs."""

    @abstractmethod
    def _shape(self, model: HeterogeneousModel, elasticity: Elasticity) -> Shape: ...

    @abstractmethod
    def _keys(self, shape: Shape) -> dict[str, Any]:
        """What a saved run records of it, with the reader's `notes` and `checksums` if any."""


@dataclass(frozen=True, kw_only=True)
class Lognormal(Distribution):
    """`sd` is the standard deviation of log productivity.

    Without it, `sd` is chosen so that the trade-weighted mean trade elasticity is `theta`.
    """

    sd: float | None = None

    def __post_init__(self) -> None:
        if self.sd is not None:
            require_number("sd", self.sd, at_least=0.001)

    def _shape(self, model: HeterogeneousModel, elasticity: Elasticity) -> Shape:
        widest = WIDEST_SALES / (model.sigma - 1)
        if self.sd is None:
            return Normal(_matching_sd(model.theta, widest, elasticity))
        if self.sd > widest:
            raise InputError(
                f"sd is {self.sd:g}, which gives log sales a standard deviation above "
                f"{WIDEST_SALES:g}. sd is that of log productivity: give at most {widest:.3g}."
            )
        return Normal(float(self.sd))

    def _keys(self, shape: Shape) -> dict[str, Any]:
        assert isinstance(shape, Normal)
        return {"distribution": "lognormal", "sd": shape.sd}


def _matching_sd(theta: float, widest: float, elasticity: Elasticity) -> float:
    """The secant method in logs, where the elasticity falls almost in a straight line."""
    log_sd, slope = np.log(min(1.5 / theta, widest / 2)), -1.0
    gap = np.log(elasticity(Normal(np.exp(log_sd))) / theta)
    for _ in range(30):
        if abs(gap) < 1e-5:
            return float(np.exp(log_sd))
        step = min(-gap / slope, np.log(widest) - log_sd)
        if not abs(step) > 1e-12:
            break
        log_sd, before = log_sd + step, gap
        gap = np.log(elasticity(Normal(np.exp(log_sd))) / theta)
        slope = (gap - before) / step
    raise InputError(
        f"No lognormal gives a mean trade elasticity of {theta:g}: the nearest is "
        f"{theta * np.exp(gap):.3g}. Raise theta, lower sigma, or give sd."
    )


@dataclass(frozen=True, kw_only=True)
class BoundedPareto(Distribution):
    """A Pareto of the model's `theta` whose best firm is `upper` times as productive as its worst.

    The data say only that a link with no trade is too dear for the best firm. It is taken to open
    once its cost falls by the share `opening_cut`, other things equal.
    """

    upper: float
    opening_cut: float = 0.2

    def __post_init__(self) -> None:
        require_number("upper", self.upper, above=1)
        require_number("opening_cut", self.opening_cut, above=0)
        if self.opening_cut >= 1:
            raise InputError(f"opening_cut is {self.opening_cut:g}. Give a share below 1.")

    def _shape(self, model: HeterogeneousModel, elasticity: Elasticity) -> Shape:
        return Bounded(model.theta, self.upper, self.opening_cut)

    def _keys(self, shape: Shape) -> dict[str, Any]:
        return {"distribution": "bounded_pareto"} | asdict(self)


class Sample(Distribution):
    """The distribution of a sample of productivities.

    Parameters
    ----------
    productivity
        In levels: numbers, or a table or file with `productivity` and perhaps `weight`.
    **options
        How a table is read: `year`, `columns`, `encoding`, `decimal` and `sheet`, as for
        `read_world`.
    """

    def __init__(self, productivity: Any, **options: Any) -> None:
        weights, self._read_as = None, {}
        if isinstance(productivity, str | os.PathLike | pd.DataFrame):
            table = read_sample(productivity, options)
            productivity, weights = table["productivity"], table.get("weight")
            self._read_as = {name: table.attrs[name] for name in ("notes", "checksums")}
        elif options:
            raise InputError(
                f"The sample is numbers and no table, so it has no use for {', '.join(options)}. "
                "Give the numbers alone."
            )
        values = _positive(productivity)
        weights = np.ones_like(values) if weights is None else frozen(weights)
        self._values, self._weights = values[weights > 0], weights[weights > 0]
        if (distinct := len(np.unique(np.log(self._values)))) < FEWEST_VALUES:
            raise InputError(
                f"The sample has {distinct} distinct productivities. Give at least "
                f"{FEWEST_VALUES}, and thousands if the tail is to be trusted."
            )

    def _shape(self, model: HeterogeneousModel, elasticity: Elasticity) -> Shape:
        return Interpolated(self._values, self._weights)

    def _keys(self, shape: Shape) -> dict[str, Any]:
        digest = hashlib.sha256(self._values.tobytes() + self._weights.tobytes()).hexdigest()
        keys = {"distribution": "sample", "firms": len(self._values), "sha256": digest}
        return keys | self._read_as

    def __repr__(self) -> str:
        return f"Sample({len(self._values):,} firms)"


def read_sample(
    source: Any, options: Mapping[str, Any], data_options: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """A table of productivities. `data_options` are those of [data] in a config."""
    from firmsim.data.firm_tables import refuse_unused, with_origin
    from firmsim.data.reader.kinds import Kind
    from firmsim.data.reader.table import read_table

    refuse_unused("productivities", options)
    numbers = ("productivity", "weight")
    kind = Kind("productivity", (), numbers, optional=("weight",), positive=("productivity",))
    table = read_table(source, kind, data_options=data_options, **options)
    return with_origin(table, source)


def _positive(productivity: Any) -> Floats:
    try:
        values = frozen(productivity)
    except (TypeError, ValueError):
        raise InputError("The sample is not numbers. Give one productivity a firm.") from None
    if values.ndim != 1:
        raise InputError(f"The sample has shape {values.shape}. Give one productivity a firm.")
    if (unsound := ~(np.isfinite(values) & (values > 0))).any():
        raise InputError(
            f"The sample holds {values[unsound][0]:g} at position {unsound.argmax()}. Give "
            "positive productivities in levels, not logs, with missing values dropped."
        )
    return values
