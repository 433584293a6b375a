"""The lines that a simulation prints about the home country's firms."""

from collections.abc import Iterator, Mapping

import pandas as pd

_FACTS = {
    "export_fraction": "share of firms that export",
    "size_advantage": "exporters' home sales over others'",
    "productivity_advantage": "exporters' productivity advantage",
    "top_export_share": "top 1% of exporters' share of exports",
}


def home_facts(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """Headline moments and outcomes, where there is one sector to speak of."""
    moments = tables["moments"]
    if moments["sector"].nunique() != 1:
        return
    chosen = (moments["scenario"] == "baseline") & moments["group"].isin(["", "1"])
    yield f"Firms of {moments['country'].iloc[0]} (standard errors in brackets):"
    for row in moments[chosen & moments["moment"].isin(_FACTS)].itertuples():
        if row.value != 0:
            yield f"  {_FACTS[row.moment]:<40}{row.value:>9.4g}  ({row.std_error:.2g})"
    if (outcomes := tables.get("outcomes")) is not None:
        chosen = (outcomes["group"] == "all") & outcomes["outcome"].isin(["firms", "exporters"])
        for row in outcomes[chosen].dropna(subset="change_pct").itertuples():
            label = f"change in number of {row.outcome}, %"
            yield f"  {label:<40}{row.change_pct:>+9.2f}  ({row.std_error:.2g})"
