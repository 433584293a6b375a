"""The distribution of a sample of productivities."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from firmsim.arrays import Floats, frozen
from firmsim.distributions.base import Distribution, Setting, Shape
from firmsim.errors import InputError

FEWEST_VALUES = 10


class InterpolatedShape(Shape):
    """A sample, with the firms between two neighbouring values spread evenly in logs."""

    window = 0.02

    def __init__(self, values: Floats, weights: Floats) -> None:
        rising_logs, position = np.unique(np.log(values), return_inverse=True)
        logs = rising_logs[::-1]
        masses = np.bincount(position, weights)[::-1]
        middles = np.cumsum(masses) - masses / 2
        self.fractions = (middles - middles[0]) / (middles[-1] - middles[0])
        # It rises with the fraction, as np.interp needs.
        self.below_median = np.interp(0.5, self.fractions, logs) - logs

    @property
    def knots(self) -> Floats:
        return np.asarray(np.log(self.fractions[1:-1]))

    def log_productivity(self, log_fraction: Floats) -> Floats:
        return -np.asarray(np.interp(np.exp(log_fraction), self.fractions, self.below_median))

    @np.errstate(divide="ignore")
    def log_fraction(self, log_productivity: Floats) -> Floats:
        fractions = np.interp(-log_productivity, self.below_median, self.fractions)
        return np.asarray(np.minimum(np.log(fractions), self.last_log_fraction))


class Sample(Distribution):
    """Productivity distributed as in a sample of firms, in place of the Pareto or the Fréchet.

    Firms between two neighbouring values are spread evenly in logs, and none is better than the
    sample's best. Only ratios matter: each country's scale is calibrated with its trade costs. The
    model's `theta` is not used.

    Parameters
    ----------
    productivity
        In levels: numbers, or a table or file with `productivity` and perhaps `weight`.
    **options
        How a table is read: `year`, `columns`, `encoding`, `decimal` and `sheet`, as for
        `read_world`. In a config they go in `[data]`, as in `sheet.productivity`.

    Examples
    --------
    >>> import numpy as np
    >>> import firmsim as fs
    >>> fs.Sample(np.random.default_rng(1).lognormal(0, 0.5, 2_000))
    Sample(2,000 firms)
    """

    def __init__(
        self, productivity: ArrayLike | pd.DataFrame | os.PathLike[str], **options: Any
    ) -> None:
        weights = None
        self._read_as = {}
        if isinstance(productivity, str | os.PathLike | pd.DataFrame):
            table = read_sample(productivity, options)
            productivity = table["productivity"]
            weights = table.get("weight")
            self._read_as = {name: table.attrs[name] for name in ("notes", "checksums")}
        elif options:
            raise InputError(
                f"The sample is numbers and no table, so it has no use for {', '.join(options)}. "
                "Give the numbers alone."
            )
        values = _positive(productivity)
        weights = np.ones_like(values) if weights is None else frozen(weights)
        self._values = values[weights > 0]
        self._weights = weights[weights > 0]
        self._digest = hashlib.sha256(self._values.tobytes() + self._weights.tobytes()).hexdigest()
        if (distinct := len(np.unique(np.log(self._values)))) < FEWEST_VALUES:
            raise InputError(
                f"The sample has {distinct} distinct productivities. Give at least "
                f"{FEWEST_VALUES}, and thousands if the tail is to be trusted."
            )

    @property
    def _uses_theta(self) -> bool:
        return False

    def _shape(self, setting: Setting) -> Shape:
        return InterpolatedShape(self._values, self._weights)

    def _keys(self, shape: Shape | None) -> dict[str, Any]:
        keys = {"distribution": "sample", "firms": len(self._values), "sha256": self._digest}
        return keys if shape is None else keys | self._read_as

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sample) and other._digest == self._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"Sample({len(self._values):,} firms)"


def read_sample(
    source: Any, options: Mapping[str, Any], data_options: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """A table of productivities. `data_options` are those of [data] in a config."""
    from firmsim.data.firm_tables import refuse_unused, with_origin
    from firmsim.data.reader.kinds import Kind
    from firmsim.data.table import read_table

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
