"""Merge countries and sectors by a user's mapping, keeping every total in money."""

from collections.abc import Callable
from dataclasses import fields, replace
from numbers import Real
from typing import Any, TypeGuard

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.economy.accounts import read_accounts
from firmsim.equilibrium.economy.groupings import Grouping, Groupings, read_groupings
from firmsim.equilibrium.economy.members import Members, MergedWorld
from firmsim.messages import listed
from firmsim.world import World


def aggregate(
    world: World,
    *,
    countries: Grouping = None,
    sectors: Grouping = None,
    other_countries: str | None = None,
    other_sectors: str | None = None,
    **options: Any,
) -> World:
    """A smaller World, with every total in money kept.

    Parameters
    ----------
    world
        What `read_world` or `load_dataset` returns.
    countries, sectors
        A mapping from a label to its group, or from a group to a list of its labels, or a table
        of `country` (or `sector`) and `group`.
    other_countries, other_sectors
        The group of the labels that are left out. By default they stay as they are.
    **options
        How the tables are read: `year`, `columns`, `encoding`, `sheet`, `drop` and `keep`, as for
        `read_world`. One table's own is given by its name, as in `sheet={"sectors": "ISIC"}`.

    Returns
    -------
    World
        Shocks to it may name its groups or their members.

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> fs.aggregate(world, countries={"Union": world.countries[:3]}, other_countries="Rest")
    World(2 countries, 1 sectors)
    """
    groupings = read_groupings({"countries": countries, "sectors": sectors}, options)
    return merge(world, groupings, other_countries, other_sectors)


def merge(
    world: World,
    groupings: Groupings,
    other_countries: str | None,
    other_sectors: str | None,
) -> World:
    """`aggregate`, once its tables have been read."""
    region_of = groupings.assigned("countries", world.countries, other_countries)
    branch_of = groupings.assigned("sectors", world.sectors, other_sectors)
    regions, by_region = _membership(region_of)
    branches, by_branch = _membership(branch_of)

    def links(values: Floats) -> Floats:
        return np.tensordot(by_branch, by_region @ values @ by_region.T, axes=1)

    flows = links(world.flows)
    # Weighting by trade keeps tariff revenue; a link with no trade gets the plain mean.
    plain = links(world.tariffs) / links(np.ones_like(world.flows))
    tariffs = np.where(flows > 0, ratio(links(world.flows * world.tariffs), flows), plain)
    parameters, notes = _parameters(world, branches, by_branch)
    changes = _cost_shares(world, by_region, by_branch)
    if world.net_imports is not None:
        changes["net_imports"] = _merged_net_imports(world.net_imports, by_region, by_branch)
    if world.sellers is not None:
        unknown = links((np.isnan(world.sellers) & (world.flows > 0)).astype(float)) > 0
        # One firm may sell in several of the markets that merge, so their counts do not add.
        unknown |= (by_region.sum(axis=1) > 1)[:, None] | (flows == 0)
        changes["sellers"] = np.where(unknown, np.nan, links(np.nan_to_num(world.sellers)))
    if regions != world.countries:
        changes |= {"prices": None, "covariates": None}
        notes += _merged_countries_notes(world, tariffs * flows)
    changes |= {
        "countries": regions,
        "sectors": branches,
        "flows": flows,
        "tariffs": tariffs,
        "parameters": parameters,
        "elasticities": _elasticities(world, branches, by_branch),
        "notes": (*world.notes, *groupings.notes, *notes),
        "checksums": {**world.checksums, **groupings.checksums},
    }
    members = Members.of(world)
    members = replace(
        members,
        countries=members.countries.regrouped(region_of),
        sectors=members.sectors.regrouped(branch_of),
    )
    unchanged = {field.name: getattr(world, field.name) for field in fields(World) if field.init}
    unmerged = world._unmerged if _is_as_merged(world) else world
    return MergedWorld(**(unchanged | changes), _members=members, _unmerged=unmerged)


def with_members_changed(world: World, change: Callable[[World], World]) -> World | None:
    """The World that its data would have merged into, after a change to their cost shares.

    It is None if the World has been changed since it was merged.
    """
    if not isinstance(world, MergedWorld):
        return change(world)
    if not _is_as_merged(world):
        return None
    return replace(world, **_merged_shares(world, change(world._unmerged)))


def _is_as_merged(world: World) -> TypeGuard[MergedWorld]:
    if not isinstance(world, MergedWorld) or Members.of(world) is not world._members:
        return False
    own_labels = (world._members.countries.stages[0], world._members.sectors.stages[0])
    if own_labels != (world._unmerged.countries, world._unmerged.sectors):
        return False
    shares = _merged_shares(world, world._unmerged).items()
    return all(
        getattr(world, name) is not None and np.allclose(getattr(world, name), values)
        for name, values in shares
    )


def _merged_shares(world: MergedWorld, unmerged: World) -> dict[str, Any]:
    by_region = _membership(list(world._members.countries.stages[-1]))[1]
    by_branch = _membership(list(world._members.sectors.stages[-1]))[1]
    return _cost_shares(unmerged, by_region, by_branch)


def _membership(assigned: list[str]) -> tuple[tuple[str, ...], Floats]:
    """The groups, and a [group, label] matrix of ones."""
    groups = tuple(dict.fromkeys(assigned))
    return groups, (np.array(groups)[:, None] == np.array(assigned)).astype(float)


def _merged_net_imports(net_imports: Floats, by_region: Floats, by_branch: Floats) -> Floats:
    merged = by_region @ net_imports @ by_branch.T
    # Where they cancel inside regions, the rounding that is left would not sum to zero.
    merged -= merged.sum(axis=0) * ratio(np.abs(merged), np.abs(merged).sum(axis=0), 0.0)
    gross = by_region @ np.abs(net_imports) @ by_branch.T
    return np.where(np.abs(merged) > 1e-12 * gross, merged, 0.0)


def _cost_shares(world: World, by_region: Floats, by_branch: Floats) -> dict[str, Any]:
    """Input, final-demand and factor shares, each weighted by the money that it is a share of."""
    changes: dict[str, Any] = {}
    sales = world.sales.T[:, None]
    value_added = np.ones(1)  # as a share of sales

    def industries(money: Floats) -> Floats:
        return np.asarray(np.tensordot(by_region, money, axes=1) @ by_branch.T)

    if world.inputs is not None:
        changes["inputs"] = ratio(
            by_branch @ industries(world.inputs * sales), industries(sales), 0.0
        )
        value_added = np.maximum(1 - world.inputs.sum(axis=1, keepdims=True), 0)
    if world.final_demand is not None:
        final = industries(read_accounts(world).final.T)
        changes["final_demand"] = final / final.sum(axis=1, keepdims=True)
    if world.factor_payments is not None:
        mix = ratio(world.factor_payments, world.factor_payments.sum(axis=1, keepdims=True), 0.0)
        changes["factor_payments"] = industries(mix * value_added * sales)
    return changes


def _parameters(
    world: World, branches: tuple[str, ...], by_branch: Floats
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Members' common values, or the mean of numbers weighted by cross-border trade."""
    trade = (world.flows * ~np.eye(len(world.countries), dtype=bool)).sum(axis=(1, 2))
    merged: dict[str, dict[str, Any]] = {}
    averaged: dict[str, None] = {}  # a set that keeps its order
    dropped = []
    for branch, row in zip(branches, by_branch, strict=True):
        members = np.flatnonzero(row)
        given = [world.parameters.get(world.sectors[k], {}) for k in members]
        weights = trade[members] if trade[members].any() else None
        for key in dict.fromkeys(key for keys in given for key in keys):
            values: list[Any] = [keys.get(key) for keys in given]
            if len(set(values)) == 1:
                merged.setdefault(branch, {})[key] = values[0]
            elif all(isinstance(value, Real) for value in values):
                merged.setdefault(branch, {})[key] = float(np.average(values, weights=weights))
                averaged[key] = None
            else:
                dropped.append(f"{key} of {branch}")
    notes = [f"Merged sectors have the trade-weighted mean of {key}." for key in averaged]
    if dropped:
        notes.append(f"Merged sectors disagree, so the data no longer give {listed(dropped)}.")
    return merged, notes


def _elasticities(
    world: World, branches: tuple[str, ...], by_branch: Floats
) -> dict[str, dict[str, float]]:
    """Means weighted as sigma is, by cross-border trade, or by factor payments among factors."""
    trade = (world.flows * ~np.eye(len(world.countries), dtype=bool)).sum(axis=(1, 2))
    merged = {}
    for meaning, by_sector in world.elasticities.items():
        values = np.array([by_sector[sector] for sector in world.sectors])
        weights = trade
        if meaning == "factors" and world.factor_payments is not None:
            weights = world.factor_payments.sum(axis=(0, 1))
        weighted = ratio(by_branch @ (weights * values), by_branch @ weights)
        plain = by_branch @ values / by_branch.sum(axis=1)
        means = np.where(np.isnan(weighted), plain, weighted)
        merged[meaning] = dict(zip(branches, means.tolist(), strict=True))
    return merged


def _merged_countries_notes(world: World, revenue: Floats) -> list[str]:
    notes = []
    if revenue.diagonal(axis1=1, axis2=2).any():
        notes.append(
            "Tariffs between countries that merged stay as a tax on the region's domestic sales, "
            "which a shock that names only groups leaves alone."
        )
    lost = [name for name in ("prices", "covariates") if getattr(world, name) is not None]
    if lost:
        notes.append(f"The {' and '.join(lost)} do not aggregate, and are left out.")
    if world.sellers is not None:
        notes.append("Counts of sellers in markets that merged do not add up, and are left out.")
    return notes
