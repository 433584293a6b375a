"""Labelled, validated, immutable trade data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, frozen, ratio
from firmsim.errors import unknown_name

ONE_SECTOR = "all"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class World:
    """Countries, sectors and the flows between them. Make one with `read_world`.

    Bilateral arrays are [sector, market, source].
    """

    countries: tuple[str, ...]
    sectors: tuple[str, ...]
    flows: Floats  # net of tariffs, with domestic sales
    tariffs: Floats  # 0.05 is 5%
    inputs: Floats | None = None  # [country, input, sector], shares of the sector's sales
    final_demand: Floats | None = None  # [country, sector], shares that sum to 1
    factors: tuple[str, ...] = ()
    factor_payments: Floats | None = None  # [country, factor, sector]; only shares matter
    sellers: Floats | None = None  # firms on each link; NaN where the table is silent
    parameters: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by sector
    prices: pd.DataFrame | None = None  # country, good, price
    covariates: pd.DataFrame | None = None  # exporter, importer, ...
    credit: str = ""  # who made the data
    notes: tuple[str, ...] = ()  # what the reader dropped or assumed
    checksums: Mapping[str, str] = field(default_factory=dict)  # SHA-256 by file name

    def __post_init__(self) -> None:
        for name in ("flows", "tariffs", "inputs", "final_demand", "factor_payments", "sellers"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, frozen(getattr(self, name)))

    @property
    def spending(self) -> Floats:
        """[sector, market], tariffs included."""
        return np.asarray((self.flows * (1 + self.tariffs)).sum(axis=2))

    @property
    def shares(self) -> Floats:
        """Each source's share of each market's spending; zero where nothing is spent."""
        return ratio(self.flows * (1 + self.tariffs), self.spending[:, :, None], 0.0)

    @property
    def sales(self) -> Floats:
        """[sector, source], net of tariffs."""
        return np.asarray(self.flows.sum(axis=1))

    def country_index(self, label: str) -> int:
        if label not in self.countries:
            raise unknown_name("country", label, self.countries)
        return self.countries.index(label)

    def sector_index(self, label: str) -> int:
        if label not in self.sectors:
            raise unknown_name("sector", label, self.sectors)
        return self.sectors.index(label)

    def to_frame(self) -> pd.DataFrame:
        """The flows as a long table: exporter, importer, sector, value, tariff."""
        return self.link_table(value=self.flows, tariff=self.tariffs)

    def link_table(self, **columns: Floats) -> pd.DataFrame:
        """[sector, market, source] arrays as columns beside exporter, importer and sector."""
        sector, market, source = np.indices(self.flows.shape).reshape(3, -1)
        countries = np.array(self.countries, dtype=object)
        labels = {
            "exporter": countries[source],
            "importer": countries[market],
            "sector": np.array(self.sectors, dtype=object)[sector],
        }
        return pd.DataFrame(labels | {name: array.ravel() for name, array in columns.items()})

    def __repr__(self) -> str:
        return f"World({len(self.countries)} countries, {len(self.sectors)} sectors)"
