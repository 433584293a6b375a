"""`calibrate_costs`: fixed and iceberg costs in levels, after Zhai (2008). See docs/policy.md."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arguments import require_number, require_world
from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.economy.labels import listed_cells
from firmsim.equilibrium.economy.specification import models_by_sector
from firmsim.errors import InputError
from firmsim.models.base import Model
from firmsim.models.selection import SelectionModel, with_fixed_costs
from firmsim.policy.study import Findings, Study
from firmsim.world import World

LARGEST_FILL = 1e-3
_FILLED = "Filled zero flows"
Arrays = dict[str, Floats]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CostLevels(Study):
    """The tables `link_costs` and `industry_costs`, and the `world` whose flows they rebuild."""

    world: World

    def record(self) -> dict[str, Any]:
        own = super().record()
        return own | {
            "title": f"Trade costs of {len(self.world.countries)} countries",
            "credit": self.world.credit,
            "notes": list(dict.fromkeys([*self.world.notes, *own["notes"]])),
            "checksums": dict(self.world.checksums),
        }


def calibrate_costs(
    world: World, model: Model | Mapping[str, Model], *, zero_flows: float | None = None
) -> CostLevels:
    """The sellers, cutoffs, fixed costs and iceberg costs that give the Melitz sectors' flows.

    Unit costs, the lowest productivity and domestic iceberg costs are 1. A link with no trade has
    an infinite iceberg cost, unless `zero_flows` gives it that share of its market's spending.
    """
    started = time.perf_counter()
    require_world(world)
    filled, models = with_zero_flows(world, model, zero_flows), _selecting(world, model)
    parts = [_levels(filled, k, each) for k, each in models.items()]
    sectors = [world.sectors[k] for k in models]
    by_link, by_industry = (
        {name: np.array([part[side][name] for part in parts]) for name in parts[0][side]}
        for side in (0, 1)
    )
    links = filled.link_table().query("sector in @sectors").reset_index(drop=True)
    links = links.assign(**{name: values.ravel() for name, values in by_link.items()})
    index = pd.MultiIndex.from_product([world.countries, sectors], names=["country", "sector"])
    industries = pd.DataFrame({name: v.T.ravel() for name, v in by_industry.items()}, index)
    findings = Findings(
        name="costs",
        tables={"link_costs": links, "industry_costs": industries.reset_index()},
        settings={"models": {world.sectors[k]: each.to_dict() for k, each in models.items()}}
        | ({} if zero_flows is None else {"zero_flows": zero_flows}),
        text=_text(links),
        notes=(*(n for n in filled.notes if n.startswith(_FILLED)), *_notes(filled, models, links)),
        seconds=time.perf_counter() - started,
    )
    return CostLevels(world=filled, _basis=None, _findings=(findings,))


def with_zero_flows(world: World, model: Model | Mapping[str, Model], share: float | None) -> World:
    """Zhai's remedy: an unbounded Pareto distribution has sellers on every link of finite cost."""
    if share is None:
        return world
    require_number("zero_flows", share, above=0)
    if share > LARGEST_FILL:
        raise InputError(
            f"zero_flows is {share:g}. It is a share of a market's spending, which must be too "
            f"small to matter: give at most {LARGEST_FILL:g}, such as 1e-9."
        )
    empty = (world.flows == 0) & ~np.eye(len(world.countries), dtype=bool)
    empty &= (world.sales > 0)[:, None] & (world.spending > 0)[:, :, None]
    empty &= np.isin(np.arange(len(world.sectors)), list(_selecting(world, model)))[:, None, None]
    if not empty.any():
        return world
    tiny = share * world.spending[:, :, None] / (1 + world.tariffs)
    note = f"{_FILLED}: {empty.sum():,}, each with {share:g} of its market's spending."
    return replace(world, flows=np.where(empty, tiny, world.flows), notes=(*world.notes, note))


def _selecting(world: World, model: Model | Mapping[str, Model]) -> dict[int, SelectionModel]:
    models = with_fixed_costs(models_by_sector(world, model))
    if not models:
        raise InputError(
            "No sector has fixed costs to calibrate. Give at least one a melitz or ekk model."
        )
    return models


@np.errstate(divide="ignore")
def _levels(world: World, k: int, model: SelectionModel) -> tuple[Arrays, Arrays]:
    """One sector's columns: [market, source] for links, and [country] for industries."""
    flows, duty, sigma = world.flows[k], 1 + world.tariffs[k], model.sigma
    sellers, potential = model.seller_counts(world, k)
    selling = ratio(sellers, potential, 0.0)
    cutoff = (selling / model.kappa2) ** (-1 / model.theta)
    fixed_cost = ratio(flows, sellers) * model.kappa2 / (sigma * model.kappa1)
    # The firm at the cutoff sells σTF, which fixes its price over the market's price index.
    relative_price = ratio(world.spending[k][:, None], sigma * duty * fixed_cost) ** (
        1 / (sigma - 1)
    )
    over_index = np.where(
        flows > 0, relative_price * cutoff / (model.monopoly_markup * duty), np.inf
    )
    # A market with no domestic sales is measured from its cheapest link.
    anchor = np.where(flows.diagonal() > 0, over_index.diagonal(), over_index.min(axis=1))
    price_index = np.where(np.isfinite(anchor), 1 / anchor, np.nan)
    links = {
        "flow": flows,
        "sellers": sellers,
        "sellers_share": selling,
        "cutoff": cutoff,
        "fixed_cost": fixed_cost,
        "iceberg": np.where(flows > 0, over_index * price_index[:, None], np.inf),
    }
    entry_cost = ratio(model.profit_share * world.sales[k], potential)
    industries = {
        "potential_firms": potential,
        "price_index": price_index,
        "entry_cost": entry_cost if model.free_entry else np.full_like(entry_cost, np.nan),
    }
    return links, industries


def _notes(world: World, models: Mapping[int, SelectionModel], links: pd.DataFrame) -> list[str]:
    notes, needed = [], links["sellers_share"]
    if short := int((needed > 1 + 1e-9).sum()):
        notes.append(
            f"On {short:,} of the links, sellers_share is above 1 (up to {needed.max():.3g}): more "
            "firms sell than exist. A lower home_sellers_share avoids that."
        )
    chosen = np.isin(np.arange(len(world.sectors)), list(models))
    if world.sellers is None or not (world.sellers[chosen] > 0).any(axis=(1, 2)).all():
        notes.append(
            "Where the data count no sellers, the number of potential firms is nominal, and so "
            "is the level of fixed costs. Their ratios and the iceberg costs do not depend on it."
        )
    homeless = (world.flows.diagonal(axis1=1, axis2=2) == 0) & (world.spending > 0)
    if (homeless := homeless & chosen[:, None]).any():
        notes.append(
            "Where a market has no domestic sales, iceberg costs are relative to its lowest: "
            f"{listed_cells(homeless, world.sectors, world.countries)}."
        )
    if cheap := int((links["iceberg"] < 1 - 1e-9).sum()):
        notes.append(
            f"On {cheap:,} of the links, the iceberg cost is below 1. Unit costs are taken to be "
            "equal everywhere, so an exporter's cost advantage appears there."
        )
    return notes


def _text(links: pd.DataFrame) -> str:
    home = links.query("exporter == importer").set_index(["sector", "importer"])["fixed_cost"]
    traded = links.query("exporter != importer and flow > 0")
    traded = traded.join(home.rename("at_home"), on=["sector", "importer"])
    columns = {
        "iceberg": traded["iceberg"],
        "fixed cost over the market's own": traded["fixed_cost"] / traded["at_home"],
        "share of firms": traded["sellers_share"],
    }
    if traded.empty:
        return "Costs in levels: no link crosses a border."
    medians = pd.DataFrame(columns).groupby(traded["sector"], sort=False).median()
    table = medians.rename_axis(None).to_string(max_rows=12, float_format="{:.3g}".format)
    return f"Costs in levels: the median cross-border link\n{table}"
