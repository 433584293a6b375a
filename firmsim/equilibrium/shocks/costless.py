"""Costless trade: the level of each link's trade cost, and the shock that removes it."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.economy.calibration import Economy
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.members import Members
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.shocks.instruments import LinkShock
from firmsim.errors import InputError
from firmsim.messages import counted, listed
from firmsim.world import World

# Each is a share of the smaller of a link's market and its source's sales.
_TOKEN_FLOW = 1e-14  # what a link with no trade is given, so that a change can open it
_NO_TRADE = 1e-10  # a flow below this says nothing of who is competitive


@dataclass(frozen=True, repr=False)
class CostlessTrade(LinkShock):
    """Set iceberg costs τ to 1, as Eaton and Kortum (2002) do. Tariffs stay.

    The flows give each cost once each source's competitiveness S is known:

        ε ln τ_ni = S_i − S_n − ln(X_ni / X_nn), less what tariffs explain

    By default S makes the costs as nearly symmetric as the flows allow. Then √(τ_ni τ_in) is
    Head and Ries's index. Links with no trade open, and sectors with none at all stay closed.

    Parameters
    ----------
    file
        Estimated costs, whose S is used instead: the `trade_costs` of `estimate_gravity`, as a path
        or a DataFrame of `exporter, importer, barrier` [`sector`].
    exporter, importer, sector
        A label or a list; by default all.
    country
        Only the links into or out of these countries.
    year, columns, encoding, decimal, sheet, drop, keep, code_digits, direction
        How `file` is read, as for `read_world`.
    factor, value, tariff_unit, scale, sum_to
        These belong to other instruments. Leave them out.

    Examples
    --------
    Two like countries buy 80% at home. With no costs they would buy half, and gain (0.8/0.5)^(1/θ):

    >>> import firmsim as fs
    >>> import pandas as pd
    >>> rows = [("A", "A", 80), ("B", "A", 20), ("A", "B", 20), ("B", "B", 80)]
    >>> world = fs.read_world(pd.DataFrame(rows, columns=["exporter", "importer", "value"]))
    >>> equilibrium = fs.solve(world, fs.EK(theta=4), shocks=fs.CostlessTrade())
    >>> round(float(equilibrium.countries["welfare"][0]), 4), round(1.6 ** (1 / 4), 4)
    (1.1247, 1.1247)
    """

    instrument = "costless_trade"
    amounts = ()
    no_use_for = ("tariff_unit", "scale", "sum_to")

    # ln τ in the baseline, [sector, market, source]; NaN on the links that it leaves alone.
    _log_costs: Floats | None = field(default=None, init=False, compare=False)

    def _size_given(self) -> str | None:
        if self.factor is not None or self.value is not None:
            raise InputError(
                "The costless_trade shock removes the whole cost, so it has no factor or value. "
                "Remove that, or use an iceberg shock for a part of the cost."
            )
        return None if self.file is None else "file"

    def _read(self, options: Mapping[str, Any]) -> pd.DataFrame:
        from firmsim.equilibrium.shocks.tables import read_barriers

        assert self.file is not None
        return read_barriers(self.file, options, self._data_options)

    def links_in(self, members: Members, flows: Floats) -> Bools:
        """Those that it picks, across a border, where the market buys and the source sells."""
        named = self.labels_on(members)
        if named.names_members:
            raise InputError(
                f"{self!r} names members of merged groups, but costs are found from the merged "
                "flows. Name the groups, and estimate any costs on the merged world."
            )
        foreign = ~np.eye(flows.shape[1], dtype=bool)
        is_traded = (_has_trade(flows) & foreign).any(axis=(1, 2), keepdims=True)
        picked = self._picked(self.labels_on(members.groups))
        return np.asarray(picked & foreign & is_traded & (_link_sizes(flows) > 0))

    def in_economy(self, economy: Economy) -> tuple[Shock, list[str]]:
        flows = economy.shares * economy.spending[:, :, None] * np.exp(-economy.conditions.tariff)
        links = self.links_in(economy.members, flows)
        has_trade = _has_trade(flows)
        barriers = self._barriers(economy, links)
        log_costs = np.full(links.shape, np.nan)
        for k in np.flatnonzero(links.any(axis=(1, 2))).tolist():
            barrier = None if barriers is None else barriers[k]
            found = _log_costs(economy, k, has_trade[k], barrier)
            _require_known(economy, k, links[k] & np.isnan(found), has_trade[k])
            log_costs[k] = np.where(links[k], found, np.nan)
        settled = copy.copy(self)
        settled._set("_log_costs", log_costs)
        return settled, _caveats(links & ~has_trade, log_costs)

    def _barriers(self, economy: Economy, links: Bools) -> Floats | None:
        """The file's ε ln τ, tariffs included; NaN where it has none."""
        named = self.labels_on(economy.members.groups)
        if named.table is None:
            return None
        if "sector" not in named.table and links.any(axis=(1, 2)).sum() > 1:
            raise InputError(
                f"{self!r} has one sector's costs, and the data have several traded sectors. Name "
                "it in the shock's sector, or add a sector column."
            )
        return named.spread(self.axes, named.table["barrier"])

    def change(self, members: Members, now: Conditions) -> Conditions:
        assert self._log_costs is not None
        log_costs = members.spread(self._log_costs)
        return replace(now, iceberg=np.where(np.isnan(log_costs), now.iceberg, -log_costs))


def with_links_to_open(world: World, shocks: Iterable[Shock]) -> World:
    """A zero flow has an infinite cost, which no change can remove. So it gets a token flow.

    The smaller the token, the larger the cost that is found and removed: it cancels exactly.
    """
    empty = np.zeros(world.flows.shape, dtype=bool)
    for shock in shocks:
        if isinstance(shock, CostlessTrade):
            empty |= shock.links_in(Members.of(world), world.flows) & (world.flows == 0)
    if not empty.any():
        return world
    flows = np.where(empty, _TOKEN_FLOW * _link_sizes(world.flows), world.flows)
    sellers = None if world.sellers is None else np.where(empty, np.nan, world.sellers)
    opened = replace(world, flows=flows, sellers=sellers)
    tokens = empty if world._tokens is None else empty | world._tokens
    # In the other sectors, a solved baseline keeps its firms.
    carried = world._industries.items()
    industries = {(k, model): each for (k, model), each in carried if not empty[k].any()}
    vars(opened).update(_tokens=tokens, _industries=industries)
    return opened


def _link_sizes(flows: Floats) -> Floats:
    """The most that each link could carry: its market's purchases, or its source's sales."""
    return np.asarray(
        np.minimum(flows.sum(axis=2, keepdims=True), flows.sum(axis=1, keepdims=True))
    )


def _has_trade(flows: Floats) -> Bools:
    return np.asarray(flows > _NO_TRADE * _link_sizes(flows))


@np.errstate(invalid="ignore")  # a market with no home sales has no ratios
def _log_costs(economy: Economy, k: int, has_trade: Bools, barrier: Floats | None) -> Floats:
    """ln τ, [market, source]; NaN where the flows do not give it."""
    structure = economy.structure
    if k in structure.industries:
        raise InputError(
            f"costless_trade needs one trade elasticity. That of {economy.sectors[k]} varies by "
            "link, as it does under a distribution, in an oligopoly and in solve_on_firms. Leave "
            "that sector out of the shock, or use solve and a model with closed forms."
        )
    epsilon = structure.epsilon[k, 0]
    log_shares = economy.log_shares[k]
    tariff = economy.conditions.tariff[k]
    log_ratios = log_shares - log_shares.diagonal()[:, None]  # ln(X_ni / X_nn)
    from_tariffs = (epsilon + structure.eta[k, 0]) * (tariff - tariff.diagonal()[:, None])
    untaxed = log_ratios + from_tariffs  # S_i − S_n − ε ln τ_ni

    sells_at_home = has_trade.diagonal()
    seen = has_trade & economy.foreign & sells_at_home & sells_at_home[:, None]
    if barrier is None:  # if τ_ni = τ_in, it cancels between the two directions
        gaps = (untaxed - untaxed.T) / 2
        seen &= seen.T
    else:
        gaps = log_ratios + barrier
        seen &= np.isfinite(barrier)
    return np.asarray((_fitted_gaps(gaps, seen) - untaxed) / epsilon)


def _fitted_gaps(gaps: Floats, seen: Bools) -> Floats:
    """S_i − S_n by least squares on the links that are seen. NaN where no chain of them joins."""
    gaps = np.where(seen, gaps, 0.0)
    pairs = seen.astype(float) + seen.T
    normal_matrix = np.diag(pairs.sum(axis=1)) - pairs
    _, group = connected_components(seen, directed=False)
    joined = group[:, None] == group
    # Only differences are identified, so S is made to sum to zero in each group.
    source = np.linalg.solve(normal_matrix + joined, gaps.sum(axis=0) - gaps.sum(axis=1))
    return np.where(joined, source - source[:, None], np.nan)


def _require_known(economy: Economy, k: int, unknown: Bools, has_trade: Bools) -> None:
    if not unknown.any():
        return
    n, i = np.argwhere(unknown)[0]
    names = economy.countries
    why = (
        f"No chain of trade joins {names[n]} and {names[i]}: it must run both ways on each link, "
        "or have a barrier in the shock's file."
    )
    touched = unknown.any(axis=0) | unknown.any(axis=1)
    if (homeless := touched & ~has_trade.diagonal()).any():
        lacking = listed(names[each] for each in np.flatnonzero(homeless))
        why = f"They are measured against domestic sales, and there are none in {lacking}."
    raise InputError(
        f"The trade costs of {economy.sectors[k]} are unknown on {counted(unknown.sum(), 'link')}. "
        f"{why} Aggregate countries or sectors, or list the other countries in the shock's "
        "exporter and importer."
    )


def _caveats(opened: Bools, log_costs: Floats) -> list[str]:
    caveats = []
    if opened.any():
        caveats.append(
            f"Costless trade opens {counted(opened.sum(), 'link')} with no trade in the data. Each "
            "has a token flow in the baseline, so its own ratios and margins mean nothing. Flows, "
            "prices and welfare do not depend on the token; the split into channels does."
        )
    if (below_one := log_costs < -1e-9).any():
        caveats.append(
            f"The trade cost is below 1 on {counted(below_one.sum(), 'link')}, where costless "
            "trade raises it. Re-exports, or domestic sales that are too low, can cause that."
        )
    return caveats
