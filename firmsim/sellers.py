"""One exporter's firms by market, for work that needs no World."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from firmsim import notebook
from firmsim.arrays import Floats
from firmsim.errors import InputError
from firmsim.messages import counted
from firmsim.printing import for_output
from firmsim.spelling import normalised
from firmsim.world import checked_array, checked_labels

_COLUMNS = ("firms", "mean_sales", "sellers_ratio", "sales_ratio")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sellers:
    """How many of one country's firms sell in each market. Make one with `read_sellers`.

    Each array has one number for each market, and is a read-only copy.

    Attributes
    ----------
    exporter
        The firms' country.
    markets
        Labels, in the order of the arrays. The exporter is among them if there is a home row.
    firms
        The number of firms that sell in each market.
    mean_sales
        Sales per seller.
    sellers_ratio, sales_ratio
        A counterfactual that is given directly: sellers and total sales over their baseline.
    credit
        Who made the data.
    notes
        What the reader dropped, converted or assumed.
    checksums
        The SHA-256 of each file, by its name.

    Examples
    --------
    >>> import firmsim as fs
    >>> fs.read_sellers(fs.load_table("france1986", "sellers"))
    Sellers('FR', 8 markets)
    """

    exporter: str
    markets: tuple[str, ...]
    firms: Floats
    mean_sales: Floats | None = None
    sellers_ratio: Floats | None = None
    sales_ratio: Floats | None = None
    credit: str = ""
    notes: tuple[str, ...] = ()
    checksums: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "exporter", normalised(self.exporter))
        object.__setattr__(self, "markets", checked_labels("markets", self.markets))
        for name in _COLUMNS:
            if getattr(self, name) is not None:
                array = checked_array(name, getattr(self, name), {"market": self.markets})
                object.__setattr__(self, name, array)
        self._require_consistent()

    def _require_consistent(self) -> None:
        if not self.firms.any():
            raise InputError("No market in the table of sellers has any firms. Give their numbers.")
        if (self.sellers_ratio is None) != (self.sales_ratio is None):
            missing = "sales_ratio" if self.sales_ratio is None else "sellers_ratio"
            raise InputError(
                f"The table of sellers has no {missing}, and a counterfactual needs both "
                f"sellers_ratio and sales_ratio. Add {missing}, with 1 for no change."
            )
        faults = {}
        if self.mean_sales is not None:
            faults["has firms but mean_sales of 0"] = self.mean_sales == 0
        if self.sellers_ratio is not None:
            one_zero = (self.sellers_ratio == 0) != (self.sales_ratio == 0)
            faults["has a 0 in only one of sellers_ratio and sales_ratio"] = one_zero
        for fault, found in faults.items():
            where = found & (self.firms > 0)
            if where.any():
                raise InputError(
                    f"{self.markets[where.argmax()]!r} {fault} in the table of sellers. A market "
                    "has both sellers and sales, or neither: correct that row."
                )

    def to_frame(self) -> pd.DataFrame:
        """The table that `read_sellers` reads."""
        given = {name: getattr(self, name) for name in _COLUMNS if getattr(self, name) is not None}
        return pd.DataFrame({"exporter": self.exporter, "importer": list(self.markets)} | given)

    def __repr__(self) -> str:
        return for_output(f"Sellers({self.exporter!r}, {len(self.markets)} markets)")

    def _repr_html_(self) -> str:
        cells = {
            name: [f"{x:,.0f}" if x >= 1000 else f"{x:.4g}" for x in getattr(self, name)]
            for name in _COLUMNS
            if getattr(self, name) is not None
        }
        parts = [
            notebook.largest_rows("market", self.markets, self.firms.tolist(), cells),
            notebook.folded(counted(len(self.notes), "note"), self.notes),
            notebook.paragraph(self.credit, small=True),
        ]
        markets = counted(len(self.markets), "market")
        return notebook.card(f"Sellers from {self.exporter} in {markets}", parts)
