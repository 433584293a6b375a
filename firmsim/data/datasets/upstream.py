"""Tidy tables from the named data sets' files, as their authors published them."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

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
    trade = pd.read_csv(folder / "top_30_trade_2017.csv", encoding="utf-8")[
        ["exporter", "importer", "value"]
    ]
    output = pd.read_csv(folder / "UNIDO-grossoutput-data-2017.csv", encoding="utf-8").set_index(
        "ISO_Code"
    )["Value"]
    home = output - trade.groupby("exporter")["value"].sum()
    domestic = pd.DataFrame({"exporter": home.index, "importer": home.index, "value": home.array})
    prices = pd.read_csv(folder / "2017_traded_prices.csv", encoding="utf-8").rename(
        columns={"Unnamed: 0": "country"}
    )
    names = {"iso_o": "exporter", "iso_d": "importer", "dist": "distance", "border": "border"}
    return {
        "flows": pd.concat([trade, domestic]).sort_values(["exporter", "importer"]),
        "prices": prices.melt("country", var_name="good", value_name="price"),
        "covariates": pd.read_csv(folder / "top30_gravity_data.csv", encoding="utf-8")[
            list(names)
        ].rename(columns=names),
    }


def oecd1990(folder: Path) -> Tables:
    pairs = pd.read_csv(folder / "ek-data.csv", encoding="utf-8")
    for end in ("exporter", "importer"):
        pairs[end] = np.array(_OECD.split())[pairs[end] - 1]
    over_home = np.exp(pairs["trade"])  # the file holds ln(X_ni / X_nn)
    pairs["value"] = over_home / over_home.groupby(pairs["importer"]).transform("sum")
    # One distance is mistyped in the file, so only the bins are passed on.
    abroad = pairs[pairs["exporter"] != pairs["importer"]].reset_index(drop=True)
    covariates = abroad[["exporter", "importer", "distbin", "border"]].join(
        pd.read_csv(folder / "ek-language.csv", encoding="utf-8")
    )
    names = {"distbin": "distance_bin", "sharedlanguage": "language", "europeancom": "ec"}
    return {
        "flows": pairs[["exporter", "importer", "value"]],
        "covariates": covariates.rename(columns=names),
    }


def gravity_panel(folder: Path) -> Tables:
    try:
        import rdata
    except ImportError:
        raise InputError(
            "gravity_panel comes as an R file, which needs the rdata package. Install it with "
            "pip install 'firmsim[gravity]'."
        ) from None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor")  # a tibble is a data frame
        panel = rdata.read_rda(folder / "agtpa_applications.rda")["agtpa_applications"]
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
    regions, sectors = _NAFTA_REGIONS.split(", "), _NAFTA_SECTORS.split(", ")
    n, k = len(regions), len(sectors)

    def links(name: str) -> Floats:
        """[sector, market, source]. The files stop after the traded sectors."""
        traded = np.loadtxt(folder / name).reshape(-1, n, n)
        return np.concatenate([traded, np.zeros((k - len(traded), n, n))])

    flows = links("xbilat1993.txt") * 1000
    before, after = links("tariffs1993.txt") / 100, links("tariffs2005.txt") / 100
    home = np.maximum(np.loadtxt(folder / "GO.txt") - flows.sum(axis=1), 0)
    flows[:, range(n), range(n)] = home
    input_share_of_sales = 1 - np.loadtxt(folder / "B.txt").T
    inputs = np.loadtxt(folder / "IO.txt").reshape(n, k, k) * input_share_of_sales[:, None, :]
    input_use = np.einsum("nsk,kn->ns", inputs, flows.sum(axis=1))
    final = np.maximum((flows * (1 + before)).sum(axis=2).T - input_use, 0)
    theta = np.full(k, _NON_TRADED_THETA)
    traded_theta = np.loadtxt(folder / "T.txt")
    theta[: len(traded_theta)] = traded_theta

    link = {"sector": sectors, "importer": regions, "exporter": regions}
    member = np.isin(regions, _NAFTA_MEMBERS)
    cut = np.outer(member, member) & (after != before)
    order = ["exporter", "importer", "sector", "value"]
    listed = (flows > 0) | np.eye(n, dtype=bool)
    return {
        "flows": _long(link, value=flows, tariff=before)[listed.ravel()][[*order, "tariff"]],
        "inputs": _long({"country": regions, "input": sectors, "sector": sectors}, share=inputs)[
            inputs.ravel() > 0
        ],
        "final_demand": _long(
            {"country": regions, "sector": sectors}, share=final / final.sum(axis=1, keepdims=True)
        ),
        "sectors": pd.DataFrame({"sector": sectors, "theta": theta}),
        "nafta_tariffs": _long(link, value=after)[cut.ravel()][order],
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


def _long(axes: Mapping[str, Sequence[str]], **arrays: Floats) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame(
        {name: array.ravel() for name, array in arrays.items()}, index
    ).reset_index()
