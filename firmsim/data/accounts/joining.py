"""Changes to a World that leave its flows alone, and leave an equilibrium an equilibrium."""

from dataclasses import replace

import numpy as np

from firmsim.arguments import require_number
from firmsim.arrays import Bools, Floats, ratio
from firmsim.data.accounts.balancing import (
    LEAST_VALUE_ADDED,
    MoneyAccounts,
    amount,
    final_shares,
    with_value_added,
)
from firmsim.data.axes import Axes
from firmsim.data.reader.labels import is_total
from firmsim.data.reader.messages import caveat, quoted
from firmsim.data.reader.tidy import Table
from firmsim.errors import InputError
from firmsim.messages import counted
from firmsim.world import World


def with_tariffs(world: World, table: Table, axes: Axes) -> World:
    """Levy the table's rates on the flows, which are net of tariffs and stay as they are.

    Every buyer in a market pays the same markup for a sector's goods, since all buy from the same
    sources. What industries pay comes out of their value added.
    """
    _refuse_all_partners(world, table)
    theirs = set(table.labels("importer", "exporter"))
    table = axes.matched(table, may_cover_more=True)
    if theirs > set(world.countries):  # otherwise the matching has warned
        caveat(
            table.notes,
            f"{table.name}: the rates of {quoted(sorted(theirs - set(world.countries)))} are not "
            "used. If one is a union or a part of a region, give its rates under the data's "
            "labels. If not, leave it out with drop.",
        )
    tariffs, named = _rates(world, table)
    before = _accounts_of(world, table.name)
    dearer = ratio((world.flows * (1 + tariffs)).sum(axis=2), world.spending, 1.0).T
    after = replace(
        before,
        tariffs=tariffs,
        purchases=before.purchases * dearer[:, :, None],
        final=before.final * dearer,
    )
    abroad = ~np.eye(len(world.countries), dtype=bool)
    traded = (world.flows > 0) & abroad
    on_inputs = after.purchases.sum() - before.purchases.sum()
    old_revenue = (world.flows * world.tariffs).sum()
    new_revenue = (world.flows * tariffs).sum()
    note = (
        f"{table.name}: set the tariff on {(named & traded).sum():,} of "
        f"{counted(traded.sum(), 'cross-border flow')}; any others keep their rate. Flows are net "
        f"of tariffs and do not change. Revenue goes from {amount(old_revenue)} "
        f"to {amount(new_revenue)}. Value added changes by "
        f"{amount(0.0 - on_inputs)}, for the tariffs on inputs."
    )
    if (named & traded).any():
        table.notes.append(note)
    else:
        caveat(table.notes, f"{note} Check its labels, and which of them is the importer.")
    value_added_share = 1 - before.input_shares.sum(axis=1)
    after = with_value_added(after, np.minimum(value_added_share, LEAST_VALUE_ADDED), table.notes)
    return _world_with(world, after)


def with_min_value_added(world: World, least: float, notes: list[str]) -> World:
    """Book inputs as final use until every industry has `least` of its sales as value added."""
    require_number("min_value_added", least, at_least=0)
    if least >= 1:
        raise InputError(f"min_value_added is {least:g}. Give a share of sales, such as 0.15.")
    if world.inputs is None:
        raise InputError("min_value_added has no effect, since the data have no inputs. Remove it.")
    accounts = _accounts_of(world, "min_value_added")
    return _world_with(world, with_value_added(accounts, least, notes))


def _refuse_all_partners(world: World, table: Table) -> None:
    """Schedules give the rate for every partner under World. To drop it would lose most rates."""
    partners = table.labels("exporter")
    totals = [label for label in partners if is_total(label) and label not in world.countries]
    if not totals:
        return
    remedy = "If the rates are for all of them, set columns = { tariffs = { exporter = false } }."
    if len(partners) > len(totals):
        remedy = (
            f'If every exporter has its own rows, set drop = ["{totals[0]}"]. If not, join these '
            "rows first, without the exporter column, and then the others."
        )
    table.refuse(
        table.has_label(totals, "exporter"), f"{totals[0]!r} stands for many exporters", remedy
    )


def _rates(world: World, table: Table) -> tuple[Floats, Bools]:
    """The new rates, and the links that the table names. An absent column means every label."""
    link = {"sector": world.sectors, "importer": world.countries, "exporter": world.countries}
    given = np.full([len(known) if name in table else 1 for name, known in link.items()], np.nan)
    cells = tuple(table.indices(name, known) for name, known in link.items())
    given[cells] = table.numbers("tariff")
    # A merged region's tax on its own sales is not a rate that a table of tariffs could give.
    named = np.broadcast_to(~np.isnan(given), world.flows.shape) & ~np.eye(
        len(world.countries), dtype=bool
    )
    return np.where(named, given, world.tariffs), named


def _accounts_of(world: World, name: str) -> MoneyAccounts:
    output = world.sales.T
    purchases = np.zeros((*output.shape, len(world.sectors)))
    if world.inputs is not None:
        purchases = world.inputs * output[:, None]
    left = world.spending.T - purchases.sum(axis=2)
    if world.net_imports is not None:
        left = left + world.net_imports
    final = np.maximum(left, 0)
    if world.final_demand is not None:
        final = world.final_demand * left.sum(axis=1, keepdims=True)
    return MoneyAccounts(
        name=name,
        countries=world.countries,
        sectors=world.sectors,
        flows=world.flows,
        tariffs=world.tariffs,
        purchases=purchases,
        final=final,
        output=output,
    )


def _world_with(world: World, accounts: MoneyAccounts) -> World:
    """With only the tables that it had."""
    return replace(
        world,
        tariffs=accounts.tariffs,
        inputs=None if world.inputs is None else accounts.input_shares,
        final_demand=None if world.final_demand is None else final_shares(accounts),
    )
