"""Which firms a `Productivity` shock with `largest` falls on."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from firmsim.equilibrium.economy.members import Members
from firmsim.equilibrium.shocks.instruments import Productivity
from firmsim.errors import InputError
from firmsim.firms.oligopoly.links import Workers
from firmsim.firms.oligopoly.sales import Scene, Sold
from firmsim.kernels.ladders import Boosts
from firmsim.runtime.parallel import ordered_map

_FIRM = ["sector", "source", "product", "number"]


def shocked_firms(
    shocks: Sequence[Productivity],
    baseline: Mapping[int, Scene],
    members: Members,
    workers: Workers,
) -> pd.DataFrame:
    """A row for each firm, with its baseline sales and its log shock. Labels are positions."""
    most = max(max(shock.places) for shock in shocks)
    leading = pd.concat(
        _leading(scene, most, workers).assign(sector=k) for k, scene in baseline.items()
    ).sort_values("sales", ascending=False, kind="stable")
    parts = []
    for shock in shocks:
        cells = shock.sizes_on(members.groups)
        firms = leading[cells.picked[leading["sector"], leading["source"]]]
        # A country's firms are ranked across all the sectors that the shock picks.
        place = firms.groupby("source").cumcount() + 1
        _require_enough(shock, firms["source"].value_counts(), members)
        firms = firms[place.isin(shock.places).to_numpy()]
        parts.append(firms.assign(log_shock=np.log(cells.sizes[firms["sector"], firms["source"]])))
    together = pd.concat(parts).groupby(_FIRM, sort=False, as_index=False)
    return together.agg({"sales": "first", "log_shock": "sum"})


def boosts_in(firms: pd.DataFrame, sector: int, sigma: float) -> Boosts:
    own = firms[firms["sector"] == sector]
    return Boosts(
        product=np.array(own["product"], np.int64),
        source=np.array(own["source"], np.int64),
        number=np.array(own["number"], np.int64),
        log_size=(sigma - 1) * np.array(own["log_shock"], float),
    )


def _require_enough(shock: Productivity, counts: Any, members: Members) -> None:
    if len(counts) and counts.min() < max(shock.places):
        country = members.groups.countries.stages[-1][counts.idxmin()]
        raise InputError(
            f"{shock!r} names more firms than the {counts.min():,} that {country} has. Lower "
            "largest, or raise products or sellers_per_product."
        )


def _leading(scene: Scene, most: int, workers: Workers) -> pd.DataFrame:
    """Each source's largest firms, by their sales in all markets."""
    runs = scene.products.runs(scene.terms.sellers)
    leading = None
    for more in ordered_map(partial(_leading_in_run, scene, most), runs, **workers):
        both = pd.concat([leading, more]).sort_values("sales", ascending=False, kind="stable")
        leading = both.groupby("source").head(most)
    return leading


def _leading_in_run(scene: Scene, most: int, run: range) -> pd.DataFrame:
    sold = Sold.of(scene, run)
    by_firm = sold.by_firm(sold.sales)
    by_source = by_firm.reshape(len(by_firm), -1)
    largest = np.argsort(-by_source, axis=1, kind="stable")[:, :most]
    product, number = np.divmod(largest, by_firm.shape[2])
    columns = {
        "source": np.indices(largest.shape)[0],
        "product": run.start + product,
        "number": number,
        "sales": np.take_along_axis(by_source, largest, axis=1),
    }
    firms = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return firms[firms["sales"] > 0]
