"""Tidy tables from the named data sets' files, as their authors published them."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.data.measures import KM_PER_MILE
from firmsim.errors import InputError

Tables: TypeAlias = dict[str, pd.DataFrame]

# These files carry no labels, only positions.
_OECD = "AUS AUT BEL CAN DNK FIN FRA DEU GRC ITA JPN NLD NZL NOR PRT ESP SWE GBR USA"
_NAFTA_REGIONS = (
    "Argentina, Australia, Austria, Brazil, Canada, Chile, China, Denmark, Finland, France, "
    "Germany, Greece, Hungary, India, Indonesia, Ireland, Italy, Japan, Korea, Mexico, "
    "Netherlands, New Zealand, Norway, Portugal, South Africa, Spain, Sweden, Turkey, UK, USA, Row"
)
_NAFTA_SECTORS = (
    "Agriculture, Mining, Food, Textile, Wood, Paper, Petroleum, Chemicals, Plastic, Minerals, "
    "Basic metals, Metal products, Machinery n.e.c, Office, Electrical, Communication, Medical, "
    "Auto, Other Transport, Other, Electricity, Construction, Retail, Hotels, Land Transport, "
    "Water Transport, Air Transport, Aux Transport, Post, Finance, Real State, Renting Mach, "
    "Computer, R&D, Other Business, Public, Education, Health, Other services, Private"
)
_NAFTA_MEMBERS = ("Canada", "Mexico", "USA")
_NON_TRADED_THETA = 8.22
_BRAZIL_MOMENTS = {
    **{f"p{rank:02}": ("sales_percentile", str(rank)) for rank in (5, 50, 75, 95)},
    "top5_share": ("top_share", "5"),
    "mean_markets": ("mean_markets", ""),
}


def manufacturing2017(folder: Path) -> Tables:
    trade = _csv(folder / "top_30_trade_2017.csv")[["exporter", "importer", "value"]]
    output = _csv(folder / "UNIDO-grossoutput-data-2017.csv").set_index("ISO_Code")["Value"]
    exports = trade.groupby("exporter")["value"].sum()
    home = output - exports
    domestic = pd.DataFrame({"exporter": home.index, "importer": home.index, "value": home.array})
    prices = _csv(folder / "2017_traded_prices.csv").rename(columns={"Unnamed: 0": "country"})
    names = {"iso_o": "exporter", "iso_d": "importer", "dist": "distance", "border": "border"}
    covariates = _csv(folder / "top30_gravity_data.csv")[list(names)]
    return {
        "flows": pd.concat([trade, domestic]).sort_values(["exporter", "importer"]),
        "prices": prices.melt("country", var_name="good", value_name="price"),
        "covariates": covariates.rename(columns=names),
    }


def oecd1990(folder: Path) -> Tables:
    pairs = _csv(folder / "ek-data.csv")
    for end in ("exporter", "importer"):
        pairs[end] = np.array(_OECD.split())[pairs[end] - 1]
    over_home = np.exp(pairs["trade"])  # the file holds ln(X_ni / X_nn)
    pairs["value"] = over_home / over_home.groupby(pairs["importer"]).transform("sum")
    # One distance is mistyped in the file, so only the bins are passed on.
    abroad = pairs[pairs["exporter"] != pairs["importer"]].reset_index(drop=True)
    languages = _csv(folder / "ek-language.csv")
    covariates = abroad[["exporter", "importer", "distbin", "border"]].join(languages)
    names = {"distbin": "distance_bin", "sharedlanguage": "language", "europeancom": "ec"}
    return {
        "flows": pairs[["exporter", "importer", "value"]],
        "covariates": covariates.rename(columns=names),
    }


def read_r_objects(dataset: str, path: Path) -> dict[str, Any]:
    try:
        import rdata
    except ImportError:
        raise InputError(
            f"{dataset} comes as an R file, which needs the rdata package. Install it with "
            "pip install 'firmsim[gravity]'."
        ) from None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor")  # a tibble is a data frame
        return dict(rdata.read_rda(path))


def gravity_panel(folder: Path) -> Tables:
    panel = read_r_objects("gravity_panel", folder / "agtpa_applications.rda")["agtpa_applications"]
    panel = panel[(panel["year"] - 1986) % 4 == 0]
    keys = panel[["exporter", "importer"]].astype(str).assign(year=panel["year"].astype(int))
    return {
        "flows": keys.assign(value=panel["trade"]),
        "covariates": keys.assign(
            distance=panel["dist"] / KM_PER_MILE,
            border=panel["cntg"],
            language=panel["lang"],
            colony=panel["clny"],
            rta=panel["rta"],
        ),
    }


def nafta1993(folder: Path) -> Tables:
    """Caliendo and Parro's (2015) matrices. Links are [sector, market, source]."""
    regions = _NAFTA_REGIONS.split(", ")
    sectors = _NAFTA_SECTORS.split(", ")
    region_count = len(regions)
    sector_count = len(sectors)

    def links(name: str) -> Floats:
        """The files stop after the traded sectors."""
        traded = np.loadtxt(folder / name).reshape(-1, region_count, region_count)
        not_traded = np.zeros((sector_count - len(traded), region_count, region_count))
        return np.concatenate([traded, not_traded])

    flows = links("xbilat1993.txt") * 1000  # from thousands of dollars
    tariffs = links("tariffs1993.txt") / 100
    later_tariffs = links("tariffs2005.txt") / 100
    gross_output = np.loadtxt(folder / "GO.txt")
    exports = flows.sum(axis=1)
    at_home = np.eye(region_count, dtype=bool)
    flows[:, at_home] = np.maximum(gross_output - exports, 0)

    # The file has each input's share of spending on inputs, [country, input, sector].
    input_mix = np.loadtxt(folder / "IO.txt").reshape(region_count, sector_count, sector_count)
    value_added_share = np.loadtxt(folder / "B.txt").T
    inputs = input_mix * (1 - value_added_share)[:, None, :]

    # Final demand is what is left of spending, tariffs included, after firms' use of inputs.
    sales = flows.sum(axis=1)
    input_use = np.einsum("nsk,kn->ns", inputs, sales)
    spending = (flows * (1 + tariffs)).sum(axis=2).T
    final_spending = np.maximum(spending - input_use, 0)
    final_shares = final_spending / final_spending.sum(axis=1, keepdims=True)

    theta = np.full(sector_count, _NON_TRADED_THETA)
    traded_theta = np.loadtxt(folder / "T.txt")
    theta[: len(traded_theta)] = traded_theta

    member = np.isin(regions, _NAFTA_MEMBERS)
    changed_by_nafta = np.outer(member, member) & (later_tariffs != tariffs)
    has_row = (flows > 0) | at_home

    link = {"sector": sectors, "importer": regions, "exporter": regions}
    order = ["exporter", "importer", "sector", "value"]
    flow_rows = long_table(link, value=flows, tariff=tariffs)
    input_rows = long_table({"country": regions, "input": sectors, "sector": sectors}, share=inputs)
    tariff_rows = long_table(link, value=later_tariffs)
    return {
        "flows": flow_rows.loc[has_row.ravel(), [*order, "tariff"]],
        "inputs": input_rows[inputs.ravel() > 0],
        "final_demand": long_table({"country": regions, "sector": sectors}, share=final_shares),
        "sectors": pd.DataFrame({"sector": sectors, "theta": theta}),
        "nafta_tariffs": tariff_rows.loc[changed_by_nafta.ravel(), order],
    }


def brazil2005(folder: Path) -> Tables:
    wide = pd.read_csv(
        folder / "observed.csv", encoding="utf-8", keep_default_na=False, index_col="importer"
    )
    moments = [
        pd.DataFrame({"moment": moment, "market": wide.index, "group": group}).assign(
            value=wide[column].to_numpy()
        )
        for column, (moment, group) in _BRAZIL_MOMENTS.items()
    ]
    sellers = pd.read_csv(folder / "sellers.csv", encoding="utf-8", keep_default_na=False)
    return {"sellers": sellers, "moments": pd.concat(moments)}


def mexico2005(folder: Path) -> Tables:
    sellers = pd.read_csv(folder / "sellers.csv", encoding="utf-8", keep_default_na=False)
    moments = pd.read_csv(
        folder / "observed.csv", encoding="utf-8", keep_default_na=False, dtype={"group": str}
    )
    return {"sellers": sellers, "moments": moments}


def long_table(axes: Mapping[str, Sequence[str]], **arrays: Floats) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    columns = {name: array.ravel() for name, array in arrays.items()}
    return pd.DataFrame(columns, index).reset_index()


def _csv(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, encoding="utf-8")
