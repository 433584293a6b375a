"""EKK at the French estimates, beside Brazilian exporters in 2005"""

from collections.abc import Iterator

import pandas as pd
from firmsim.validation._french import ESTIMATES

import firmsim as fs
from firmsim.validator.checks import Check, data_file

SOURCE = "Steinberg's aggregates of Brazilian customs data"
LARGEST = 20
COMPARED = {
    "p05": ("sales_percentile", "5", "5th percentile of sales over the mean"),
    "p50": ("sales_percentile", "50", "Median sales over the mean"),
    "p75": ("sales_percentile", "75", "75th percentile of sales over the mean"),
    "p95": ("sales_percentile", "95", "95th percentile of sales over the mean"),
    "top5_share": ("top_share", "5", "The top 5%'s share of sales"),
    "mean_markets": ("mean_markets", "", "Sellers' mean number of markets"),
}


def checks() -> Iterator[Check]:
    brazil = fs.read_sellers(data_file("brazil2005", "sellers.csv"))
    path = data_file("brazil2005", "observed.csv")
    observed = pd.read_csv(path, index_col="importer", encoding="utf-8")
    largest = pd.Series(brazil.firms, brazil.markets).nlargest(LARGEST).index
    moments = fs.simulate(brazil, ESTIMATES, draws=400_000).moments
    values = moments[moments["market"].isin(largest)].groupby(["moment", "group"])["value"].median()
    for column, (moment, group, title) in COMPARED.items():
        data = observed.loc[largest, column].median()
        ours = values[moment, group]
        side = "above" if ours > data else "below"
        gap = abs(ours / data - 1)
        note = f"Median of the {LARGEST} most popular markets. The model is {gap:.0%} {side}."
        yield Check(title, published=data, ours=ours, tolerance=None, source=SOURCE, note=note)
