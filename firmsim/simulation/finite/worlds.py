"""One sector's finite worlds, each drawn and measured alone."""

from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.firms.whole.base import Measures, WholeFirms
from firmsim.kernels.whole_firms import TALLY, tally_sales
from firmsim.moments.accumulation import HomeFirms, HomeSums, HomeTally
from firmsim.runtime.display import progress
from firmsim.runtime.parallel import ordered_map

CONCENTRATION = ("herfindahl", "top_share", "top_5_share")


@dataclass(frozen=True, eq=False)
class FiniteSector:
    firms: WholeFirms
    replications: int
    home: HomeFirms | None


def measure_world(
    sector: FiniteSector, replication: int
) -> tuple[dict[str, Floats], list[HomeTally]]:
    """All of one world's work. It depends on its arguments alone, so it can run anywhere."""
    state = sector.firms.state
    world = sector.firms.draw(replication)
    scenarios, countries = state.spending.shape
    links = np.zeros((scenarios, 2, countries, countries))  # sellers, and sales with tariffs
    sizes = np.zeros((scenarios, 2, countries, TALLY))  # of a market's sellers, and of exporters
    home_tallies = []
    for rows in world.rows:
        for s, duty in enumerate(1 + state.tariffs):
            sales = np.ascontiguousarray(rows.sales[s])
            tally_sales(
                links=links[s],
                tallies=sizes[s],
                end=rows.end,
                source=rows.source,
                market=rows.market,
                sales=sales,
                gross=duty,
            )
        if sector.home is not None:
            own = rows.only(rows.source == sector.home.markets.home)
            own.weight[:] = 1 / sector.replications  # so that moments are means over the worlds
            home_tallies.append(sector.home.tally(own))
    measures = {
        "trade_share": ratio(links[:, 1], state.spending[..., None]),
        "sellers": links[:, 0],
        "price_index": world.price_index,
    }
    measures |= _concentration(sizes[:, 0], prefix="")
    measures |= _concentration(sizes[:, 1], prefix="export_")
    return measures | world.evidence, home_tallies


def _concentration(sizes: Floats, *, prefix: str) -> dict[str, Floats]:
    total, squares, *largest = np.moveaxis(sizes, 2, 0)
    return {
        f"{prefix}herfindahl": ratio(squares, total**2),
        f"{prefix}top_share": ratio(largest[0], total),
        f"{prefix}top_5_share": ratio(sum(largest), total),
    }


def draw_worlds(sector: FiniteSector, **workers: Any) -> tuple[Measures, dict[str, pd.DataFrame]]:
    """Each measure as [world, scenario, ...], and the home's tables with all worlds pooled."""
    count = sector.replications
    worlds: dict[str, Floats] = {}
    home = None if sector.home is None else HomeSums(sector.home)
    drawn = ordered_map(partial(measure_world, sector), range(count), **workers)
    with progress("Drawing finite worlds", count) as advance, closing(drawn):
        for replication, (measures, home_tallies) in enumerate(drawn):
            for name, values in measures.items():
                if name not in worlds:
                    worlds[name] = np.empty((count, *values.shape))
                worlds[name][replication] = values
            if home is not None:
                for tally in home_tallies:
                    home.add(replication, 1 / count / len(home_tallies), tally)
            advance()
    return worlds, ({} if home is None else home.tables())
