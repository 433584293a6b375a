"""A user's table of firms in either layout, measured one sector at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from firmsim.arrays import ratio
from firmsim.data.census import is_census
from firmsim.data.reader.formats.opening import Source
from firmsim.errors import InputError, unknown_name
from firmsim.moments.firm_columns import FirmColumns, usable_columns
from firmsim.moments.firm_records import (
    ABROAD,
    FirmRecords,
    from_census,
    from_sales_by_market,
    home_rows,
    omissions_in_words,
)
from firmsim.moments.home import HomeMarkets
from firmsim.moments.measured import OF_MARKUPS, OF_PRODUCTIVITY, MeasuredFirms
from firmsim.moments.thresholds import Threshold, checked_threshold, thresholds_by_market
from firmsim.world import ONE_SECTOR

# What can be measured without knowing where exports go.
_OF_A_CENSUS = (
    "firms",
    "exporters",
    "export_fraction",
    "size_advantage",
    "export_intensity",
    "log_sales_sd",
    "log_home_sales_sd",
    "top_sales_share",
    "top_export_share",
    *OF_PRODUCTIVITY,
    *OF_MARKUPS,
    "labour_share",
    "left_out",
)
_OF_ITS_HOME_MARKET = ("sellers", "mean_sales", "sales_percentile", "top_share")
_LEAST_LABOUR_SHARE = 0.02
_USUAL_COST_OVER_SALES = (0.1, 2.0)


@dataclass(frozen=True, eq=False)
class RealFirms:
    home: str
    columns: FirmColumns
    notes: tuple[str, ...]  # the reader's
    checksums: dict[str, str]

    @classmethod
    def read(cls, source: Source, home: str) -> "RealFirms":
        table = home_rows(source, home)
        origin = dict(table.attrs)
        table.attrs = {}  # pandas would copy them at every step
        return cls(home, usable_columns(table, home), origin["notes"], origin["checksums"])

    @cached_property
    def is_census(self) -> bool:
        return is_census(self.columns.table)

    @property
    def sectors(self) -> list[str | None]:
        """None stands for a table with no sector column."""
        return list(self._by_sector) or [None]

    @cached_property
    def _by_sector(self) -> dict[str | None, pd.DataFrame]:
        table = self.columns.table
        return dict(iter(table.groupby("sector"))) if "sector" in table else {}

    def thresholds(self, threshold: Threshold | None) -> dict[str, float]:
        """By market."""
        if self.is_census:
            markets = [self.home, ABROAD]
            checked = checked_threshold(threshold)
            if isinstance(checked, dict) and set(checked) - set(markets):
                raise InputError(
                    "A census does not say where exports go, so threshold can name only "
                    f"{self.home!r} and {ABROAD!r}. Or give one number for all exports."
                )
        else:
            markets = sorted(self.columns.table["importer"].unique())
        least = thresholds_by_market(threshold, markets, self.home)
        return dict(zip(markets, least.tolist(), strict=True))

    def measured(
        self,
        sector: str | None,
        *,
        least: Mapping[str, float],
        labour_share: float | None = None,
        model: HomeMarkets | None = None,
    ) -> MeasuredFirms | None:
        """One sector's firms, or all. None if the sector has no recorded sales.

        `least` are the thresholds. A `model` lends its markets, their order and its labour share.
        """
        records = self._records(sector)
        if records.sales.empty and sector is not None:
            return None
        if records.sales.empty:
            (why,) = omissions_in_words(records.omissions, "plant")
            raise InputError(f"The census has no plant that can be used. {why} Check the columns.")
        at = self._markets(records, sector, model)
        if model is None:
            at = replace(at, labour_share=labour_share or 1.0)
        at = replace(at, threshold=np.array([least.get(market, 0.0) for market in at.markets]))

        market = pd.Index(at.markets).get_indexer(records.sales["importer"])
        sales = at.recorded(market, records.sales["sales"].to_numpy())
        if not sales.any() and sector is not None:
            return None
        weight = records.sales["weight"].to_numpy()
        sellers = np.bincount(market, weight * (sales > 0), len(at.markets)).astype(float)
        mean_sales = ratio(np.bincount(market, weight * sales, len(at.markets)), sellers, 0.0)
        if model is None or self.is_census:
            at = replace(at, sellers=sellers, mean_sales=mean_sales)
        else:
            sees_home = bool(at.home < 0 or sellers[at.home] > 0)  # customs data do not
            at = replace(at, mean_sales=mean_sales, has_sales=True, sees_home=sees_home)
        return MeasuredFirms(records.with_sales(sales > 0), at)

    def _records(self, sector: str | None) -> FirmRecords:
        table = self.columns.table if sector is None else self._by_sector[sector]
        if self.is_census:
            return from_census(table, self.home)
        return from_sales_by_market(table, self.columns.costs)

    def _markets(
        self, records: FirmRecords, sector: str | None, model: HomeMarkets | None
    ) -> HomeMarkets:
        served = tuple(sorted(records.sales["importer"].unique()))
        if model is not None and not self.is_census:
            if unknown := [market for market in served if market not in model.markets]:
                raise unknown_name("importer in the table of firms:", unknown[0], model.markets)
            return model
        markets = (self.home, ABROAD) if self.is_census else served
        not_yet_counted = np.zeros(len(markets))
        return HomeMarkets(
            country=self.home,
            sector=(sector or ONE_SECTOR) if model is None else model.sector,
            markets=markets,
            sellers=not_yet_counted,
            mean_sales=not_yet_counted,
            labour_share=1.0 if model is None else model.labour_share,
        )

    def moments(self, measured: MeasuredFirms) -> pd.DataFrame:
        moments = measured.table()
        if not self.is_census:
            return moments
        at_home = moments["moment"].isin(_OF_ITS_HOME_MARKET) & (moments["market"] == self.home)
        return moments[moments["moment"].isin(_OF_A_CENSUS) | at_home]

    def caveats(self, measured: list[MeasuredFirms], least: Mapping[str, float]) -> list[str]:
        """The columns that were not used, the firms that were left out, and doubts about costs."""
        omissions = [omission for each in measured for omission in each.omissions]
        caveats = list(self.columns.caveats)
        caveats += omissions_in_words(omissions, "plant" if self.is_census else "firm")
        if self.is_census and least.get(ABROAD):
            caveats.append(
                "The threshold was applied to each plant's total exports, as a census has no "
                "others. A simulation applies it to each market's, which leaves out more."
            )
        if self.columns.costs:
            caveats += _doubts_about_costs(pd.concat([each.firms for each in measured]))
        return caveats


def _doubts_about_costs(firms: pd.DataFrame) -> list[str]:
    """Costs in another unit than sales, or wages per worker, give plausible and wrong moments."""
    totals = firms.filter(["sales", "wages", "materials"]).dropna().sum()
    cost = totals.drop("sales").sum()
    if not cost > 0:
        return []
    lowest, highest = _USUAL_COST_OVER_SALES
    if not lowest < cost / totals["sales"] < highest:
        return [
            f"In the table of firms, costs are {cost / totals['sales']:.3g} times sales. Check "
            "that wages and materials are in the money of sales."
        ]
    if "wages" in totals and totals["wages"] / cost < _LEAST_LABOUR_SHARE:
        return [
            f"In the table of firms, wages are {totals['wages'] / cost:.2%} of costs. Check that "
            "they are each firm's whole wage bill, in the money of sales."
        ]
    return []
