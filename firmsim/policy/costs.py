"""`calibrate_costs`: fixed and iceberg costs in levels, after Zhai (2008)."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firmsim.arguments import require_number, require_world
from firmsim.arrays import Bools, Floats, ratio
from firmsim.equilibrium.economy.labels import listed_cells
from firmsim.equilibrium.economy.specification import models_by_sector
from firmsim.equilibrium.undrawn import require_no_draws
from firmsim.errors import InputError
from firmsim.industries.sectors import industry_of
from firmsim.industries.selection import SelectingIndustry
from firmsim.messages import warned
from firmsim.models.base import Model
from firmsim.models.selection import SelectionModel, with_fixed_costs
from firmsim.policy.study import Findings, Study
from firmsim.world import World

LARGEST_FILL = 1e-3
_FILLED = "Filled zero flows"


class _SectorLevels(NamedTuple):
    """One sector's columns of the two tables."""

    links: dict[str, Floats]  # each [market, source]
    industries: dict[str, Floats]  # each [country]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CostLevels(Study):
    """What `calibrate_costs` returns.

    Attributes
    ----------
    world
        The data whose flows these costs rebuild, with any zero flows filled.
    """

    world: World

    @property
    def link_costs(self) -> pd.DataFrame:
        """Each link's flow, sellers, cutoff, fixed cost for one firm, and iceberg cost."""
        return self._table("link_costs")

    @property
    def industry_costs(self) -> pd.DataFrame:
        """Each industry's potential firms, price index, and entry cost for one firm."""
        return self._table("industry_costs")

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

    This is the method of Zhai (2008, section 3), and it covers EKK sectors too. Let a Melitz link
    have the flow R, the tariff factor T, and N sellers of its source's M potential firms. Let its
    market spend X at the price index P. Then::

        cutoff        φ* = (M / N)^(1/θ)
        fixed cost    F  = (R / N) (θ − σ + 1) / (σθ)
        iceberg cost  τ  = P φ* (X / (σTF))^(1/(σ−1)) (σ − 1) / (σT)

    Unit costs, the lowest productivity and domestic iceberg costs are 1, which fixes P.

    Parameters
    ----------
    world
        The data, from `read_world` or `load_dataset`.
    model
        One market structure for every sector, or a mapping from sector to one.
        Sectors with no fixed costs are left out.
    zero_flows
        The share of its market's spending to give each cross-border link with no trade, at most
        0.001. By default such a link has an infinite iceberg cost.

    Returns
    -------
    CostLevels
        The tables `link_costs` and `industry_costs`, and the `world` whose flows they rebuild.

    Examples
    --------
    >>> import firmsim as fs
    >>> costs = fs.calibrate_costs(fs.load_dataset("synthetic"), fs.Melitz(theta=6, sigma=4))
    >>> abroad = costs.link_costs.query("exporter != importer")
    >>> round(float(abroad["iceberg"].median()), 2)
    2.68
    """
    started = time.perf_counter()
    require_world(world)
    filled = with_zero_flows(world, model, zero_flows)
    models = _selecting(world, model)
    levels = {world.sectors[k]: _levels(filled, k, each) for k, each in models.items()}
    links = _link_table(filled, levels)

    settings: dict[str, Any] = {
        "models": {world.sectors[k]: each.to_dict() for k, each in models.items()}
    }
    if zero_flows is not None:
        settings["zero_flows"] = zero_flows
    on_filling = [note for note in filled.notes if note.startswith(_FILLED)]
    on_models = warned(dict.fromkeys(note for each in models.values() for note in each.notes))
    findings = Findings(
        name="costs",
        tables={"link_costs": links, "industry_costs": _industry_table(filled, levels)},
        settings=settings,
        text=_text(links),
        notes=(*on_models, *on_filling, *_notes(filled, models, links)),
        seconds=time.perf_counter() - started,
    )
    return CostLevels(world=filled, _findings=(findings,))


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
    foreign = ~np.eye(len(world.countries), dtype=bool)
    source_produces = (world.sales > 0)[:, None, :]
    market_buys = (world.spending > 0)[:, :, None]
    has_fixed_costs = _sector_mask(world, _selecting(world, model))[:, None, None]
    empty = (world.flows == 0) & foreign & source_produces & market_buys & has_fixed_costs
    if not empty.any():
        return world
    tiny = share * world.spending[:, :, None] / (1 + world.tariffs)
    note = f"{_FILLED}: {empty.sum():,}, each with {share:g} of its market's spending."
    return replace(world, flows=np.where(empty, tiny, world.flows), notes=(*world.notes, note))


def _selecting(world: World, model: Model | Mapping[str, Model]) -> dict[int, SelectionModel]:
    by_sector = models_by_sector(world, model)
    require_no_draws(by_sector)
    models = with_fixed_costs(by_sector)
    if not models:
        kinds = " and ".join(dict.fromkeys(each.kind for each in by_sector))
        raise InputError(
            f"No sector has fixed costs to calibrate: {kinds} sectors have none. Give at least one "
            "a melitz or ekk model."
        )
    return models


def _sector_mask(world: World, models: Mapping[int, SelectionModel]) -> Bools:
    return np.isin(np.arange(len(world.sectors)), list(models))


class _Selection(NamedTuple):
    sellers: Floats
    potential_firms: Floats
    cutoff: Floats
    fixed_cost: Floats
    profits: Floats  # by source


def _selection(world: World, k: int, model: SelectionModel) -> _Selection:
    """Who sells on each link, and the fixed cost at which they do."""
    flows = world.flows[k]
    if model.distribution is not None:
        industry = industry_of(world, k, model)
        assert isinstance(industry, SelectingIndustry)
        answer = industry.answer(industry.unchanged)
        fixed_cost = industry.fixed_costs(world.spending[k], world.tariffs[k])
        return _Selection(
            sellers=answer.sellers,
            potential_firms=industry.firms,
            cutoff=np.exp(industry.log_cutoffs(industry.unchanged)),
            fixed_cost=np.where(flows > 0, fixed_cost, np.nan),
            profits=(answer.profit * flows).sum(axis=0),
        )
    sellers, potential_firms = model.seller_counts(world, k)
    fraction_selling = ratio(sellers, potential_firms, 0.0)
    return _Selection(
        sellers=sellers,
        potential_firms=potential_firms,
        cutoff=(fraction_selling / model.kappa2) ** (-1 / model.theta),
        # Zhai (2008), eq. 28, without the exponent that is misprinted there.
        fixed_cost=ratio(flows, sellers) * model.kappa2 / (model.sigma * model.kappa1),
        profits=model.profit_share * world.sales[k],
    )


@np.errstate(divide="ignore")
def _levels(world: World, k: int, model: SelectionModel) -> _SectorLevels:
    """Steps 1 to 5 of the derivation in docs/methods/policy.md, for sector `k`."""
    sigma = model.sigma
    flows = world.flows[k]
    tariff_factor = 1 + world.tariffs[k]
    spending = world.spending[k][:, None]
    sellers, potential_firms, cutoff, fixed_cost, profits = _selection(world, k, model)

    # The firm at the cutoff breaks even, so it sells σTF. Demand then gives its price p over the
    # market's price index P, and p = markup · τT / φ* gives τ / P.
    cutoff_sales = sigma * tariff_factor * fixed_cost
    relative_price = ratio(spending, cutoff_sales) ** (1 / (sigma - 1))
    iceberg_over_index = relative_price * cutoff / (model.monopoly_markup * tariff_factor)
    iceberg_over_index = np.where(flows > 0, iceberg_over_index, np.inf)

    # τ is 1 at home, which gives P. A market with no domestic sales has τ = 1 on its cheapest link.
    inverse_index = np.where(
        flows.diagonal() > 0, iceberg_over_index.diagonal(), iceberg_over_index.min(axis=1)
    )
    price_index = np.where(np.isfinite(inverse_index), 1 / inverse_index, np.nan)
    iceberg = np.where(flows > 0, iceberg_over_index * price_index[:, None], np.inf)

    if model.free_entry:  # entry costs use up profits
        entry_cost = ratio(profits, potential_firms)
    else:
        entry_cost = np.full(len(world.countries), np.nan)

    return _SectorLevels(
        links={
            "flow": flows,
            "sellers": sellers,
            "sellers_share": ratio(sellers, potential_firms, 0.0),
            "cutoff": cutoff,
            "fixed_cost": fixed_cost,
            "iceberg": iceberg,
        },
        industries={
            "potential_firms": potential_firms,
            "price_index": price_index,
            "entry_cost": entry_cost,
        },
    )


def _link_table(world: World, levels: Mapping[str, _SectorLevels]) -> pd.DataFrame:
    links = world.link_table()
    links = links[links["sector"].isin(list(levels))].reset_index(drop=True)
    columns = _stacked([sector.links for sector in levels.values()])
    return links.assign(**{name: values.ravel() for name, values in columns.items()})


def _industry_table(world: World, levels: Mapping[str, _SectorLevels]) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([world.countries, list(levels)], names=["country", "sector"])
    columns = _stacked([sector.industries for sector in levels.values()])
    by_country = {name: values.T.ravel() for name, values in columns.items()}
    return pd.DataFrame(by_country, index=index).reset_index()


def _stacked(by_sector: list[dict[str, Floats]]) -> dict[str, Floats]:
    """Each column with the sector as its first axis."""
    return {name: np.array([sector[name] for sector in by_sector]) for name in by_sector[0]}


def _notes(world: World, models: Mapping[int, SelectionModel], links: pd.DataFrame) -> list[str]:
    notes = []
    needed = links["sellers_share"]
    if short := int((needed > 1 + 1e-9).sum()):
        notes.append(
            f"On {short:,} of the links, sellers_share is above 1 (up to {needed.max():.3g}): more "
            "firms sell than exist. A lower home_sellers_share avoids that."
        )
    chosen = _sector_mask(world, models)
    if world.sellers is None or not (world.sellers[chosen] > 0).any(axis=(1, 2)).all():
        notes.append(
            "Where the data count no sellers, the number of potential firms is nominal, and so "
            "is the level of fixed costs. Their ratios and the iceberg costs do not depend on it."
        )
    homeless = (world.flows.diagonal(axis1=1, axis2=2) == 0) & (world.spending > 0)
    homeless &= chosen[:, None]
    if homeless.any():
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
