"""One exporter's firms by market, for work that needs no World."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from firmsim.arrays import Floats, frozen


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sellers:
    """How many of one country's firms sell in each market. Make one with `read_sellers`."""

    exporter: str
    markets: tuple[str, ...]  # includes the exporter if there is a home row
    firms: Floats
    mean_sales: Floats | None = None
    sellers_ratio: Floats | None = None  # counterfactual over baseline, given directly
    sales_ratio: Floats | None = None
    credit: str = ""
    notes: tuple[str, ...] = ()
    checksums: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("firms", "mean_sales", "sellers_ratio", "sales_ratio"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, frozen(getattr(self, name)))

    def __repr__(self) -> str:
        return f"Sellers({self.exporter!r}, {len(self.markets)} markets)"
