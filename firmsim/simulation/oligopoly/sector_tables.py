"""Concentration, markups, pass-through and granularity, from one sector's sums in every world."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.firms.continuum.predictions import Axes
from firmsim.models.oligopoly import Oligopoly
from firmsim.moments.accumulation import HomeFirms, HomeSums
from firmsim.moments.tables import SCENARIOS
from firmsim.simulation.oligopoly.country_tables import across_worlds, estimated, mean_of
from firmsim.simulation.oligopoly.measures import SIZE_GROUPS, Totals
from firmsim.simulation.reconciliation import CellLabels
from firmsim.simulation.tables import Tables


def sector_tables(
    labels: CellLabels, model: Oligopoly, totals: Totals, by_product: Sequence[Totals]
) -> Tables:
    tables = {
        "distribution": _distribution(labels, model, totals),
        "concentration": _concentration(labels, by_product),
        "markups": _markups(labels, totals),
        "granularity": _granularity(labels, totals),
    }
    if "pass_through" in totals:
        tables["pass_through"] = _pass_through(labels, totals)
    return tables


def _keyed(columns: dict[str, Floats], **keys: Sequence[object]) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(list(keys.values()), names=list(keys))
    return pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index).reset_index()


def _exports(totals: Totals) -> Floats:
    """[world, scenario, source]."""
    sales = totals["sales"]
    return np.asarray((sales * (1 - np.eye(sales.shape[-1]))).sum(axis=2))


def _distribution(labels: CellLabels, model: Oligopoly, totals: Totals) -> pd.DataFrame:
    sales = totals["sales"]
    variable_cost = totals["variable_cost"]
    spending = totals["spending"]
    exports = _exports(totals)
    largest = totals["largest_exporters"]
    with np.errstate(invalid="ignore"):  # a market that buys nothing has no price index
        price_index = np.exp(totals["log_price"] - totals["log_price"][:, :1])
    by_axes: dict[Axes, Totals] = {
        "link": {
            "trade_share": ratio(totals["spent"], spending[..., None]),
            "sellers": totals["sellers"],
            "empty": (totals["sellers"] == 0).astype(float),
        },
        "market": {
            "price_index": price_index,
            "sellers_per_product": totals["sellers"].sum(axis=3) / model.products,
            "product_herfindahl": ratio(totals["herfindahl"], spending),
            "product_top_share": ratio(totals["top_share"], spending),
            "markup": ratio(sales.sum(axis=3), variable_cost.sum(axis=3)),
        },
        "source": {
            "producer_markup": ratio(sales.sum(axis=2), variable_cost.sum(axis=2)),
            "export_herfindahl": ratio(totals["export_squares"], exports**2),
            "export_top_share": ratio(largest[..., 0], exports),
            "export_top_5_share": ratio(largest.sum(axis=-1), exports),
        },
    }
    rows = []
    for by, measures in by_axes.items():
        for quantity, values in measures.items():
            columns = across_worlds(values)
            rows.append(labels.rows(quantity, by, columns, where=~np.isnan(columns["mean"])))
    return pd.concat(rows, ignore_index=True)


def _concentration(labels: CellLabels, by_product: Sequence[Totals]) -> pd.DataFrame:
    columns = {name: np.concatenate([run[name] for run in by_product], 1) for name in by_product[0]}
    scenarios, products, _ = columns["sellers"].shape
    table = _keyed(
        columns,
        scenario=SCENARIOS[:scenarios],
        sector=[labels.sector],
        product=range(1, products + 1),
        importer=labels.markets,
    )
    buys = table.groupby("importer")["spending"].transform("max") > 0
    return table[buys]


def _markups(labels: CellLabels, totals: Totals) -> pd.DataFrame:
    sellers, sales, variable_cost, logs, squares = np.moveaxis(totals["by_size"], 2, 0)
    variance = np.maximum(ratio(squares, sales) - ratio(logs, sales) ** 2, 0)
    columns = {"sellers": sellers.mean(axis=0), "sales": sales.mean(axis=0)}
    columns |= estimated(markup=ratio(sales, variable_cost), dispersion=np.sqrt(variance))
    table = _keyed(
        columns,
        scenario=SCENARIOS[: sales.shape[1]],
        sector=[labels.sector],
        importer=labels.markets,
        group=SIZE_GROUPS,
    )
    return table[table["sellers"] > 0]


def _pass_through(labels: CellLabels, totals: Totals) -> pd.DataFrame:
    sellers, sales, shocks, markups, on_impact = np.moveaxis(totals["pass_through"], 1, 0)
    columns = {"sellers": sellers.mean(axis=0), "sales": sales.mean(axis=0)}
    columns |= estimated(
        pass_through=1 + ratio(markups, shocks), on_impact=1 + ratio(on_impact, shocks)
    )
    table = _keyed(columns, sector=[labels.sector], importer=labels.markets, group=SIZE_GROUPS)
    return table[table["sellers"] > 0]


def _granularity(labels: CellLabels, totals: Totals) -> pd.DataFrame:
    products, *sums = np.moveaxis(totals["export_shares"], 1, 0)
    share, luck, *squares = ratio(sums, products)
    means = np.array([share, luck, share - luck])
    variance, of_luck, of_the_rest = np.maximum(squares - means**2, 0)
    exports = _exports(totals)[:, 0]
    columns = {"export_share": mean_of(share), "export_share_sd": mean_of(np.sqrt(variance))}
    columns |= estimated(
        # The two parts have no covariance but by chance, which would take this above 1.
        granular_part=ratio(of_luck, of_luck + of_the_rest),
        top_share=ratio(totals["largest_exporters"][:, 0, :, 0], exports),
        top_5_share=ratio(totals["largest_exporters"][:, 0].sum(axis=-1), exports),
    )
    table = _keyed(columns, sector=[labels.sector], exporter=labels.sources)
    return table[table["export_share"] > 0]


def home_tables(sums: HomeSums, totals: Totals) -> Tables:
    """The moments that use a market's size or the home's share take those of the drawn worlds."""
    markets = sums.firms.markets
    home = markets.home
    markets = replace(
        markets,
        market_size=totals["spending"].mean(axis=0),
        trade_share=mean_of(ratio(totals["spent"][..., home], totals["spending"])),
    )
    response = sums.firms.response
    sales = totals["sales"][:, -1, :, home].sum()
    if response is not None and sales > 0:
        # A shock to named firms counts by their sales afterwards, so that the parts add up.
        named = float(totals["boosted"][:, -1, home].sum() / sales)
        response = response._replace(log_productivity=response.log_productivity + named)
    sums.firms = HomeFirms(markets, response)
    tables = sums.tables()
    # Most markups share one bin of the coarse histogram, which would show no error at all.
    moments = tables["moments"]
    moments.loc[moments["moment"] == "markup_percentile", "std_error"] = np.nan
    return tables
