"""A list of shocks as one change in conditions, with caveats on those that look like mistakes."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.economy.calibration import Economy
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.labels import listed_cells
from firmsim.equilibrium.economy.members import Members
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.shocks.instruments import Deficit, LinkShock, NetImports, Tariff
from firmsim.errors import InputError
from firmsim.messages import listed

DOUBTFUL_TARIFF = 3.0  # above 300%, a rate was more likely typed as a percentage
_CHOOSE_LINKS = {"exporter", "importer", "country", "file"}


def apply_shocks(economy: Economy, shocks: Iterable[Shock]) -> tuple[Conditions, list[str]]:
    """The conditions after every shock, and caveats on shocks that look like mistakes."""
    shocks = tuple(shocks)
    members = economy.members
    start = economy.conditions
    # If any shock names members, all are applied to members, so that each builds on the last.
    unmerged = any(shock.labels_on(members).names_members for shock in shocks)
    scope = members if unmerged else members.groups
    now = members.split(start, economy.structure) if unmerged else start
    end = start
    caveats = []
    named = np.zeros(len(economy.countries), dtype=bool)
    named_by_sector = np.zeros(economy.sales.shape, dtype=bool)
    for shock in shocks:
        before = now
        sized, on_size = shock.in_economy(economy)
        now = sized.change(scope, before)
        caveats += on_size
        caveats += _doubts(shock, scope, before, now)
        caveats += _read_as_groups(shock, members)
        earlier = end
        end = members.merge(start, now, economy.structure) if unmerged else now
        if shock.factor != 1 and not _matters(economy, earlier, end):
            caveats.append(f"{shock!r} changes nothing: {_WHY_IDLE[shock.instrument]}.")
        if isinstance(shock, NetImports):
            k, i = np.nonzero(shock.sizes_on(scope).picked)
            named_by_sector[scope.sectors.group_of[k], scope.countries.group_of[i]] = True
        elif isinstance(shock, Deficit):
            named[scope.countries.group_of[shock.sizes_on(scope).picked]] = True
    if named.any():
        end = replace(end, deficit=_financed(economy, end.deficit, named))
    if named_by_sector.any():
        end = replace(end, net_imports=_supplied(economy, end.net_imports, named_by_sector))
    return end, caveats


def inner_tariff_notes(economy: Economy, shocks: Iterable[Shock], end: Conditions) -> list[str]:
    """A shock to "all tariffs" passes over those within a merged region, which may be most."""
    tariffs = [shock.to_dict() for shock in shocks if isinstance(shock, Tariff)]
    on_all_links = any(_CHOOSE_LINKS.isdisjoint(keys) for keys in tariffs)
    before = np.diagonal(economy.conditions.tariff, axis1=1, axis2=2)
    after = np.diagonal(end.tariff, axis1=1, axis2=2)
    untouched = (before > 0).any(axis=0) & (before == after).all(axis=0)
    if not (on_all_links and untouched.any()):
        return []
    regions = listed(economy.countries[i] for i in np.flatnonzero(untouched))
    return [
        f"The tariffs within {regions} stay as they were. To change a merged region's own, add a "
        "tariff shock with a factor, and that region as both exporter and importer."
    ]


def _doubts(shock: Shock, scope: Members, before: Conditions, now: Conditions) -> list[str]:
    doubts = []
    if isinstance(shock, Tariff) and shock.tariff_unit is None:
        highest = np.expm1(now.tariff[before.tariff != now.tariff].max(initial=0.0))
        if shock.value is not None and shock.value >= 1:
            doubts.append(
                f"{shock!r} makes tariffs of {shock.value:.0%}. Rates are fractions: 0.25 is 25%. "
                f'Give the shock tariff_unit = "percent" if {shock.value:g}% is meant, or '
                'tariff_unit = "fraction" if not.'
            )
        elif shock.sizes_on(scope).amount == "factor" and highest > DOUBTFUL_TARIFF:
            doubts.append(
                f"{shock!r} makes tariffs of up to {highest:.0%}. A factor multiplies the rate: to "
                "set one, give a value, in which 0.25 is 25%."
            )
    if isinstance(shock, LinkShock) and (both := _also_at_home(shock, scope, before, now)):
        doubts.append(
            f"{shock!r} also applies to the domestic sales of {listed(both)}. To shock trade "
            "alone, delete the rows whose exporter is the importer."
        )
    return doubts


def _also_at_home(shock: Shock, scope: Members, before: Conditions, now: Conditions) -> list[str]:
    """The countries whose domestic link changed, if cross-border links changed too."""
    arrays = ("iceberg", "tariff", "fixed_cost")
    changed = np.any([getattr(before, name) != getattr(now, name) for name in arrays], axis=(0, 1))
    named = shock.labels_on(scope)
    foreign = named.foreign()
    if not (changed & foreign).any():
        return []
    labels = scope.countries.stages[named.stage]
    at_home = np.flatnonzero((changed & ~foreign).any(axis=1))
    return list(dict.fromkeys(labels[i] for i in at_home))


def _read_as_groups(shock: Shock, members: Members) -> list[str]:
    labels = shock.labels_on(members).read_as_groups()
    if not labels:
        return []
    return [
        f"{shock!r} applies to the whole of {listed(labels)}, which names both a group and one of "
        "its members. If the member is meant, give the group another name."
    ]


_WHY_IDLE = {
    "iceberg": "its links carry no trade",
    "tariff": "its links carry no trade, or have that rate already (a factor multiplies the rate)",
    "fixed_cost": "its links carry no trade, or their model has no fixed cost of market access",
    "productivity": "its industries sell nothing",
    "deficit": "the deficits have that size already",
    "costless_trade": "its sectors are not traded, or its links have no cost",
    "net_imports": "the data have no net_imports there, or they have that size already",
}


def _matters(economy: Economy, before: Conditions, after: Conditions) -> bool:
    links = (before.iceberg != after.iceberg) | (before.tariff != after.tariff)
    links |= (before.fixed_cost != after.fixed_cost) & (economy.structure.eta[:, :, None] > 0)
    return bool(
        links[economy.can_trade].any()
        or (before.productivity != after.productivity)[economy.sales > 0].any()
        or (before.deficit != after.deficit).any()
        or (before.net_imports != after.net_imports).any()
    )


def _supplied(economy: Economy, net_imports: Floats, named: Bools) -> Floats:
    """Net imports that sum to zero in each sector, among the countries that have a market in it."""
    no_market = economy.spending == 0
    if (unpriced := no_market & (net_imports != 0)).any():
        raise InputError(
            "The shock gives net_imports to "
            f"{listed_cells(unpriced, economy.sectors, economy.countries)}, where the flows show "
            "no sales, so they have no price. Leave those out of the shock."
        )
    by_sector = zip(net_imports, named | no_market, strict=True)
    return np.array([_financed(economy, money, held) for money, held in by_sector])


def _financed(economy: Economy, deficits: Floats, named: Bools) -> Floats:
    """Deficits that sum to zero over each bloc of countries that trade with one another."""
    excess = economy.blocs @ deficits
    gross = economy.blocs @ np.abs(deficits)
    # Countries that no shock names take up the excess, in proportion to factor income.
    lenders = economy.factors.income.sum(axis=0) * ~named
    alone = economy.blocs @ lenders == 0
    unmet = alone & (np.abs(excess) > 1e-6 * gross)
    if unmet.any():
        first = int(np.argmax(unmet))
        members = listed(economy.countries[i] for i in np.flatnonzero(economy.blocs[first]))
        raise InputError(
            f"No equilibrium can finance these deficits: those of {members}, who trade with no "
            f"one else, sum to {excess[first]:.6g}. Make them sum to zero, or leave a country out "
            "of the shock to take up the difference."
        )
    # Where every country is named, what is left is rounding, and is spread over the deficits.
    weights = np.where(alone, np.abs(deficits), lenders)
    totals = economy.blocs @ weights
    return np.asarray(deficits - excess * weights / np.where(totals > 0, totals, 1.0))
