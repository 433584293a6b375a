"""Moments of a table of real firms, by the definitions and the code used for simulated ones."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from firmsim.arguments import require_share
from firmsim.arrays import Floats, ratio
from firmsim.errors import InputError, unknown_name
from firmsim.kernels.rows import Rows
from firmsim.messages import warn
from firmsim.moments.accumulation import HomeFirms, HomeSums
from firmsim.moments.home import HomeMarkets
from firmsim.moments.sums import GROUPS
from firmsim.moments.tables import KEYS
from firmsim.moments.thresholds import Threshold, thresholds_by_market
from firmsim.spelling import normalised
from firmsim.world import ONE_SECTOR

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def observed_moments(
    firms: Source, *, home: str, labour_share: float = 1.0, threshold: Threshold | None = None
) -> pd.DataFrame:
    """BEJK's and EKK's moments of real firms, by the definitions used for simulated ones.

    Standard errors treat the firms as a sample from a larger population.

    Parameters
    ----------
    firms
        A table or file of `firm, importer, sales`, and perhaps `sector`, `weight` and `markup`.
        A file that needs options is read with `read_firms` first.
    home
        The home market's label in the `importer` column.
    labour_share
        Labour's share of variable cost, which turns markups into value added per worker.
    threshold
        Sales below it are left out, as in `simulate`. One number holds for all exports. A table by
        market may name the home too.

    Returns
    -------
    DataFrame
        In the layout of `Simulation.moments`.

    Examples
    --------
    >>> import pandas as pd
    >>> import firmsim as fs
    >>> firms = pd.DataFrame(
    ...     {
    ...         "firm": ["a", "a", "b", "c", "d"],
    ...         "importer": ["FR", "BE", "FR", "FR", "FR"],
    ...         "sales": [12.0, 3.0, 2.0, 3.0, 4.0],
    ...     }
    ... )
    >>> moments = fs.observed_moments(firms, home="FR").set_index("moment")["value"]
    >>> float(moments["export_fraction"]), float(moments["size_advantage"])
    (0.25, 4.0)
    """
    require_share("labour_share", labour_share)
    home = normalised(home)
    table = home_firms(firms, home)
    every_market = sorted(table["importer"].unique())
    least = pd.Series(thresholds_by_market(threshold, every_market, home), every_market)
    parts = []
    for sector, rows in _by_sector(table, ONE_SECTOR):
        markets = tuple(sorted(rows["importer"].unique()))
        if home not in markets and (near := _lookalike(home, markets)):
            raise InputError(
                f"home is {home!r}, but the table of firms has {near!r}. Use one label."
            )
        if home not in markets:  # a home under another label would count as an export market
            message = (
                f"No importer in the table of firms is {home!r}, so every row is taken as an "
                "export. If home sales are there under another label, set home to it."
            )
            warn(message)
        sellers, mean_sales = _by_market(rows, markets)
        at = HomeMarkets(
            country=home,
            sector=str(sector),
            markets=markets,
            sellers=sellers,
            mean_sales=mean_sales,
            labour_share=labour_share,
            threshold=least[list(markets)].to_numpy(),
        )
        parts.append(_moments(rows, at))
    return pd.concat(parts, ignore_index=True)


def observe_beside(
    firms: Source, sectors: list[HomeMarkets], *, labour_share: float | None = None
) -> pd.DataFrame:
    """The same moments with a model's markets, so that its strings are the data's too."""
    if not sectors:
        raise InputError("The home country makes nothing in the simulated sectors. Choose another.")
    table = home_firms(firms, sectors[0].country)
    by_label = {at.sector: at for at in sectors}
    if "sector" not in table and len(sectors) > 1:
        raise InputError(
            "The model has several sectors. Add a sector column to the table of firms."
        )
    parts = []
    for sector, rows in _by_sector(table, sectors[0].sector):
        if sector not in by_label:
            raise unknown_name("sector in the table of firms:", sector, by_label)
        at = by_label[sector]
        if unknown := sorted(set(rows["importer"]) - set(at.markets)):
            raise unknown_name("importer in the table of firms:", unknown[0], at.markets)
        sellers, mean_sales = _by_market(rows, at.markets)
        sees_home = bool(at.home < 0 or sellers[at.home] > 0)  # customs data do not
        at = replace(at, mean_sales=mean_sales, has_sales=True, sees_home=sees_home)
        moments = _moments(rows, replace(at, labour_share=labour_share or at.labour_share))
        parts.append(moments if sees_home else _about_exports(moments, at.country))
    return pd.concat(parts, ignore_index=True)


def _by_sector(table: pd.DataFrame, only_sector: str) -> Iterable[tuple[str, pd.DataFrame]]:
    return table.groupby("sector") if "sector" in table else [(only_sector, table)]


def _about_exports(moments: pd.DataFrame, home: str) -> pd.DataFrame:
    """The moments that mean the same with and without firms' home sales."""
    by_count = (moments["moment"] == "firms_by_markets") & (moments["group"] != "0")
    abroad = ~moments["market"].isin(["", home])
    of_exports = moments["moment"].isin(["exporters", "top_export_share", "mean_sales_elasticity"])
    return moments[abroad | by_count | of_exports]


def beside_model(simulated: pd.DataFrame, observed: pd.DataFrame) -> pd.DataFrame:
    data = observed.rename(columns={"value": "observed", "std_error": "observed_std_error"})
    keys = pd.concat([simulated[KEYS], data[KEYS]]).drop_duplicates()
    both = keys.merge(simulated, how="left").merge(data, how="left")
    if "thin" not in both:  # finite worlds have no such column
        return both
    return both.assign(thin=both["thin"].eq(True))


def _lookalike(label: str, labels: tuple[str, ...]) -> str | None:
    return next((each for each in labels if each.casefold() == label.strip().casefold()), None)


def home_firms(firms: Source, home: str) -> pd.DataFrame:
    from firmsim.data.firm_tables import options_go_to, read_firms

    with options_go_to("read_firms"):
        table = read_firms(firms)
        if "year" in table and table["year"].nunique() > 1:
            years = sorted(table["year"].unique())
            raise InputError(
                f"The table of firms has the years {', '.join(map(str, years))}. Choose one, as "
                f"in year = {years[-1]}."
            )
    if "scenario" in table:
        table = table[table["scenario"] == "baseline"]
    if "exporter" in table:
        if home not in set(table["exporter"]):
            raise unknown_name("exporter in the table of firms:", home, table["exporter"].unique())
        table = table[table["exporter"] == home]
    table = table[table["sales"] > 0]
    if table.empty:
        raise InputError("No firm in the table has sales. Give rows with sales above zero.")
    return table if "weight" in table else table.assign(weight=1.0)


def _by_market(table: pd.DataFrame, markets: tuple[str, ...]) -> tuple[Floats, Floats]:
    market = pd.Index(markets).get_indexer(table["importer"])
    sellers = np.bincount(market, table["weight"], len(markets))
    sales = np.bincount(market, table["weight"] * table["sales"], len(markets))
    return sellers.astype(float), ratio(sales, sellers, 0.0)


def _markups(table: pd.DataFrame) -> Floats:
    markup = pd.to_numeric(table.assign(markup=table.get("markup", 1.0))["markup"], errors="coerce")
    if not (np.isfinite(markup) & (markup >= 1)).all():
        raise InputError(
            "The markup column of the table of firms has a value that is empty, infinite or "
            "below 1. Give price over cost on every row, or drop the column."
        )
    return np.array(markup, dtype=float)


def _moments(table: pd.DataFrame, at: HomeMarkets) -> pd.DataFrame:
    firm, labels = pd.factorize(table["firm"], sort=True)
    market = pd.Index(at.markets).get_indexer(table["importer"]).astype(np.int32)
    weight = table["weight"].to_numpy()
    sales = table["sales"].to_numpy()
    markup = _markups(table)
    by_firm = np.zeros(len(labels))
    by_firm[firm] = weight
    if (differs := by_firm[firm] != weight).any():
        raise InputError(
            f"Firm {labels[firm[differs][0]]!r} has more than one weight. Give a firm the same "
            "weight on all its rows."
        )
    highest = float(markup.max()) if "markup" in table else None
    at = replace(at, highest_markup=highest, ranking=None, highest_rank=1.0)

    # Firms are dealt to the jackknife's groups by lot, so that their number varies too.
    group = np.random.default_rng(0).integers(GROUPS, size=len(labels))[firm]
    order = np.lexsort((market, firm, group))
    group_starts = np.searchsorted(group[order], range(1, GROUPS))
    home = HomeFirms(at)
    sums = HomeSums(home)
    for number, chosen in enumerate(np.split(order, group_starts)):
        members, markets_served = np.unique(firm[chosen], return_counts=True)
        rows = Rows(
            draw=members,
            source=None,
            weight=by_firm[members],
            rank=np.ones(len(members)),
            end=np.cumsum(markets_served),
            market=market[chosen],
            sales=sales[None, chosen],
            markup=markup[None, chosen],
        )
        sums.add(number, 1 / GROUPS, home.tally(rows))
    return sums.tables()["moments"]
