"""What an oligopoly's summary says, and what it doubts."""

from collections.abc import Iterator

import numpy as np

from firmsim.equilibrium.economy.accounts import read_accounts
from firmsim.equilibrium.tables import gains_range, percent_changes
from firmsim.equilibrium.undrawn import Undrawn
from firmsim.firms.oligopoly.calibration import SHARE_TOLERANCE
from firmsim.messages import counted, listed
from firmsim.simulation.finite.tables import gap_facts
from firmsim.simulation.oligopoly.equilibria import Economies
from firmsim.simulation.oligopoly.worlds import Worlds
from firmsim.simulation.tables import Tables

ROUGH_BALANCE = 0.005  # of a country's trade
MUCH_CAPPED = 0.01  # of a sector's sales


def headlines(problem: Undrawn, tables: Tables) -> Iterator[str]:
    yield (
        f"Calibrated shares are within {_share_gap(tables):.1e} of the data's. "
        + gap_facts(tables["clearing"], cleared=True)
    )
    markups = tables["markups"].query("group == 'all'")
    variable_cost = (markups["sales"] / markups["markup"]).groupby(markups["scenario"]).sum()
    aggregate = markups.groupby("scenario")["sales"].sum() / variable_cost
    largest = tables["concentration"].query("scenario == 'baseline'")["top_share"].median()
    after = f", and {aggregate['counterfactual']:.4f} after the shock" if problem.shocked else ""
    yield (
        f"The aggregate markup is {aggregate['baseline']:.4f}{after}. A product's largest seller "
        f"typically has {largest:.1%} of it."
    )
    if problem.shocked:
        yield f"Shocks: {listed(map(repr, problem.shocks))}"
        yield percent_changes(tables["countries"], problem.shocks)
    if "gains" in tables:
        yield gains_range(tables["gains"])


def _share_gap(tables: Tables) -> float:
    cells = tables["reconciliation"].query("quantity == 'data_share'")
    return float((cells["simulated"] - cells["analytic"]).abs().max())


def notes_on(economies: Economies, worlds: Worlds) -> Iterator[str]:
    """What the run assumed."""
    problem = economies.problem
    world = economies.world
    baseline = worlds.countries["flows"][:, 0]
    yield from read_accounts(problem.world).notes
    yield from (note for industry in economies.others.values() for note in industry.notes)
    if worlds.first.was_solved:
        moved = abs(baseline.mean(axis=0) - world.flows).sum() / world.flows.sum()
        why = "because the data's tables are not an equilibrium"
        if problem.deficits == "remove":
            why = "with no deficits"
        yield f"The baseline was solved {why}. Its flows differ from the data's by {moved:.2%}."
    yield from worlds.first.notes
    if analytic := [name for k, name in enumerate(world.sectors) if k not in worlds.sectors]:
        yield f"Analytic sectors, whose firms are not drawn: {listed(analytic)}."
    if world.sellers is not None:
        yield "An oligopoly does not use the data's sellers: sellers_per_product sets their number."

    drawn = list(worlds.sectors)
    is_empty = (baseline[0, drawn] == 0) & (world.flows[drawn] > 0)
    if is_empty.any():
        share = world.flows[drawn][is_empty].sum() / world.flows[drawn].sum()
        yield (
            f"{counted(int(is_empty.sum()), 'link')} of the data, with {share:.1e} of all sales, "
            "had too little trade for one firm in the first world's baseline. More products or "
            "sellers_per_product would fill them."
        )
    by_market = np.array([totals["unsold"][0].max(axis=0) for totals in worlds.sectors.values()])
    if unsold := int(by_market[world.spending[drawn] > 0].sum()):
        yield (
            f"In the first world, {counted(unsold, 'market')} for a product had no seller. Buyers "
            "spend on other products there."
        )
    if len(baseline) == 1:
        yield "These are the results of one world. Set replications to see how worlds differ."


def caveats_on(economies: Economies, worlds: Worlds, tables: Tables) -> Iterator[str]:
    """Where results rest on something other than the data and the elasticities."""
    imbalance = tables["clearing"]["trade_gap"].abs().max()
    if _share_gap(tables) > SHARE_TOLERANCE or imbalance > ROUGH_BALANCE:
        yield (
            "A whole firm is large beside these markets, so no costs and wages fit them exactly. "
            f"Shares miss the data's by up to {_share_gap(tables):.1e}, and trade is out of "
            f"balance by up to {imbalance:.2%}. Raise products or sellers_per_product."
        )
    for k, totals in worlds.sectors.items():
        capped = (totals["capped"].sum(axis=0) / totals["sales"].sum(axis=(0, 2, 3))).max()
        if capped > MUCH_CAPPED and economies.oligopolies[k].conduct != "monopolistic":
            where = f" of {economies.world.sectors[k]}" if len(economies.world.sectors) > 1 else ""
            yield (
                f"{capped:.1%} of the sales{where} are priced at max_markup, so results depend on "
                "it. Try other values, or raise eta or sellers_per_product."
            )
    measures = worlds.countries
    compared = [own for name, own in measures.items() if name.startswith("monopolistic_")]
    if failed := int(np.isnan(compared).any(axis=(0, 2)).sum()):
        yield (
            f"Under monopolistic conduct {counted(failed, 'world')} could not be calibrated or "
            "cleared, and the part of welfare that is due to markups leaves them out. Raise "
            "products."
        )
    if not measures["has_numeraire"].all():
        yield (
            "Trade between some countries stops, so nothing fixes their wages against each other. "
            "Wages and price indices are left empty. Read welfare and real wages, not flows."
        )
